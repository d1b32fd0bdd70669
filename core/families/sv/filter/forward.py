"""The forward recursion on a grid, with its nodes in the SIMD lanes.

    predicted[k, m] = Σ_j N(h_m; omega[k] + rho[k] h_j, sigma[k]²) d Σ_i p[i,k] filtered[i, j]
    filtered[k, m] ∝ predicted[k, m] exp(-h_m / 2) f_k(e[k] exp(-h_m / 2))

Only the *window* of nodes whose mass exceeds the cutoff is carried, so a day costs what the
filter's own spread asks for, wherever on the grid the returns have taken it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.compute.simd.functions import exp, log, maximum, where
from core.compute.simd.lanes import LANE_BYTES, Lanes, Rows, fill, lane_count, rows, skip, width
from core.compute.simd.reductions import lane_max, lane_span, lane_sum
from core.distributions.density import CONSTANTS, log_density
from core.families.sv.filter.inputs import Days, Innovations, Vectors, residual, write_transitions
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.transition import (
    covering,
    gather,
    normal_weights,
    sources,
    step_of,
    tabulate,
)

# The cursor: where the recursion stands, its window, the nodes tabulated, and the days recorded.
VECTOR, DAY, LOW, HIGH, TABULATED_LOW, TABULATED_HIGH, RECORDED = range(7)
# Columns of `Record.extents`.
OFFSET, FIRST, COUNT = range(3)
_WORK = 20_000_000  # rows that one call may multiply: well under a second
# Empty nodes on either side of a new window. While it stands, the loops of one day neither wait
# for the last day's result nor mispredict their ends.
_SLACK = 4
_SURPRISE = 1e-8  # a day with less density than this is weighed again, in logs


class Record(NamedTuple):
    """Recent days of one vector. Each is an array (2, K, count): predicted, then filtered."""

    values: Floats  # the days, end to end
    extents: Ints  # (days + 1, 3): a day's offset in `values`, its first node, its count of nodes
    log_density: Floats  # (days,)

    @classmethod
    def empty(cls, values: int, days: int) -> "Record":
        return cls(np.empty(values), np.zeros((days + 1, 3), dtype=np.int64), np.empty(days))


class Workspace(NamedTuple):
    """Room for one vector at a time. It holds the whole state between calls."""

    cursor: Ints
    sources: Ints  # (K, blocks, 2)
    matrix: Floats  # (K, K) the day's transitions
    # The rest are in the working precision.
    places: Any  # (lanes,) 0, 1, 2, ...
    constants: Any  # (K, CONSTANTS, lanes)
    log_inverse_sd: Any  # (nodes,) -(h - anchor) / 2
    inverse_sd: Any  # (nodes,)
    mixed: Any  # (nodes,) the mass that enters one regime
    predicted: Any  # (K, nodes)
    logs: Any  # (K, nodes) the day's log densities
    filtered: Any  # (K, nodes)
    table: Any

    @classmethod
    def for_grids(cls, grids: Grids, dtype: Any) -> "Workspace":
        lanes, nodes, regimes = lane_count(dtype), grids.nodes.max(), grids.sd.shape[1]

        def aligned(*shape: int) -> Any:
            size = math.prod(shape)
            memory = np.empty(size + lanes, dtype=dtype)
            return memory[-memory.ctypes.data % LANE_BYTES // memory.itemsize :][:size].reshape(
                shape
            )

        return cls(
            np.zeros(RECORDED + 1, dtype=np.int64),
            np.empty((regimes, nodes // lanes, 2), dtype=np.int64),
            np.empty((regimes, regimes)),
            np.arange(lanes, dtype=dtype),
            aligned(regimes, CONSTANTS, lanes),
            log_inverse_sd=aligned(nodes),
            inverse_sd=aligned(nodes),
            mixed=aligned(nodes),
            predicted=aligned(regimes, nodes),
            logs=aligned(regimes, nodes),
            filtered=aligned(regimes, nodes),
            table=aligned((grids.slots.sum(axis=1) * grids.nodes).max() * lanes),
        )


@inline
def regime_rows(array: Any, k: int) -> Rows:
    """Row k of an array (K, nodes), by blocks."""
    whole = rows(array)
    return skip(whole, k * (array.shape[1] // width(whole)))


@inline
def _prepare(
    vectors: Vectors, innovations: Innovations, grids: Grids, b: int, workspace: Workspace
) -> None:
    table, nodes = rows(workspace.table), grids.nodes[b]
    lanes, places = width(table), rows(workspace.places)[0]
    for block in range(nodes // lanes):
        half = (places + (block * lanes - nodes // 2)) * (-0.5 * grids.spacing[b])
        rows(workspace.log_inverse_sd)[block] = half
        rows(workspace.inverse_sd)[block] = exp(half)
    for k in range(len(workspace.matrix)):
        for n in range(CONSTANTS):
            rows(workspace.constants)[k * CONSTANTS + n] = innovations.constants[b, k, n]
        step = step_of(vectors, grids, b, k, table)
        for block in range(nodes // lanes):
            workspace.sources[k, block, 0], workspace.sources[k, block, 1] = sources(
                step, block, nodes
            )


@inline
def _first_step(vectors: Vectors, grids: Grids, b: int, i: int, k: int) -> tuple[float, float]:
    """The mean and variance of h[1], in nodes, given s[0] = i and s[1] = k."""
    before, rho = vectors.rho[b, i], vectors.rho[b, k]
    mean = grids.shift[b, k] + rho * grids.shift[b, i] / (1 - before)
    return mean, grids.sd[b, k] ** 2 + (rho * grids.sd[b, i]) ** 2 / (1 - before**2)


@inline
def _predict_first(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> tuple[int, int]:
    """h[0] is integrated in closed form, so it need not lie on the grid."""
    regimes, places, lanes = (
        len(workspace.matrix),
        rows(workspace.places)[0],
        width(rows(workspace.places)),
    )
    low, high = math.inf, -math.inf
    for i in range(regimes):
        for k in range(regimes):
            mean, variance = _first_step(vectors, grids, b, i, k)
            band = grids.radius * math.sqrt(variance) + 2
            low, high = min(low, mean - band), max(high, mean + band)
    first, stop = covering(low, high, grids.nodes[b], lanes)
    for k in range(regimes):
        for block in range(first, stop):
            total = fill(places, 0.0)
            for i in range(regimes):
                mean, variance = _first_step(vectors, grids, b, i, k)
                weights = normal_weights(places, block * lanes, mean, variance, grids.cutoff)
                total += weights * (vectors.start[b, i] * workspace.matrix[i, k])
            regime_rows(workspace.predicted, k)[block] = total
    return first, stop


@inline
def _tabulate_window(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> None:
    cursor, places = workspace.cursor, rows(workspace.places)[0]
    low, high = cursor[TABULATED_LOW], cursor[TABULATED_HIGH]
    if low == high:
        low = high = cursor[LOW]
    cursor[TABULATED_LOW], cursor[TABULATED_HIGH] = min(low, cursor[LOW]), max(high, cursor[HIGH])
    for k in range(len(workspace.matrix)):
        step = step_of(vectors, grids, b, k, rows(workspace.table))
        for node in range(cursor[TABULATED_LOW], cursor[TABULATED_HIGH]):
            if node < low or node >= high:
                tabulate(step, grids.sd[b, k], grids.cutoff, node, grids.nodes[b], places)


@inline
def _plan(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> tuple[int, int, int]:
    """For the window: the first block that a day fills, one past the last, and the day's work."""
    _tabulate_window(vectors, grids, b, workspace)
    lanes, low, high = width(rows(workspace.table)), workspace.cursor[LOW], workspace.cursor[HIGH]
    least, most, work = float(low), high - 1.0, 0
    for k in range(len(workspace.matrix)):
        one, other = vectors.rho[b, k] * low, vectors.rho[b, k] * (high - 1)
        least = min(least, grids.shift[b, k] - grids.band[b, k] + min(one, other) + 1)
        most = max(most, grids.shift[b, k] + grids.band[b, k] + max(one, other))
        work += (high - low + lanes) * grids.slots[b, k]
    first, stop = covering(least, most, grids.nodes[b], lanes)
    return first, stop, work


@inline
def _predict(
    vectors: Vectors, grids: Grids, b: int, first: int, stop: int, workspace: Workspace
) -> None:
    regimes, table = len(workspace.matrix), rows(workspace.table)
    lanes, zero = width(table), fill(table[0], 0.0)
    low, high = workspace.cursor[LOW], workspace.cursor[HIGH]
    for k in range(regimes):
        mass = skip(workspace.filtered, 0)
        if regimes > 1:
            mass = skip(workspace.mixed, 0)
            for block in range(low // lanes, (high + lanes - 1) // lanes):
                entering = zero
                for i in range(regimes):
                    entering += regime_rows(workspace.filtered, i)[block] * workspace.matrix[i, k]
                rows(workspace.mixed)[block] = entering
        step = step_of(vectors, grids, b, k, table)
        senders = skip(workspace.sources, k * workspace.sources.shape[1] * 2)
        for block in range(first, stop):
            begin, end = max(low, senders[2 * block]), min(high, senders[2 * block + 1])
            regime_rows(workspace.predicted, k)[block] = gather(step, mass, begin, end, block, zero)


@inline
def _density(logs: Lanes, lanes: int) -> Lanes:
    """Zero, not the clamp of `exp`, far down: that would be too much, and make subnormals."""
    return where(logs > (-45.0 if lanes == LANE_BYTES // 4 else -590.0), exp(logs), 0.0)


@inline
def _weigh(
    innovations: Innovations, k: int, e: float, first: int, stop: int, workspace: Workspace
) -> Lanes:
    """Weigh a regime's nodes by the density of e, which is in the anchor's unit."""
    constants = skip(rows(workspace.constants), k * CONSTANTS)
    total = fill(constants[0], 0.0)
    for block in range(first, stop):
        u = rows(workspace.inverse_sd)[block] * e
        logs = log_density(innovations.codes[k], constants, u)
        logs += rows(workspace.log_inverse_sd)[block]
        regime_rows(workspace.logs, k)[block] = logs
        weighed = regime_rows(workspace.predicted, k)[block] * _density(logs, width(constants))
        regime_rows(workspace.filtered, k)[block] = weighed
        total += weighed
    return total


@inline
def _weigh_in_logs(first: int, stop: int, workspace: Workspace) -> tuple[float, float]:
    """The same weights, less the largest one's log, so none underflows: (their sum, that log)."""
    peaks = fill(rows(workspace.places)[0], -math.inf)
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            predicted = regime_rows(workspace.predicted, k)[block]
            logs = regime_rows(workspace.logs, k)[block] + log(predicted)
            logs = where(predicted > 0.0, logs, -math.inf)
            regime_rows(workspace.logs, k)[block] = logs
            peaks = maximum(logs, peaks)
    peak, total = lane_max(peaks), fill(peaks, 0.0)
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            weighed = _density(
                regime_rows(workspace.logs, k)[block] - peak, width(rows(workspace.places))
            )
            regime_rows(workspace.filtered, k)[block] = weighed
            total += weighed
    return lane_sum(total), peak


@inline
def _normalise(
    total: float, cutoff: float, first: int, stop: int, workspace: Workspace
) -> tuple[int, int]:
    """Scale `filtered` to one. Gives the first node with mass, and one past the last.

    Every node gives up the cutoff, so that it empties without a jump, which numerical
    derivatives would magnify.
    """
    lanes, scale = width(rows(workspace.places)), 1 / total
    low, high = stop * lanes, 0
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            excess = regime_rows(workspace.filtered, k)[block] * scale - cutoff
            regime_rows(workspace.filtered, k)[block] = maximum(excess, 0.0)
            begin, end = lane_span(excess > 0.0)
            low = min(low, block * lanes + begin if end else low)
            high = max(high, block * lanes + end if end else high)
    return low, high


@inline
def _move_window(
    low: int, high: int, first: int, stop: int, nodes: int, workspace: Workspace
) -> None:
    """Around the nodes with mass. Its slack may reach a block that the day did not fill."""
    workspace.cursor[LOW], workspace.cursor[HIGH] = max(low - _SLACK, 0), min(high + _SLACK, nodes)
    for k in range(len(workspace.matrix)):
        if first > 0:
            regime_rows(workspace.filtered, k)[first - 1] = 0.0
        if stop * width(rows(workspace.places)) < nodes:
            regime_rows(workspace.filtered, k)[stop] = 0.0


@inline
def _record(
    first: int, count: int, day_log_density: float, workspace: Workspace, record: Record
) -> bool:
    """Append the day. True once the record may have no room for another."""
    regimes, day = len(workspace.matrix), workspace.cursor[RECORDED]
    offset = record.extents[day, OFFSET]
    for k in range(regimes):
        for j in range(count):
            record.values[offset + k * count + j] = workspace.predicted[k, first + j]
            record.values[offset + (regimes + k) * count + j] = workspace.filtered[k, first + j]
    record.extents[day, FIRST], record.extents[day, COUNT] = first, count
    record.extents[day + 1, OFFSET] = end = offset + 2 * regimes * count
    record.log_density[day] = day_log_density
    workspace.cursor[RECORDED] = day + 1
    return day + 1 == len(record.log_density) or end + 2 * workspace.filtered.size > len(
        record.values
    )


@kernel
def advance(
    days: Days,
    vectors: Vectors,
    innovations: Innovations,
    grids: Grids,
    workspace: Workspace,
    totals: Floats,
    record: Record,
) -> None:
    """Go on from the cursor, adding to each vector's log likelihood in `totals`.

    Returns early when its share of work is done or the record is full. A vector whose grid
    holds nothing that could explain a day ends there, at -inf.
    """
    cursor, regimes, lanes = workspace.cursor, len(workspace.matrix), width(rows(workspace.places))
    spent, full = 0, False
    while cursor[VECTOR] < len(totals) and spent < _WORK:
        # Its own work alone decides where a vector pauses, as a pause rounds its total.
        b, work = cursor[VECTOR], 0
        log_unit = -0.5 * grids.anchor[b]
        unit, product = math.exp(log_unit), 1.0
        if cursor[DAY] == 0:
            _prepare(vectors, innovations, grids, b, workspace)
            cursor[TABULATED_LOW] = cursor[TABULATED_HIGH] = cursor[LOW] = cursor[HIGH] = 0
        first, stop, daily_work, planned = 0, 0, 0, False
        for t in range(cursor[DAY], len(days.returns)):
            if t <= 1 or days.switches.shape[1]:
                write_transitions(days, vectors, b, t, workspace.matrix)
            if t == 0:
                first, stop = _predict_first(vectors, grids, b, workspace)
            else:
                if not planned:
                    first, stop, daily_work = _plan(vectors, grids, b, workspace)
                    planned = True
                _predict(vectors, grids, b, first, stop, workspace)
            weights = fill(rows(workspace.places)[0], 0.0)
            for k in range(regimes):
                e = residual(days, vectors, b, t, k) * unit
                weights += _weigh(innovations, k, e, first, stop, workspace)
            total, log_scale = float(lane_sum(weights)), 0.0
            if not _SURPRISE < total < math.inf:
                total, log_scale = _weigh_in_logs(first, stop, workspace)
                if not abs(log_scale) < math.inf:
                    totals[b] = -math.inf
                    break
            low, high = _normalise(total, grids.cutoff, first, stop, workspace)
            spare = (cursor[HIGH] - high) + (low - cursor[LOW])
            if low < cursor[LOW] or high > cursor[HIGH] or spare > 4 * _SLACK:
                _move_window(low, high, first, stop, grids.nodes[b], workspace)
                planned = False
            work += daily_work
            totals[b] += log_scale + log_unit
            product *= total
            if not 1e-100 < product < 1e100:
                totals[b] += math.log(product)
                product = 1.0
            if len(record.log_density):
                day_log_density = math.log(total) + log_scale + log_unit
                full = _record(
                    first * lanes, (stop - first) * lanes, day_log_density, workspace, record
                )
            if (full or work > _WORK) and t + 1 < len(days.returns):
                totals[b] += math.log(product)
                cursor[DAY] = t + 1
                return
        totals[b] += math.log(product)
        cursor[VECTOR], cursor[DAY] = b + 1, 0
        spent += work
