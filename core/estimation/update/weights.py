"""Importance weights: how far they can be trusted, and resampling by them."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Floats, Ints

_LEAST_TAIL = 5  # weights, for a fit of two parameters
# Vehtari et al. shrink the shape towards a half, by this many pseudo-observations.
_PRIOR_SHAPE, _PRIOR_COUNT = 0.5, 10
_LEAST_GRID, _GRID_SCALE = 30, 3  # of Zhang and Stephens' quadrature


def ess_share(weights: Floats) -> float:
    """Kish's effective size of weights (M,), (Σ w)² / Σ w², as a share of M."""
    return float(weights.mean() ** 2 / np.mean(weights**2))


def pareto_shape(weights: Floats) -> float | None:
    """The shape k of a generalised Pareto distribution, fitted to the largest of the weights (M,).

    They have 1 / k finite moments, and above 0.7 their means are unreliable (Vehtari et al., 2024).
    The fit is that of Zhang and Stephens (2009). None where the tail is too short, or flat.
    """
    count = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    if count < _LEAST_TAIL:
        return None
    threshold, *tail = np.sort(weights)[-count - 1 :]
    excess = np.array(tail) - threshold
    quartile = excess[int(count / 4 + 0.5) - 1]
    if not quartile > 0:
        return None
    points = _LEAST_GRID + math.isqrt(count)
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[-1] + grid / (_GRID_SCALE * quartile)  # of -shape / scale
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    shape = np.log1p(-(special.softmax(profile) @ grid) * excess).mean()
    shape = (count * shape + _PRIOR_COUNT * _PRIOR_SHAPE) / (count + _PRIOR_COUNT)
    return float(shape) if np.isfinite(shape) else None


def systematic_copies(weights: Floats, count: int, rng: Generator) -> Ints:
    """How often (M,) systematic resampling takes each particle, in `count` draws.

    The caller keeps the particles' order. Copies then stand side by side, as a Markov chain's
    rejections do, and the effective sample size counts them as such.
    """
    edges = weights.cumsum()
    taken = np.minimum(np.floor(count * (edges / edges[-1]) + rng.random()), count)
    return np.diff(taken, prepend=0).astype(np.int64)
