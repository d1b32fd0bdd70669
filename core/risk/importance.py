"""Importance sampling of the shocks that make large losses.

A path's shocks are given by their quantiles q, which are uniform under the model. Dividing the odds
q / (1 - q) by a factor c moves them towards 0, and gives them the density c / (1 + (c - 1) q)². A
large loss over several days comes from a run of poor days, or from one large shock and the
volatility that follows it, so paths are drawn from a mixture of both. A path's weight is the
inverse of that mixture's density. Some paths are left as the model draws them, which bounds the
weights (Hesterberg, 1995).

The constants were chosen on ten posteriors of a skewed two-regime model, for currencies, stocks and
commodities. There one path is worth 8 or more plain ones to the ten-day ES at 97.5%.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from core.arrays import Floats

# The shares of the paths that are plain, that drift a little, and that drift far.
_SHARES = np.array([0.15, 0.4, 0.45])
_DRIFTS, _DRIFT_DAYS = np.array([1.0, 1.3, 3.0]), 10  # their factors c, for so many days
# The factors of large shocks, and how many of each a drifting path has on average. The last is a
# gain, which raises the volatility too.
_SHOCKS = np.array([40.0, 3000.0, 1 / 500])
_SHOCKS_PER_PATH = np.array([0.6, 0.25, 0.1])
_LEAST_DAYS = 3  # a shorter path has fewer large shocks, or it would have no ordinary day
# For the loss of a single day: the factors, and their shares.
_ONE_DAY, _ONE_DAY_SHARES = np.array([1.0, 25.0, 1000.0]), np.array([0.15, 0.65, 0.2])
_EDGE = 2.0**-53  # the nearest that 1 - q can come to 1


def draw_days(rng: Generator, days: int, paths: int) -> tuple[Floats, Floats]:
    """Quantiles and weights, each (days, paths). A day's weight is that of the days up to it."""
    drifts = _DRIFTS ** math.sqrt(_DRIFT_DAYS / days)
    chances = _SHOCKS_PER_PATH / max(days, _LEAST_DAYS)
    kind = rng.choice(len(_SHARES), paths, p=_SHARES)
    factors = np.tile(drifts[kind], (days, 1))
    struck = np.flatnonzero(rng.random((days, paths)) < chances.sum() * (kind > 0))
    factors.flat[struck] = rng.choice(_SHOCKS, len(struck), p=chances / chances.sum())
    q = _shifted(rng, factors)
    of_shocks, density = _density(q, _SHOCKS, chances), np.full(q.shape, _SHARES[0])
    for share, drift in zip(_SHARES[1:], drifts[1:], strict=True):
        by_day = _density(q, [drift], [1 - chances.sum()])
        by_day += of_shocks
        by_day[0] *= share
        density += accumulate(np.multiply, by_day)
    return q, np.reciprocal(density, out=density)


def draw_plain_days(rng: Generator, days: int, paths: int) -> tuple[Floats, Floats]:
    """As `draw_days`, but as the model draws them, so that every weight is 1."""
    return rng.random((days, paths)).clip(_EDGE), np.ones((days, paths))


def draw_one_day(rng: Generator, paths: int) -> tuple[Floats, Floats]:
    """Quantiles and weights, each (paths,), for the loss of a single day."""
    q = _shifted(rng, rng.choice(_ONE_DAY, paths, p=_ONE_DAY_SHARES))
    return q, 1 / _density(q, _ONE_DAY, _ONE_DAY_SHARES)


def accumulate(operation: np.ufunc, by_day: Floats) -> Floats:
    """Running sums or products of (days, paths), in place. NumPy's own go down one column at a
    time, which takes five times as long."""
    for earlier, later in pairwise(by_day):
        operation(earlier, later, out=later)
    return by_day


def _shifted(rng: Generator, factors: Floats) -> Floats:
    uniforms = rng.random(factors.shape)
    q = 1 - uniforms
    q *= factors
    q += uniforms
    return np.divide(uniforms, q, out=q).clip(_EDGE, 1 - _EDGE, out=q)


def _density(q: Floats, factors: ArrayLike, shares: ArrayLike) -> Floats:
    """Σ share c / (1 + (c - 1) q)², in place, as fresh arrays would double its time."""
    total, term = np.zeros(q.shape), np.empty(q.shape)
    for factor, share in np.broadcast(factors, shares):
        np.multiply(q, factor - 1, out=term)
        term += 1
        term *= term
        total += np.divide(share * factor, term, out=term)
    return total
