"""Smoothed regime probabilities, backwards through the recorded days of one vector.

    smoothed[i, j] = filtered[i, j] Σ_k p[i,k] Σ_m weight_k(j → m) ratios[k, m]

Here i and k are regimes, j and m nodes, and `ratios` is smoothed / predicted of the next day.
With leverage the weight depends on i too.
"""

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.compute.simd.lanes import Rows, fill, rows, width
from core.compute.simd.reductions import lane_sum
from core.families.sv.filter.inputs import Days, Vectors, write_transitions
from core.families.sv.filter.leverage import (
    expectation_with_leverage,
    leverage_step,
    load_residuals,
)
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.record import (
    COUNT,
    FILTERED,
    FIRST,
    OF_DAY,
    PREDICTED,
    Record,
    row_start,
)
from core.families.sv.filter.transition import Step, covering, step_of
from core.families.sv.filter.workspace import Workspace, regime_rows

_LEAST_PREDICTED = 1e-300  # a node that was never predicted has the ratio 0, and not 0 / 0


@inline
def _expectation(step: Step, node: int, values: Rows, first: int, stop: int) -> float:
    """Σ_m weight(node → m) values[m] by the table, over the blocks from `first` to before
    `stop`."""
    lanes, mean = width(values), step.shift + step.rho * node
    begin, end = covering(mean - step.band, mean + step.band, stop * lanes, lanes)
    total = fill(values[0], 0.0)
    for block in range(max(begin, first), end):
        total += step.table[node * step.slots + (block & (step.slots - 1))] * values[block]
    return lane_sum(total)


@inline
def _filtered(record: Record, entry: int, regimes: int, i: int, j: int) -> float:
    return float(record.values[row_start(record, entry, FILTERED, regimes, i) + j])


@kernel
def smooth(
    days: Days,
    vector: Vectors,
    grid: Grids,
    impacts: Floats | None,
    workspace: Workspace,
    record: Record,
    ratios: Floats,
    ratio_blocks: Ints,
    smoothed: Floats,
    pairs: Floats,
) -> None:
    """Fill smoothed (n, K) for the record's n entries, and the days after each in pairs (T, K, K).

    `ratios` (K, nodes) is that of the day after them, in the range of blocks `ratio_blocks` (2,).
    Both are left as the days before them need them.
    """
    regimes, lanes, joint = len(workspace.matrix), width(rows(ratios)), workspace.logs
    for entry in range(len(smoothed) - 1, -1, -1):
        t = record.entries[entry, OF_DAY]
        first, count = record.entries[entry, FIRST], record.entries[entry, COUNT]
        is_last, (begin, end) = t + 1 == len(days.returns), ratio_blocks
        if not is_last:
            write_transitions(days, vector, 0, t + 1, workspace.matrix)
        if impacts is not None:
            load_residuals(days, vector, grid, 0, t, workspace)
        for j in range(count):
            node, mass = first + j, 0.0
            for i in range(regimes):
                mass += _filtered(record, entry, regimes, i, j)
                joint[i, j] = 1.0 if is_last else 0.0
            if is_last or mass == 0:  # only a node with mass is sure to have been tabulated
                continue
            for k in range(regimes):
                values = regime_rows(ratios, k)
                if impacts is None:
                    step = step_of(vector, grid, 0, k, rows(workspace.table))
                    later = _expectation(step, node, values, begin, end)
                    for i in range(regimes):
                        joint[i, j] += workspace.matrix[i, k] * later
                        pairs[t + 1, i, k] += _filtered(record, entry, regimes, i, j) * later
                else:
                    moving = leverage_step(vector, grid, impacts, 0, k)
                    for i in range(regimes):
                        later = expectation_with_leverage(
                            moving, i, node, values, begin, end, workspace
                        )
                        joint[i, j] += workspace.matrix[i, k] * later
                        pairs[t + 1, i, k] += _filtered(record, entry, regimes, i, j) * later
        total = 0.0
        for i in range(regimes):
            filtered, smoothed[entry, i] = row_start(record, entry, FILTERED, regimes, i), 0.0
            for j in range(count):
                joint[i, j] *= record.values[filtered + j]
                smoothed[entry, i] += joint[i, j]
            total += smoothed[entry, i]
        for i in range(regimes):
            predicted = row_start(record, entry, PREDICTED, regimes, i)
            smoothed[entry, i] /= total
            for k in range(0 if is_last else regimes):
                pairs[t + 1, i, k] *= workspace.matrix[i, k] / total
            for j in range(count):
                weight = max(record.values[predicted + j], _LEAST_PREDICTED)
                ratios[i, first + j] = joint[i, j] / total / weight
        ratio_blocks[0], ratio_blocks[1] = first // lanes, (first + count) // lanes
