"""Turning weighted points into unweighted ones, each island from its own."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.estimation.mcmc.moves import LIKELIHOOD

ISLANDS = 4  # row n of a population belongs to island n mod 4
_UNEVEN = 3.0  # a range of log weights at which the sample may have missed a tail


def resample(log_weights: Floats, rng: Generator) -> Ints:
    """Systematic, and in order. An island with no live point borrows from all."""
    size = len(log_weights) // ISLANDS
    chosen = []
    for own in np.arange(len(log_weights)).reshape(size, ISLANDS).T:
        pool = own if np.isfinite(log_weights[own]).any() else np.arange(len(log_weights))
        edges = np.exp(log_weights[pool] - log_weights[pool].max()).cumsum()
        marks = (np.arange(size) + rng.random()) / size * edges[-1]
        chosen.append(pool[np.minimum(np.searchsorted(edges, marks, "right"), len(pool) - 1)])
    return np.column_stack(chosen).ravel()


def reweighted(record: Floats, finer: Floats, rng: Generator) -> Floats | None:
    """A record (walkers, draws, columns) as a sample under the log likelihoods `finer`.

    Repeated draws stand side by side, where the ESS sees them. None if the weights are too uneven.
    """
    points = np.dstack([record, finer - record[..., LIKELIHOOD]])
    if not np.ptp(points[..., -1]) < _UNEVEN:
        return None
    points[..., :-1][..., LIKELIHOOD] = finer
    by_island = points.reshape(-1, ISLANDS, *points.shape[1:]).swapaxes(1, 2)
    rows = by_island.reshape(-1, points.shape[2])
    rows = rows[resample(rows[:, -1], rng)]
    return rows.reshape(by_island.shape).swapaxes(1, 2).reshape(points.shape)[..., :-1]
