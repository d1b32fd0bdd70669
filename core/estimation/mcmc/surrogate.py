"""What a coarse likelihood lacks, as a quadratic in z.

Most of the gap to the fine likelihood is smooth in the parameters. Adding its regression makes
the surrogate about as good as the next rung, at a third of that rung's cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats

_POINTS_A_TERM = 8
_WIDEST_GAP = 15.0  # from the median, so that a few wild ones do not set the fit


@dataclass(frozen=True)
class Tilt:
    centre: Floats
    scale: Floats
    slopes: Floats
    curvature: Floats
    limits: tuple[float, float] = (-np.inf, np.inf)  # so that no unseen mode is shut out

    def __call__(self, z: Floats) -> Floats:
        u = _bounded(z, self.centre, self.scale)
        return ((u @ self.curvature + self.slopes) * u).sum(axis=1).clip(*self.limits)


def fit_tilt(z: Floats, gaps: Floats) -> Tilt | None:
    """By ridge regression, up to a constant. None if the points are too few."""
    z, gaps, size = z[np.isfinite(gaps)], gaps[np.isfinite(gaps)], z.shape[1]
    rows, columns = np.triu_indices(size)
    if len(z) < _POINTS_A_TERM * (size + len(rows)):
        rows = columns = np.arange(size)
    if len(z) < _POINTS_A_TERM * (size + len(rows)):
        return None
    centre, scale = z.mean(axis=0), z.std(axis=0) + 1e-12
    u = _bounded(z, centre, scale)
    terms = np.hstack([u, u[:, rows] * u[:, columns]])
    terms -= terms.mean(axis=0)
    gaps = np.clip(gaps - np.median(gaps), -_WIDEST_GAP, _WIDEST_GAP)
    found = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ gaps)
    curvature = np.zeros((size, size))
    curvature[rows, columns] = found[size:]
    tilt = Tilt(centre, scale, found[:size].astype(float), curvature)
    seen = tilt(z)
    return replace(tilt, limits=(seen.min(), seen.max()))


def _bounded(z: Floats, centre: Floats, scale: Floats) -> Floats:
    """So that a far point has little leverage."""
    return 3 * np.tanh((z - centre) / (3 * scale))
