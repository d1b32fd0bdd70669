"""Expectations over an innovation u, by quadrature on each side of zero."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Floats
from core.distributions.distribution import Distribution

# Panels in the log of the distance from a break: narrow where a light tail falls away.
_EDGES = np.concatenate(
    [np.arange(-60, -6, 3), np.arange(-6, -1), np.arange(-1, 3, 0.125), np.arange(3, 60.1, 1.5)]
)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_HALF_WIDTHS = np.diff(_EDGES)[:, None] / 2
_LOGS = (_EDGES[:-1, None] + _HALF_WIDTHS * (1 + _POINTS)).ravel()
_LOG_WEIGHTS = (_HALF_WIDTHS * _WEIGHTS).ravel()
_FAR = float(np.exp(_EDGES[-1]))


@dataclass(frozen=True)
class Side:
    """The distribution of |u| where u has one sign: nodes, their masses, and the power tail past
    them."""

    sizes: Floats
    masses: Floats
    far_density: float
    limit: float

    def moment(self, order: int) -> float:
        """E[|u|^order; this side]."""
        if order >= self.limit:
            return np.inf
        tail = self.far_density * _FAR ** (order + 1) / (self.limit - order)
        return float(self.masses @ self.sizes**order + tail)


def sides(distribution: Distribution) -> tuple[Side, Side]:
    """The side of rises, then that of falls."""
    return _side(distribution, 1.0), _side(distribution, -1.0)


def _side(distribution: Distribution, sign: float) -> Side:
    centre, spread = distribution.standardisation
    # A skewed density has a kink at its mode, so the panels start afresh there.
    kink = max(-sign * float(centre / spread), 0.0)
    sizes, widths = kink + np.exp(_LOGS), np.exp(_LOGS) * _LOG_WEIGHTS
    if kink > 0:
        share = special.expit(_LOGS)
        sizes = np.append(sizes, kink * share)
        widths = np.append(widths, kink * share * special.expit(-_LOGS) * _LOG_WEIGHTS)
    density = np.exp(distribution.log_pdf(sign * np.append(sizes, _FAR)))
    return Side(sizes, density[:-1] * widths, density[-1], float(distribution.base.moment_limit()))
