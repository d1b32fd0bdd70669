"""The cdf of an innovation from a table, as the PIT needs it at every node of every day.

Each side's log tail is a cubic Hermite spline in x = √|u| / (√|u| + 2), which crowds the knots
at zero, where a GED has its cusp, and reaches any outlier.
"""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.model.layout import Layout

_KNOTS = 256  # enough for an error near 1e-8 in the cdf
_LEAST_TAIL = 1e-300  # keeps the log of a tail finite
LOG_TAIL, SLOPE = range(2)  # the last axis of the table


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
            table[k, side, :, LOG_TAIL] = np.log(np.maximum(tail, _LEAST_TAIL))
            table[k, side, :, SLOPE] = np.where(tail > _LEAST_TAIL, -hazard * stretch, 0.0)
    return table


@inline
def cdf(tails: Floats, k: int, u: float) -> float:
    """P(U < u) in regime k, from the table of `tabulate_tails`."""
    root, side = math.sqrt(abs(u)), int(u > 0)
    position = _KNOTS * root / (root + 2)
    position = position if position < _KNOTS - 1 else _KNOTS - 1.0
    knot = min(int(position), _KNOTS - 2)
    s, left, slope = position - knot, tails[k, side, knot, LOG_TAIL], tails[k, side, knot, SLOPE]
    rise = tails[k, side, knot + 1, LOG_TAIL] - left
    bend = (1 - s) * (slope - rise) - s * (tails[k, side, knot + 1, SLOPE] - rise)
    tail = math.exp(left + s * (rise + (1 - s) * bend))
    return 1 - tail if side else tail
