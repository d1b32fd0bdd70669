"""The surrogate correction: what a coarse log likelihood lacks, as a quadratic in z.

Most of the gap to the fine likelihood is smooth in the parameters. Adding its regression makes
the surrogate about as good as the next resolution, at a third of that one's cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats

_POINTS_PER_TERM = 8  # with fewer, the regression would add more noise than it removes
_WIDEST_GAP = 15.0  # from the median, so that a few wild ones do not set the fit
_REACH = 3  # in sds. A coordinate levels off here, so that a far point has little leverage


@dataclass(frozen=True)
class SurrogateCorrection:
    """c(z) = u' curvature u + slopes' u, for u the standardised and bounded z."""

    centre: Floats  # (D,)
    scale: Floats  # (D,)
    slopes: Floats  # (D,)
    curvature: Floats  # (D, D)
    limits: tuple[float, float] = (-np.inf, np.inf)  # of c, so that no unseen mode is shut out

    def __call__(self, z: Floats) -> Floats:
        """c (N,) at z (N, D)."""
        u = _bounded(z, self.centre, self.scale)
        return ((u @ self.curvature + self.slopes) * u).sum(axis=1).clip(*self.limits)


def fit_correction(z: Floats, gaps: Floats) -> SurrogateCorrection | None:
    """Ridge regression of the gaps (N,) on z (N, D), up to a constant.

    With few points the cross terms are left out, and with fewer still the answer is None.
    """
    z, gaps, size = z[np.isfinite(gaps)], gaps[np.isfinite(gaps)], z.shape[1]
    rows, columns = np.triu_indices(size)
    if len(z) < _POINTS_PER_TERM * (size + len(rows)):
        rows = columns = np.arange(size)
    if len(z) < _POINTS_PER_TERM * (size + len(rows)):
        return None
    centre, scale = z.mean(axis=0), z.std(axis=0) + 1e-12
    u = _bounded(z, centre, scale)
    terms = np.hstack([u, u[:, rows] * u[:, columns]])
    terms -= terms.mean(axis=0)
    gaps = np.clip(gaps - np.median(gaps), -_WIDEST_GAP, _WIDEST_GAP)
    coefficients = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ gaps)
    curvature = np.zeros((size, size))
    curvature[rows, columns] = coefficients[size:]
    correction = SurrogateCorrection(centre, scale, coefficients[:size].astype(float), curvature)
    fitted = correction(z)
    return replace(correction, limits=(fitted.min(), fitted.max()))


def _bounded(z: Floats, centre: Floats, scale: Floats) -> Floats:
    return _REACH * np.tanh((z - centre) / (_REACH * scale))
