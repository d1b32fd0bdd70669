"""The cdf of an innovation from a table, as the PIT needs it at every node of every day.

Each side's log tail is a cubic Hermite spline in x = √|u| / (√|u| + 2), which crowds the knots
at zero, where a GED has its cusp, and reaches any outlier.
"""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.model.layout import Layout

_KNOTS = 256


def tabulate_tails(layout: Layout, theta: Floats) -> Floats:
    """For one vector: (K, side, knot, 2), the log of the tail and its slope from knot to knot."""
    x = np.arange(_KNOTS) / _KNOTS
    root = 2 * x / (1 - x)
    u, stretch = root**2, 4 * root / (1 - x) ** 2 / _KNOTS
    table = np.empty((layout.model.regimes, 2, _KNOTS, 2))
    for k in range(layout.model.regimes):
        distribution = layout.distribution(theta, k)
        # The upper tail is the lower one of the mirrored distribution.
        for side, lower in enumerate((distribution, distribution.mirrored())):
            with np.errstate(all="ignore"):
                tail = lower.cdf(-u)
                hazard = np.exp(lower.log_pdf(-u)) / tail
            table[k, side, :, 0] = np.log(np.maximum(tail, 1e-300))
            table[k, side, :, 1] = np.where(tail > 1e-300, -hazard * stretch, 0.0)
    return table


@inline
def cdf(tails: Floats, k: int, u: float) -> float:
    root, side = math.sqrt(abs(u)), int(u > 0)
    position = _KNOTS * root / (root + 2)
    position = position if position < _KNOTS - 1 else _KNOTS - 1.0
    knot = min(int(position), _KNOTS - 2)
    s, left, slope = position - knot, tails[k, side, knot, 0], tails[k, side, knot, 1]
    rise = tails[k, side, knot + 1, 0] - left
    bend = (1 - s) * (slope - rise) - s * (tails[k, side, knot + 1, 1] - rise)
    tail = math.exp(left + s * (rise + (1 - s) * bend))
    return 1 - tail if side else tail
