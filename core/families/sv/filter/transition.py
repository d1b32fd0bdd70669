"""The step of h between nodes, as a banded table that is filled as the filter reaches them.

A *block* is as many neighbouring nodes as a row has lanes. The weights from node j into block n
stand in row j slots + n mod slots of a regime's table, so a block gathers at a constant stride.
"""

import math
from typing import NamedTuple

from core.compute.jit import inline
from core.compute.simd.functions import absolute, exp, maximum
from core.compute.simd.lanes import Lanes, Rows, fill, skip, width
from core.families.sv.filter.inputs import Vectors
from core.families.sv.filter.placement import Grids

# Below this variance, in squared nodes, a sampled Gaussian loses its moments; by the second
# figure `_narrow_weights` has taken over. Blending keeps the likelihood continuous.
_RESOLVED, _UNRESOLVED = 0.5, 0.3


class Step(NamedTuple):
    """One regime of one vector, counted in nodes."""

    shift: float
    rho: float
    band: float
    slots: int
    table: Rows


@inline
def step_of(vectors: Vectors, grids: Grids, b: int, k: int, table: Rows) -> Step:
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
    slope = math.copysign(max(abs(step.rho), 1e-9), step.rho)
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
def normal_weights(places: Lanes, first: int, mean: float, variance: float, cutoff: float) -> Lanes:
    """N(mean, variance) on the nodes first + places. Over all the integers it sums to one."""
    distance = places + (first - mean)
    share = min(max((variance - _UNRESOLVED) / (_RESOLVED - _UNRESOLVED), 0.0), 1.0)
    weights = fill(places, 0.0)
    if share > 0:
        mass = math.sqrt(2 * math.pi * variance)
        if variance < 2:  # Poisson's summation formula
            mass *= 1 + 2 * math.exp(-2 * math.pi**2 * variance) * math.cos(2 * math.pi * mean)
        bell = exp(distance * distance * (-0.5 / variance))
        weights = maximum(bell - cutoff, 0.0) * (share / mass)
    if share < 1:
        weights += (1.0 - share) * _narrow_weights(distance, mean, variance)
    return weights


@inline
def tabulate(step: Step, sd: float, cutoff: float, node: int, nodes: int, places: Lanes) -> None:
    """Fill a node's rows. A node's margin past the band absorbs the rounding in `sources`."""
    lanes, mean = width(step.table), step.shift + step.rho * node
    first, stop = covering(mean - step.band - 0.5, mean + step.band + 0.5, nodes, lanes)
    for block in range(first, stop):
        weights = normal_weights(places, block * lanes, mean, sd * sd, cutoff)
        step.table[node * step.slots + (block & (step.slots - 1))] = weights


@inline
def gather(step: Step, mass: Rows, first: int, stop: int, block: int, zero: Lanes) -> Lanes:
    """What the nodes first..stop-1 send into a block. `mass` points at scalars."""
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
