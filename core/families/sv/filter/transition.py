"""The Gaussian step of h between nodes. Means and variances here are counted in nodes.

Without leverage the step is the same every day. Its weights then stand in a banded table, which
is filled as the filter reaches new nodes. The weights from node j into block n are in row
j slots + n mod slots of a regime's table, so a block gathers them at a constant stride.
"""

import math
from typing import NamedTuple

from core.compute.jit import inline
from core.compute.simd.functions import absolute, exp, maximum
from core.compute.simd.lanes import Lanes, Rows, fill, skip, width
from core.families.sv.filter.inputs import Vectors
from core.families.sv.filter.placement import Grids

# Below the first variance, a Gaussian that is sampled at the nodes loses its moments. By the
# second, `_narrow_weights` has taken over. Blending the two keeps the likelihood continuous.
_RESOLVED, _UNRESOLVED = 0.5, 0.3
_NO_ALIASING = 2.0  # above this variance, `aliasing` is under the rounding error of a double
_LEAST_SLOPE = 1e-9  # stands in for a rho of zero, where `sources` divides by it


class Step(NamedTuple):
    """One regime of one vector. The fields are those of `Grids`, with the regime's table."""

    shift: float
    rho: float
    band: float
    slots: int
    table: Rows


@inline
def step_of(vectors: Vectors, grids: Grids, b: int, k: int, table: Rows) -> Step:
    """Regime k's step. In `table`, its rows follow those of the regimes before it."""
    earlier = 0
    for i in range(k):
        earlier += grids.slots[b, i]
    regime_table = skip(table, earlier * grids.nodes[b])
    return Step(
        grids.shift[b, k], vectors.rho[b, k], grids.band[b, k], grids.slots[b, k], regime_table
    )


@inline
def covering(low: float, high: float, nodes: int, lanes: int) -> tuple[int, int]:
    """The blocks that hold the nodes from low to high: the first, and one past the last."""
    first = int(min(max(low, 0.0), nodes))
    stop = int(min(max(high + 1.0, 0.0), nodes))
    return first // lanes, (stop + lanes - 1) // lanes


@inline
def sources(step: Step, block: int, nodes: int) -> tuple[int, int]:
    """The nodes that can step into a block: the first, and one past the last."""
    lanes = width(step.table)
    slope = math.copysign(max(abs(step.rho), _LEAST_SLOPE), step.rho)
    one = (block * lanes - step.band - step.shift) / slope
    other = (block * lanes + lanes - 1 + step.band - step.shift) / slope
    return covering(min(one, other) + 1.0, max(one, other), nodes, 1)


@inline
def _tent(distance: Lanes) -> Lanes:
    return maximum(1.0 - absolute(distance), 0.0)


@inline
def _narrow_weights(distance: Lanes, mean: float, variance: float) -> Lanes:
    """Four nodes with the exact mean, and the exact variance or the least that nodes allow."""
    fraction = mean - math.floor(mean)
    missing = max(variance - fraction * (1 - fraction), 0.0)
    sides = _tent(distance - 1.0) + _tent(distance + 1.0)
    return (1.0 - missing) * _tent(distance) + 0.5 * missing * sides


@inline
def gaussian_share(variance: float) -> float:
    """The sampled Gaussian's part of the weights, from 0 to 1. The rest are `_narrow_weights`."""
    return min(max((variance - _UNRESOLVED) / (_RESOLVED - _UNRESOLVED), 0.0), 1.0)


@inline
def aliasing(variance: float) -> float:
    """Over all integers, a normal density sums to 1 + aliasing cos(2π mean), by Poisson's
    formula."""
    return 2 * math.exp(-2 * math.pi**2 * variance) if variance < _NO_ALIASING else 0.0


@inline
def blended_weights(
    distance: Lanes, mean: float, variance: float, cutoff: float, share: float, height: float
) -> Lanes:
    """The weights of nodes at these distances from the mean. `height` is the Gaussian's peak."""
    weights = fill(distance, 0.0)
    if share > 0:
        bell = exp(distance * distance * (-0.5 / variance))
        weights = maximum(bell - cutoff, 0.0) * height
    if share < 1:
        weights += (1.0 - share) * _narrow_weights(distance, mean, variance)
    return weights


@inline
def normal_weights(places: Lanes, first: int, mean: float, variance: float, cutoff: float) -> Lanes:
    """N(mean, variance) on the nodes first + places. Over all the integers it sums to one."""
    share, mass = gaussian_share(variance), math.sqrt(2 * math.pi * variance)
    if variance < _NO_ALIASING:
        mass *= 1 + aliasing(variance) * math.cos(2 * math.pi * mean)
    return blended_weights(places + (first - mean), mean, variance, cutoff, share, share / mass)


@inline
def tabulate(step: Step, sd: float, cutoff: float, node: int, nodes: int, places: Lanes) -> None:
    """Fill a node's rows. Half a node past the band absorbs the rounding in `sources`."""
    lanes, mean = width(step.table), step.shift + step.rho * node
    first, stop = covering(mean - step.band - 0.5, mean + step.band + 0.5, nodes, lanes)
    for block in range(first, stop):
        weights = normal_weights(places, block * lanes, mean, sd * sd, cutoff)
        step.table[node * step.slots + (block & (step.slots - 1))] = weights


@inline
def gather(step: Step, mass: Rows, first: int, stop: int, block: int, zero: Lanes) -> Lanes:
    """Σ mass[j] weights(j, block) over the nodes first <= j < stop. `mass` points at scalars."""
    column, stride = skip(step.table, block & (step.slots - 1)), step.slots
    even, odd = zero, zero  # two sums, so that each waits half as often for its last term
    node = first
    while node + 1 < stop:
        even += column[node * stride] * mass[node]
        odd += column[(node + 1) * stride] * mass[node + 1]
        node += 2
    if node < stop:
        even += column[node * stride] * mass[node]
    return even + odd
