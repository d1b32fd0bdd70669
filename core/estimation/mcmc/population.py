"""A population of points, as one array, and its resampling.

A population is (N, D + 3). Each row has a point z in the unconstrained coordinates of `Space`,
and then three log densities at it. Draws of walkers are (walkers, draws, D + 3), with the same
columns. A row's index also puts it in two groups, so rows are never reordered:

- row n is in *half* n mod 2, and each half has its own proposal (`proposal/cross_fitted.py`);
- row n is on *island* n mod 4. Islands resample apart (Vergé et al., 2015), so chains that come
  from different islands check each other, although their proposals couple them.
"""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints

Z, PRIOR, LIKELIHOOD, PROPOSAL = slice(0, -3), -3, -2, -1
DENSITY_COLUMNS = 3
ISLANDS = 4  # one for each of the default chains
# Past this range of log weights, the draws may have missed a tail of the new distribution.
_WIDEST_LOG_WEIGHTS = 3.0


def pooled(draws: Floats) -> Floats:
    """Draws (walkers or chains, n, columns) as one population."""
    return draws.reshape(-1, draws.shape[-1])


def resample(log_weights: Floats, rng: Generator) -> Ints:
    """The rows (N,) that systematic resampling keeps, within each island and in their order.

    An island whose weights are all zero takes its points from the whole population.
    """
    size = len(log_weights) // ISLANDS
    chosen = []
    for island in np.arange(len(log_weights)).reshape(size, ISLANDS).T:
        pool = island if np.isfinite(log_weights[island]).any() else np.arange(len(log_weights))
        edges = np.exp(log_weights[pool] - log_weights[pool].max()).cumsum()
        marks = (np.arange(size) + rng.random()) / size * edges[-1]
        chosen.append(pool[np.minimum(np.searchsorted(edges, marks, "right"), len(pool) - 1)])
    return np.column_stack(chosen).ravel()


def reweighted(draws: Floats, log_likelihood: Floats, rng: Generator) -> Floats | None:
    """Draws (walkers, n, columns), resampled to follow another log likelihood (walkers, n).

    The weights are the ratio of the new likelihood to the old. Copies of a draw stand side by
    side, so the ESS accounts for them. Returns None if the weights are too uneven to trust.
    """
    points = np.dstack([draws, log_likelihood - draws[..., LIKELIHOOD]])
    if not np.ptp(points[..., -1]) < _WIDEST_LOG_WEIGHTS:
        return None
    points[..., :-1][..., LIKELIHOOD] = log_likelihood
    by_island = points.reshape(-1, ISLANDS, *points.shape[1:]).swapaxes(1, 2)
    rows = pooled(by_island)
    rows = rows[resample(rows[:, -1], rng)]
    return rows.reshape(by_island.shape).swapaxes(1, 2).reshape(points.shape)[..., :-1]
