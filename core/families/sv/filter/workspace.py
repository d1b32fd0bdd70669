"""The arrays that the grid's kernels work in.

The SIMD lanes hold neighbouring nodes of one vector, and a *block* is one row of such lanes.
The *window* is the range of nodes that hold the filtered mass. Only it is carried to the next day,
so a day costs what the filter's spread asks for, wherever on the grid the returns have taken it.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline
from core.compute.simd.functions import exp
from core.compute.simd.lanes import LANE_BYTES, Rows, lane_count, rows, skip, width
from core.distributions.density import CONSTANTS
from core.families.sv.filter.inputs import Innovations, Reals, RealType
from core.families.sv.filter.placement import Grids

# The offsets of `Workspace.cursor`: the vector and day that come next; the window, from LOW to one
# before HIGH; the nodes whose steps are in the table; and the entries that the record holds.
VECTOR, DAY, LOW, HIGH, TABULATED_LOW, TABULATED_HIGH, RECORDED, CURSOR_SIZE = range(8)


class Windows(NamedTuple):
    """The filtered distributions of B vectors after `day` days, from which a pass starts."""

    day: int
    low: Ints  # (B,) the first node
    high: Ints  # (B,) one past the last. A vector that has overflowed has no nodes
    weights: Floats  # (B, K, C), from the first node on

    @classmethod
    def before_sample(cls, vectors: int) -> "Windows":
        """The first day needs no nodes, as h[0] is integrated in closed form."""
        none = np.zeros(vectors, dtype=np.int64)
        return cls(0, none, none, np.empty((vectors, 0, 0)))

    def of_vectors(self, part: slice) -> "Windows":
        return Windows(self.day, self.low[part], self.high[part], self.weights[part])


class Workspace(NamedTuple):
    """Room for one vector at a time. It holds all that a paused kernel needs to go on."""

    cursor: Ints  # (CURSOR_SIZE,)
    sources: Ints  # (K, blocks, 2) the range of nodes that can step into each block
    matrix: Floats  # (K, K) the day's transitions
    residuals: Floats  # (K,) the last day's, for leverage
    places: Reals  # (lanes,) 0, 1, 2, ...
    constants: Reals  # (K, CONSTANTS, lanes) for `log_density`
    log_inverse_sd: Reals  # (nodes,) -(h - anchor) / 2
    inverse_sd: Reals  # (nodes,) its exponential
    entering: Reals  # (nodes,) the filtered mass that moves into one regime
    predicted: Reals  # (K, nodes)
    logs: Reals  # (K, nodes) the day's log densities
    filtered: Reals  # (K, nodes)
    table: Reals  # the steps of h: see `transition`

    @classmethod
    def for_grids(cls, grids: Grids, dtype: RealType, *, tabulated: bool) -> "Workspace":
        """Large enough for any of the vectors. Only `tabulated` steps need room for a table."""
        lanes, nodes, regimes = lane_count(dtype), grids.nodes.max(), grids.sd.shape[1]
        table_rows = (grids.slots.sum(axis=1) * grids.nodes).max() if tabulated else 1

        def aligned(*shape: int) -> Reals:
            size = math.prod(shape)
            memory = np.empty(size + lanes, dtype=dtype)
            first = -memory.ctypes.data % LANE_BYTES // memory.itemsize
            return memory[first : first + size].reshape(shape)

        return cls(
            cursor=np.zeros(CURSOR_SIZE, dtype=np.int64),
            sources=np.empty((regimes, nodes // lanes, 2), dtype=np.int64),
            matrix=np.empty((regimes, regimes)),
            residuals=np.empty(regimes),
            places=np.arange(lanes, dtype=dtype),
            constants=aligned(regimes, CONSTANTS, lanes),
            log_inverse_sd=aligned(nodes),
            inverse_sd=aligned(nodes),
            entering=aligned(nodes),
            predicted=aligned(regimes, nodes),
            logs=aligned(regimes, nodes),
            filtered=aligned(regimes, nodes),
            table=aligned(table_rows * lanes),
        )


@inline
def regime_rows(array: Reals, k: int) -> Rows:
    """Row k of an array (K, nodes), by blocks."""
    whole = rows(array)
    return skip(whole, k * (array.shape[1] // width(whole)))


@inline
def load_vector(
    innovations: Innovations, grids: Grids, start: Windows, b: int, workspace: Workspace
) -> None:
    """Make the workspace ready for vector b, with its window as it stands in `start`."""
    nodes, cursor = grids.nodes[b], workspace.cursor
    lanes, places = width(rows(workspace.places)), rows(workspace.places)[0]
    for block in range(nodes // lanes):
        half = (places + (block * lanes - nodes // 2)) * (-0.5 * grids.spacing[b])
        rows(workspace.log_inverse_sd)[block] = half
        rows(workspace.inverse_sd)[block] = exp(half)
    low, high = start.low[b], start.high[b]
    cursor[LOW], cursor[HIGH], cursor[TABULATED_LOW], cursor[TABULATED_HIGH] = low, high, 0, 0
    for k in range(len(workspace.matrix)):
        for n in range(CONSTANTS):
            rows(workspace.constants)[k * CONSTANTS + n] = innovations.constants[b, k, n]
        for block in range(low // lanes, (high + lanes - 1) // lanes):
            regime_rows(workspace.filtered, k)[block] = 0.0
        for node in range(low, high):
            workspace.filtered[k, node] = start.weights[b, k, node - low]
