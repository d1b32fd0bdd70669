"""Asymmetric dynamic conditional correlation (Cappiello, Engle and Sheppard, 2006).

    Q[t+1] - S = a (z z' - S) + g (n n' - N) + b (Q[t] - S)

z are a day's normal scores, n are their falls, S is the long-run correlation and N is the mean of
n n'. The correlation is Q scaled to a unit diagonal. On a day that one of a pair lacks, both of the
pair's terms in brackets are 0, so that its correlation only reverts towards S.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from core.arrays import Floats, Ints
from core.portfolio.correlation import market_weights, split_missing

# The composite likelihood sums over so many pairs at most. More hardly move three parameters.
_MOST_PAIRS = 120
# The pairs are scored by a t density with these degrees of freedom, so that no one day decides.
_ROBUST_NU = 10.0
# An asset's falls are those in the market's direction. Below this correlation with the market the
# direction is in doubt, and the asymmetry fades out, so that similar assets are treated alike.
_CLEAR_LOADING = 0.2
_MOST_CORRELATION = 0.9999  # keeps the density of two equal series finite
# The search is over a / (1 - b), the share of the rest that g / 2 takes, and log(1 - b).
_START, _BOUNDS = (0.4, 0.3, -3.5), ((0.0, 0.95), (0.0, 0.8), (-5.5, -1.5))


class DccParameters(NamedTuple):
    a: float
    g: float
    b: float


@dataclass(frozen=True)
class Dcc:
    """The long-run terms of the recursion. Matrices are (assets, assets)."""

    target: Floats  # S
    mean_falls: Floats  # N
    market: Floats  # (assets,), the first principal component of S
    direction: Floats  # (assets,): 1 for an asset that falls with the market, -1 for one that rises

    @classmethod
    def of(cls, scores: Floats, target: Floats) -> Self:
        """From the scores (days, assets) of the estimation window, and their correlation."""
        market = market_weights(target)
        loadings = target @ market / np.sqrt(market @ target @ market)
        direction = np.clip(loadings / _CLEAR_LOADING, -1.0, 1.0)
        z, present = split_missing(scores)
        falls = _falls(z, direction)
        return cls(target, falls.T @ falls / np.maximum(present.T @ present, 1), market, direction)

    def advance(self, q: Floats, scores: Floats, parameters: DccParameters) -> Floats:
        """Q for the day after `scores` (days, assets), given Q for their first day."""
        a, g, b = parameters
        z, present = split_missing(scores)
        weights = b ** np.arange(len(z))[::-1, None]
        falls = _falls(z, self.direction)
        news = a * (weights * z).T @ z + g * (weights * falls).T @ falls
        news -= ((weights * present).T @ present) * (a * self.target + g * self.mean_falls)
        return self.target + news + b ** len(z) * (q - self.target)


class Pairs:
    """The same recursion on a sample of the pairs, day by day. Arrays are (pairs, days)."""

    def __init__(self, scores: Floats, dcc: Dcc) -> None:
        z, present = (np.ascontiguousarray(x.T) for x in split_missing(scores))
        first, second = _choose_pairs(present)
        self.first, self.second = z[first], z[second]
        self.present = present[first] * present[second]
        # Each asset's own term, once, and then each pair's.
        assets, places = np.unique([first, second], return_inverse=True)
        self._own, self._assets = places.reshape(2, -1), len(assets)
        i, j = np.r_[assets, first], np.r_[assets, second]
        falls, both = _falls(z.T, dcc.direction).T, present[i] * present[j]
        self._target = dcc.target[i, j][:, None]
        self._news = z[i] * z[j] - both * self._target
        self._fall_news = falls[i] * falls[j] - both * dcc.mean_falls[i, j][:, None]

    def correlations(self, parameters: DccParameters) -> Floats:
        """Each day's, given the days before it."""
        from scipy import signal  # it imports scipy.stats, which would slow every start by 0.7 s

        a, g, b = parameters
        q = self._target + signal.lfilter([0, 1], [1, -b], a * self._news + g * self._fall_news)
        inverse_sd = 1 / np.sqrt(np.maximum(q[: self._assets], np.finfo(float).eps))
        correlations = q[self._assets :] * inverse_sd[self._own[0]] * inverse_sd[self._own[1]]
        return np.clip(correlations, -_MOST_CORRELATION, _MOST_CORRELATION)

    def estimate(self) -> DccParameters:
        """By composite likelihood (Pakel, Shephard, Sheppard and Engle, 2021)."""
        if not self.present.any():
            return DccParameters(0.0, 0.0, 0.0)
        squares, products = self.first**2 + self.second**2, 2 * self.first * self.second

        def loss(point: Floats) -> float:
            r = self.correlations(_parameters(point))
            determinant = 1 - r * r
            distance = (squares - r * products) / (determinant * (_ROBUST_NU - 2))
            losses = np.log(determinant) + (_ROBUST_NU + 2) * np.log1p(distance)
            return float(np.vdot(losses, self.present) / len(r))

        options = {"ftol": 1e-6, "eps": 1e-6}  # well within the parameters' sampling error
        return _parameters(optimize.minimize(loss, _START, bounds=_BOUNDS, options=options).x)


def _parameters(point: Floats) -> DccParameters:
    """Any point within the bounds has a + g / 2 + b below 1."""
    share, share_of_rest, log_reversion = map(float, point)
    reversion = float(np.exp(log_reversion))
    g = 2 * share_of_rest * (1 - share) * reversion
    return DccParameters(share * reversion, g, 1 - reversion)


def _falls(z: Floats, direction: Floats) -> Floats:
    """min(z, 0) for a direction of 1, and max(z, 0) for -1."""
    return (z - direction * np.abs(z)) / 2


def _choose_pairs(present: Floats) -> Ints:
    """(2, pairs): all of them, or a fixed random sample. `present` is (assets, days)."""
    assets = len(present)
    if assets * (assets - 1) // 2 <= _MOST_PAIRS:
        return np.array(list(combinations(range(assets), 2)), np.int64).reshape(-1, 2).T
    rng = np.random.default_rng(0)
    first = np.resize(rng.permutation(assets), _MOST_PAIRS)
    return np.array([first, (first + rng.integers(1, assets, _MOST_PAIRS)) % assets])
