"""The step of h with leverage, forwards and backwards.

Given the last day's regime i and node j, its shock is known: u = e[i] exp(-h_j / 2). In regime k,

    h[t] ~ N(omega[k] + rho[k] h_j + sigma[k] leverage[k] u, sigma[k]² (1 - leverage[k]²)).

The mean moves with each day's return, so no table can hold the weights, and they are computed as
they are needed. `impacts` (B, K) is sigma leverage, counted in nodes.
"""

import math
from typing import NamedTuple

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.lanes import Lanes, Rows, fill, rows, width
from core.compute.simd.reductions import lane_sum
from core.families.sv.filter.inputs import Days, Vectors, residual
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.transition import aliasing, blended_weights, covering, gaussian_share
from core.families.sv.filter.workspace import HIGH, LOW, Workspace, regime_rows

_WORK_OF_A_BLOCK = 16  # computing a block of weights takes about as long as reading so many
# Taylor's series of sin(π x) / x in x², last term first. Up to |x| = 1/2 it is right to 1e-7.
_SINE = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(11, 0, -2))


class LeverageStep(NamedTuple):
    """One regime of one vector, counted in nodes. See `Grids` and `transition`."""

    shift: float
    rho: float
    impact: float
    variance: float
    band: float
    cutoff: float
    share: float  # of the sampled Gaussian
    height: float  # its peak, before the correction for aliasing
    aliasing: float


@inline
def leverage_step(vectors: Vectors, grids: Grids, impacts: Floats, b: int, k: int) -> LeverageStep:
    variance = grids.sd[b, k] ** 2
    share = gaussian_share(variance)
    return LeverageStep(
        grids.shift[b, k],
        vectors.rho[b, k],
        impacts[b, k],
        variance,
        grids.band[b, k],
        grids.cutoff,
        share,
        share / math.sqrt(2 * math.pi * variance),
        aliasing(variance),
    )


@inline
def load_residuals(
    days: Days, vectors: Vectors, grids: Grids, b: int, t: int, workspace: Workspace
) -> bool:
    """Put day t's residuals, over the sd at the anchor, in the workspace. True if all are equal."""
    unit, alike = math.exp(-0.5 * grids.anchor[b]), True
    for i in range(len(workspace.residuals)):
        workspace.residuals[i] = residual(days, vectors, b, t, i) * unit
        alike &= workspace.residuals[i] == workspace.residuals[0]
    return alike


@inline
def _mean(step: LeverageStep, i: int, node: int, workspace: Workspace) -> float:
    """Where the step from this node of regime i is centred."""
    u = workspace.residuals[i] * workspace.inverse_sd[node]
    return float(step.shift + step.rho * node + step.impact * u)


@inline
def _lands(step: LeverageStep, mean: float, nodes: int) -> bool:
    """Whether any of the step is on the grid. Off it, no return has any density to speak of."""
    return -step.band < mean < nodes + step.band


@inline
def _height(step: LeverageStep, mean: float) -> float:
    """The peak at which the weights sum to one. A series spares each node a call of cos(2π
    mean)."""
    x, sine = mean - math.floor(mean + 0.5), 0.0
    for coefficient in _SINE:
        sine = sine * (x * x) + coefficient
    return step.height / (1 + step.aliasing * (1 - 2 * (sine * x) ** 2))


@inline
def _weights(step: LeverageStep, mean: float, height: float, block: int, places: Rows) -> Lanes:
    distance = places[0] + (block * width(places) - mean)
    return blended_weights(distance, mean, step.variance, step.cutoff, step.share, height)


@inline
def _blocks_reached(
    vectors: Vectors, grids: Grids, impacts: Floats, b: int, workspace: Workspace
) -> tuple[int, int]:
    """(first, stop). They cover the window too, as those of `prediction.plan` do."""
    regimes, low, high = len(workspace.matrix), workspace.cursor[LOW], workspace.cursor[HIGH]
    least, most, nodes = float(low), high - 1.0, grids.nodes[b]
    for k in range(regimes):
        step = leverage_step(vectors, grids, impacts, b, k)
        for i in range(regimes):
            for node in range(low, high):
                mean = _mean(step, i, node, workspace)
                if workspace.filtered[i, node] > 0 and _lands(step, mean, nodes):
                    least, most = min(least, mean - step.band), max(most, mean + step.band)
    return covering(least, most, nodes, width(rows(workspace.places)))


@inline
def predict_with_leverage(
    days: Days,
    vectors: Vectors,
    grids: Grids,
    impacts: Floats,
    b: int,
    t: int,
    workspace: Workspace,
) -> tuple[int, int, int]:
    """Fill `predicted` for day t, which is not the first. Gives (first, stop) and the work."""
    regimes, places, nodes = len(workspace.matrix), rows(workspace.places), grids.nodes[b]
    # Regimes that share their mean have the same u at a node, so their mass steps together.
    alike = load_residuals(days, vectors, grids, b, t - 1, workspace)
    first, stop = _blocks_reached(vectors, grids, impacts, b, workspace)
    blocks = 0
    for k in range(regimes):
        step = leverage_step(vectors, grids, impacts, b, k)
        predicted = regime_rows(workspace.predicted, k)
        for block in range(first, stop):
            predicted[block] = 0.0
        for i in range(1 if alike else regimes):
            for node in range(workspace.cursor[LOW], workspace.cursor[HIGH]):
                mass, mean = 0.0, _mean(step, i, node, workspace)
                for source in range(i, regimes if alike else i + 1):
                    mass += workspace.filtered[source, node] * workspace.matrix[source, k]
                if not (mass > 0 and _lands(step, mean, nodes)):
                    continue
                height = _height(step, mean)
                begin, end = covering(mean - step.band, mean + step.band, nodes, width(places))
                for block in range(max(begin, first), min(end, stop)):
                    predicted[block] += _weights(step, mean, height, block, places) * mass
                blocks += end - begin
    return first, stop, blocks * _WORK_OF_A_BLOCK


@inline
def expectation_with_leverage(
    step: LeverageStep, i: int, node: int, values: Rows, first: int, stop: int, workspace: Workspace
) -> float:
    """Σ_m weight(i, node → m) values[m], over the blocks from `first` to before `stop`."""
    places, mean = rows(workspace.places), _mean(step, i, node, workspace)
    lanes, total = width(places), fill(places[0], 0.0)
    if _lands(step, mean, stop * lanes):
        height = _height(step, mean)
        begin, end = covering(mean - step.band, mean + step.band, stop * lanes, lanes)
        for block in range(max(begin, first), end):
            total += _weights(step, mean, height, block, places) * values[block]
    return lane_sum(total)
