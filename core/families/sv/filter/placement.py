"""Where a vector's nodes lie in log variance, at each resolution.

The trapezoid rule converges spectrally on Gaussians: at spacing d the mass of a step is off by
2 exp(-2π² sigma² / d²), so d can exceed sigma. The nodes are evenly spaced and far more than are
needed, as the filter visits only those that hold its mass. No return enters their placing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.simd.lanes import lane_count
from core.families.sv.filter.inputs import Vectors

_SPREAD = 5.0  # a regime covers this many of its long-run sds on either side of its level
_WIDEST = 10.0  # the returns keep h within such a range, however far it could wander without them
_GRID_RANGES = 8  # the grid has room for this many ranges, for an outlier to pull h into
_HUGE = 1e12  # an h beyond this overflows either way, and no index may come from an infinity
_WHOLE_ROWS = 2 * lane_count(np.float32)


@dataclass(frozen=True)
class Resolution:
    sigmas: float  # the spacing that the step of h asks for, in the least sigma
    spacing: float  # and that the density of a return asks for
    budget: int  # the most nodes across the range of h: it bounds the cost of a tiny sigma
    cutoff: float  # a node's share of the mass, or a step's relative density, that counts as none
    reach: float  # how far the grid may extend on either side
    cost: float  # nominal nanoseconds for a day of one regime

    @property
    def fits_single_precision(self) -> bool:
        return self.cutoff**2 > float(np.finfo(np.float32).tiny)


# Stored fits hold these names, so a new setting needs a new name.
RESOLUTIONS = {
    "grid1": Resolution(1.4, 0.8, 120, 1e-9, 60.0, 55.0),
    "grid2": Resolution(1.2, 0.55, 184, 1e-16, 60.0, 95.0),
    "grid3": Resolution(1.0, 0.4, 280, 1e-50, 120.0, 500.0),
    "grid4": Resolution(0.8, 0.28, 440, 1e-140, 240.0, 2000.0),
    "grid5": Resolution(0.6, 0.18, 800, 1e-250, 480.0, 8000.0),
}


class Grids(NamedTuple):
    """For B vectors. Node j is at anchor + (j - nodes / 2) spacing."""

    anchor: Floats  # (B,)
    spacing: Floats  # (B,)
    nodes: Ints  # (B,)
    # Counted in nodes, regime k steps from j to shift + rho j, give or take sd, and within band.
    shift: Floats  # (B, K)
    sd: Floats  # (B, K)
    band: Floats  # (B, K)
    slots: Ints  # (B, K) rows of lanes that hold one node's steps, a power of two
    cutoff: float
    radius: float  # in sds, where a Gaussian falls to the cutoff

    def log_variances(self, b: int) -> Floats:
        """(nodes,): h at each node."""
        return self.anchor[b] + (np.arange(self.nodes[b]) - self.nodes[b] // 2) * self.spacing[b]


def place(
    vectors: Vectors, sharpness: Floats, centre: float, resolution: Resolution, lanes: int
) -> Grids:
    """`centre` is the log of the pre-sample variance.

    `sharpness` (B,) is how many times faster than a normal's the density of a return falls in h.
    """
    radius = math.sqrt(-2 * math.log(resolution.cutoff))
    with np.errstate(over="ignore"):
        level, sd = vectors.long_run()
    level = np.clip(level, -_HUGE, _HUGE)
    low, high = (level - _SPREAD * sd).min(axis=1), (level + _SPREAD * sd).max(axis=1)
    extent = np.minimum(high - low, _WIDEST * np.maximum(vectors.sigma.max(axis=1), 1.0))
    for_steps = np.maximum(resolution.sigmas * vectors.sigma.min(axis=1), 1e-9)
    for_returns = resolution.spacing / sharpness
    least = np.minimum(extent / resolution.budget, for_returns)
    spacing = np.maximum(1 / np.hypot(1 / for_steps, 1 / for_returns), least)

    wanted = np.minimum(_GRID_RANGES * resolution.budget, 2 * resolution.reach / spacing)
    nodes = _WHOLE_ROWS * np.ceil(wanted / _WHOLE_ROWS).astype(np.int64)
    # As near to the data as the start of h has any mass.
    far = (radius - 1) * sd
    anchor = np.clip(centre, (level - far).min(axis=1), (level + far).max(axis=1))
    room = 1 - vectors.rho
    drift = np.clip(vectors.omega - room * anchor[:, None], -_HUGE, _HUGE) / spacing[:, None]
    step = vectors.sigma / spacing[:, None]
    band = np.maximum(radius * step, 2.0)
    touched = np.minimum(np.ceil((2 * band + 2) / lanes) + 1, nodes[:, None] / lanes)
    slots = 2 ** np.ceil(np.log2(touched)).astype(np.int64)
    shift = drift + room * (nodes[:, None] // 2)
    return Grids(anchor, spacing, nodes, shift, step, band, slots, resolution.cutoff, radius)
