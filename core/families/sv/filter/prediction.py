"""The prediction step on the first day, and on later days without leverage.

    predicted[k, m] = Σ_j N(h_m; omega[k] + rho[k] h_j, sigma[k]²) d Σ_i p[i,k] filtered[i, j]

where d is the spacing. A day fills the blocks from `first` to one before `stop`.
"""

import math

from core.compute.jit import inline
from core.compute.simd.lanes import fill, rows, skip, width
from core.families.sv.filter.inputs import Vectors
from core.families.sv.filter.placement import LEAST_BAND, Grids
from core.families.sv.filter.transition import (
    covering,
    gather,
    normal_weights,
    sources,
    step_of,
    tabulate,
)
from core.families.sv.filter.workspace import (
    HIGH,
    LOW,
    TABULATED_HIGH,
    TABULATED_LOW,
    Workspace,
    regime_rows,
)


@inline
def _first_step(vectors: Vectors, grids: Grids, b: int, i: int, k: int) -> tuple[float, float]:
    """The mean and variance of h[1], in nodes, given s[0] = i and s[1] = k."""
    before, rho = vectors.rho[b, i], vectors.rho[b, k]
    mean = grids.shift[b, k] + rho * grids.shift[b, i] / (1 - before)
    return mean, grids.sigma[b, k] ** 2 + (rho * grids.sigma[b, i]) ** 2 / (1 - before**2)


@inline
def predict_first(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> tuple[int, int]:
    """Predict day 1, and give (first, stop).

    h[0] is integrated in closed form, so it need not lie on the grid. There is no u[0], so
    leverage plays no part.
    """
    regimes, places = len(workspace.matrix), rows(workspace.places)[0]
    lanes, low, high = width(rows(workspace.places)), math.inf, -math.inf
    for i in range(regimes):
        for k in range(regimes):
            mean, variance = _first_step(vectors, grids, b, i, k)
            band = grids.radius * math.sqrt(variance) + LEAST_BAND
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
def find_sources(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> None:
    """Fill `workspace.sources`, once for a vector."""
    table, nodes = rows(workspace.table), grids.nodes[b]
    for k in range(len(workspace.matrix)):
        step = step_of(vectors, grids, b, k, table)
        for block in range(nodes // width(table)):
            first, stop = sources(step, block, nodes)
            workspace.sources[k, block, 0], workspace.sources[k, block, 1] = first, stop


@inline
def _tabulate_window(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> None:
    """Extend the range of tabulated nodes over the window."""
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
def plan(vectors: Vectors, grids: Grids, b: int, workspace: Workspace) -> tuple[int, int, int]:
    """(first, stop) and a day's work in rows, which hold for as long as the window does.

    The blocks cover the window too, so that the update overwrites all of the last day's mass.
    """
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
def predict(
    vectors: Vectors, grids: Grids, b: int, first: int, stop: int, workspace: Workspace
) -> None:
    """Fill `predicted` from `filtered`, by the table."""
    regimes, table = len(workspace.matrix), rows(workspace.table)
    lanes, zero = width(table), fill(table[0], 0.0)
    low, high = workspace.cursor[LOW], workspace.cursor[HIGH]
    for k in range(regimes):
        mass = skip(workspace.filtered, 0)
        if regimes > 1:
            mass = skip(workspace.entering, 0)
            for block in range(low // lanes, (high + lanes - 1) // lanes):
                entering = zero
                for i in range(regimes):
                    entering += regime_rows(workspace.filtered, i)[block] * workspace.matrix[i, k]
                rows(workspace.entering)[block] = entering
        step = step_of(vectors, grids, b, k, table)
        ranges = skip(workspace.sources, k * workspace.sources.shape[1] * 2)
        for block in range(first, stop):
            begin, end = max(low, ranges[2 * block]), min(high, ranges[2 * block + 1])
            regime_rows(workspace.predicted, k)[block] = gather(step, mass, begin, end, block, zero)
