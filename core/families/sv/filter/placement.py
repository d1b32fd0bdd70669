"""Where a vector's nodes lie in log variance, at each resolution.

The trapezoid rule converges very fast on a Gaussian. At spacing d, the mass of a step with sd s is
off by 2 exp(-2π² s² / d²), so d can exceed s. Here s is sigma, or sigma √(1 - leverage²).

The nodes are evenly spaced, and there are far more than a day needs, as the filter visits only
those that hold its mass. No return enters their placing, so a later day changes no earlier figure.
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
_LEAST_SPACING = 1e-9  # keeps 1 / spacing finite where sigma is next to zero
_NODE_MULTIPLE = 2 * lane_count(np.float32)  # so that each half of a grid is whole blocks
LEAST_BAND = 2.0  # in nodes: how far the weights of a step that is narrower than the spacing go


@dataclass(frozen=True)
class Resolution:
    """How finely h is integrated. The spacing is below both of those that it asks for."""

    sigmas: float  # the spacing that the step of h asks for, as a multiple of its least sd
    spacing: float  # the spacing that the density of a normal return asks for
    budget: int  # the most nodes across the range of h: it bounds the cost of a tiny sigma
    cutoff: float  # a node's share of the mass, or a step's relative density, that counts as none
    reach: float  # how far in h the grid may extend on either side
    cost: float  # nominal nanoseconds for a day of one regime

    @property
    def fits_single_precision(self) -> bool:
        """Whether the least mass times the least weight of a step is a normal float32."""
        return self.cutoff**2 > float(np.finfo(np.float32).tiny)


# Each is finer than the last in every respect, so that their gap measures the error, which
# docs/sv.md lists. Stored fits hold these names, so a new setting needs a new name.
RESOLUTIONS = {
    "grid1": Resolution(sigmas=1.4, spacing=0.8, budget=120, cutoff=1e-9, reach=60, cost=55),
    "grid2": Resolution(sigmas=1.2, spacing=0.55, budget=184, cutoff=1e-16, reach=60, cost=95),
    "grid3": Resolution(sigmas=1.0, spacing=0.4, budget=280, cutoff=1e-50, reach=120, cost=500),
    "grid4": Resolution(sigmas=0.8, spacing=0.28, budget=440, cutoff=1e-140, reach=240, cost=2000),
    "grid5": Resolution(sigmas=0.6, spacing=0.18, budget=800, cutoff=1e-250, reach=480, cost=8000),
}


class Grids(NamedTuple):
    """For B vectors. Node j is at h = anchor + (j - nodes / 2) spacing."""

    anchor: Floats  # (B,)
    spacing: Floats  # (B,)
    nodes: Ints  # (B,)
    # Counted in nodes, regime k steps from j to a Gaussian around shift + rho j, leverage aside.
    shift: Floats  # (B, K)
    sd: Floats  # (B, K) of that Gaussian, given the last day's u
    sigma: Floats  # (B, K) its sd where there is no such u, as on the first day
    band: Floats  # (B, K) the distance from its mean beyond which it has no weight
    slots: Ints  # (B, K) blocks of the table that hold one node's step, a power of two
    cutoff: float
    radius: float  # in sds, where a Gaussian falls to the cutoff

    def log_variances(self, vectors: Ints, nodes: Ints) -> Floats:
        """h at the nodes (n, C) of the vectors (n,)."""
        b = vectors[:, None]
        return self.anchor[b] + (nodes - self.nodes[b] // 2) * self.spacing[b]


def place(
    vectors: Vectors, sharpness: Floats, centre: float, resolution: Resolution, lanes: int
) -> Grids:
    """`sharpness` (B,) is that of `Innovations`, and `centre` the log of the pre-sample
    variance."""
    radius = math.sqrt(-2 * math.log(resolution.cutoff))
    with np.errstate(over="ignore"):
        level, long_run_sd = vectors.long_run()
    level = np.clip(level, -_HUGE, _HUGE)
    spacing = _spacing(vectors, level, long_run_sd, sharpness, resolution)
    wanted = np.minimum(_GRID_RANGES * resolution.budget, 2 * resolution.reach / spacing)
    nodes = _NODE_MULTIPLE * np.ceil(wanted / _NODE_MULTIPLE).astype(np.int64)
    # As near to the data as the start of h has any mass.
    far = (radius - 1) * long_run_sd
    anchor = np.clip(centre, (level - far).min(axis=1), (level + far).max(axis=1))

    reversion = 1 - vectors.rho
    drift = np.clip(vectors.omega - reversion * anchor[:, None], -_HUGE, _HUGE) / spacing[:, None]
    shift = drift + reversion * (nodes[:, None] // 2)
    sd, sigma = vectors.conditional_sigma() / spacing[:, None], vectors.sigma / spacing[:, None]
    band = np.maximum(radius * sd, LEAST_BAND)
    # The blocks that a band can touch, with a node's margin on each side and at any alignment.
    touched = np.minimum(np.ceil((2 * band + 2) / lanes) + 1, nodes[:, None] / lanes)
    slots = 2 ** np.ceil(np.log2(touched)).astype(np.int64)
    return Grids(anchor, spacing, nodes, shift, sd, sigma, band, slots, resolution.cutoff, radius)


def _spacing(
    vectors: Vectors, level: Floats, sd: Floats, sharpness: Floats, resolution: Resolution
) -> Floats:
    """(B,): fine enough for the step and for the returns, as far as the budget allows."""
    low, high = (level - _SPREAD * sd).min(axis=1), (level + _SPREAD * sd).max(axis=1)
    extent = np.minimum(high - low, _WIDEST * np.maximum(vectors.sigma.max(axis=1), 1.0))
    narrowest = vectors.conditional_sigma().min(axis=1)
    for_steps = np.maximum(resolution.sigmas * narrowest, _LEAST_SPACING)
    for_returns = resolution.spacing / sharpness
    least = np.minimum(extent / resolution.budget, for_returns)
    return np.maximum(1 / np.hypot(1 / for_steps, 1 / for_returns), least)
