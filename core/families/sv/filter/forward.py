"""The forward recursion on the grid: for each vector and day, predict, update and record."""

import math

from core.arrays import Floats
from core.compute.jit import kernel
from core.compute.simd.lanes import fill, rows, width
from core.compute.simd.reductions import lane_sum
from core.families.sv.filter.inputs import Days, Innovations, Vectors, residual, write_transitions
from core.families.sv.filter.leverage import predict_with_leverage
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.prediction import find_sources, plan, predict, predict_first
from core.families.sv.filter.record import Record, append
from core.families.sv.filter.update import move_window, normalise, weigh, weigh_in_logs, window_fits
from core.families.sv.filter.workspace import DAY, VECTOR, Windows, Workspace, load_vector

_MOST_WORK = 20_000_000  # rows that one call may multiply: well under a second, so a job can stop
_LEAST_DENSITY = 1e-8  # a day with less may have lost digits to underflow, so it is weighed in logs
# Densities are multiplied, which saves a log a day, until their product leaves this safe range.
_LEAST_PRODUCT, _MOST_PRODUCT = 1e-100, 1e100


@kernel
def advance(
    days: Days,
    vectors: Vectors,
    innovations: Innovations,
    grids: Grids,
    impacts: Floats | None,
    start: Windows,
    workspace: Workspace,
    totals: Floats,
    record: Record,
) -> None:
    """Filter each vector from `start` to the last day, and add its log likelihood to `totals` (B,).

    It returns early when it has done its share of work or the record is full, and the next call
    goes on from the cursor. A vector whose grid holds nothing that could explain a day ends there,
    at -inf. `impacts` is None without leverage, and numba then compiles that branch away.
    """
    cursor, regimes, lanes = workspace.cursor, len(workspace.matrix), width(rows(workspace.places))
    spent, full = 0, False
    while cursor[VECTOR] < len(totals) and spent < _MOST_WORK and not full:
        # A vector's work alone decides where it pauses, as a pause rounds its total.
        b, work, resumed = cursor[VECTOR], 0, cursor[DAY]
        log_unit = -0.5 * grids.anchor[b]
        unit, product = math.exp(log_unit), 1.0
        if resumed == start.day:
            load_vector(innovations, grids, start, b, workspace)
            find_sources(vectors, grids, b, workspace)
        first, stop, daily_work, planned = 0, 0, 0, False
        for t in range(resumed, len(days.returns)):
            if t <= max(resumed, 1) or days.switches.shape[1]:
                write_transitions(days, vectors, b, t, workspace.matrix)
            if t == 0:
                first, stop = predict_first(vectors, grids, b, workspace)
            elif impacts is not None:
                first, stop, daily_work = predict_with_leverage(
                    days, vectors, grids, impacts, b, t, workspace
                )
            else:
                if not planned:
                    first, stop, daily_work = plan(vectors, grids, b, workspace)
                    planned = True
                predict(vectors, grids, b, first, stop, workspace)

            weights = fill(rows(workspace.places)[0], 0.0)
            for k in range(regimes):
                e = residual(days, vectors, b, t, k) * unit
                weights += weigh(innovations, k, e, first, stop, workspace)
            # The day's density is total exp(log_scale + log_unit).
            total, log_scale = float(lane_sum(weights)), 0.0
            if not _LEAST_DENSITY < total < math.inf:
                total, log_scale = weigh_in_logs(first, stop, workspace)
                if not abs(log_scale) < math.inf:
                    totals[b] = -math.inf
                    break
            low, high = normalise(total, grids.cutoff, first, stop, workspace)
            if not window_fits(low, high, workspace):
                move_window(low, high, first, stop, grids.nodes[b], workspace)
                planned = False

            work += daily_work
            totals[b] += log_scale + log_unit
            product *= total
            if not _LEAST_PRODUCT < product < _MOST_PRODUCT:
                totals[b] += math.log(product)
                product = 1.0
            if t >= record.first_day:
                count, log_density = (stop - first) * lanes, math.log(total) + log_scale + log_unit
                full = append(record, t, first * lanes, count, log_density, workspace)
            if (full or work > _MOST_WORK) and t + 1 < len(days.returns):
                totals[b] += math.log(product)
                cursor[DAY] = t + 1
                return
        totals[b] += math.log(product)
        cursor[VECTOR], cursor[DAY] = b + 1, start.day
        spent += work
