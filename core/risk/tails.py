"""VaR and ES of simulated returns, with their standard errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints

_REACH = 2.0  # how many sds of the weight beyond a quantile measure the density on each side
_PROBE = 32  # one value in so many finds a bound that spares sorting most of the rest


@dataclass(frozen=True)
class Risk:
    """Positive losses. NaN stands for a figure that the paths cannot give."""

    level: float
    var: float
    es: float
    var_se: float = 0.0
    es_se: float = 0.0


class Draws(NamedTuple):
    """The posterior sample behind some paths."""

    vector: Ints  # the draw that each path followed
    ess: float


def sample_risks(
    returns: Floats,
    levels: Sequence[float],
    weights: Floats | None = None,
    draws: Draws | None = None,
) -> list[Risk]:
    """From n independent paths, whose importance weights have the expectation 1.

    The VaR is the loss beyond which the weights sum to n (1 - level), and the ES adds the weighted
    excess over it, divided by that sum. A return that overflowed counts as the worst of losses, so
    it never lowers a VaR. Given `draws`, the errors include that of a finite posterior sample.
    """
    count = len(returns)
    weights = np.ones(count) if weights is None else weights
    if not np.isfinite(returns).all():
        returns = np.where(np.isfinite(returns), returns, -np.inf)
    worst = _lowest(returns, weights, 1 - min(levels))
    tail = _Tail(count, -returns[worst], weights[worst], worst, draws)
    with np.errstate(all="ignore"):
        return [tail.risk(level) for level in levels]


def _lowest(values: Floats, weights: Floats, share: float) -> Ints:
    """The places of the lowest values, rising: that share of the weight, and enough beyond it to
    measure the density."""
    probe = np.argsort(values[: len(values) // _PROBE + 1])
    rank = int(np.searchsorted(weights[probe].cumsum(), 1.3 * share * len(probe))) + 16
    low = np.flatnonzero(values <= values[probe[min(rank, len(probe) - 1)]])
    kept = weights[low]
    if kept.sum() <= share * len(values) + _REACH * math.sqrt(kept @ kept) + 2 * kept.max():
        return np.argsort(values)
    return low[np.argsort(values[low])]


class _Tail:
    """The largest of `count` losses, falling, with their weights and the numbers of their paths."""

    def __init__(
        self, count: int, losses: Floats, weights: Floats, paths: Ints, draws: Draws | None
    ) -> None:
        self.count, self.losses, self.weights, self.sums = count, losses, weights, weights.cumsum()
        self.pairs = 0.0  # of two paths of the same draw
        if draws is not None:
            each = np.bincount(draws.vector)
            self.pairs = float(each @ (each - 1.0)) if len(each) > 1 else 0.0
            self.vector, self.ess = draws.vector[paths], draws.ess

    def risk(self, level: float) -> Risk:
        beyond, losses = self.count * (1 - level), self.losses
        rank = int(np.searchsorted(self.sums, beyond + 1e-6, side="right"))
        if beyond < 1 or rank >= len(losses):
            return Risk(level, math.nan, math.nan, math.nan, math.nan)
        var, hits = losses[rank], self.weights[: rank + 1]
        reach = _REACH * math.sqrt(self._variance(hits))
        above, below = np.searchsorted(self.sums, [beyond - reach, beyond + reach], side="right")
        above, below = max(min(above, rank - 1), 0), min(max(below, rank + 1), len(losses) - 1)
        slope = (losses[above] - losses[below]) / (self.sums[below] - self.sums[above])
        excess = hits * (losses[: rank + 1] - var)
        errors = slope * self._error(hits), self._error(excess) / beyond
        figures = var, var + excess.sum() / beyond, *errors
        return Risk(level, *(float(x) if np.isfinite(x) else math.nan for x in figures))

    def _variance(self, influence: Floats) -> float:
        """Of the sum of one value for each path, which is 0 for all paths but the first few."""
        return max(influence @ influence - influence.sum() ** 2 / self.count, 0.0)

    def _error(self, influence: Floats) -> float:
        """The sd of that sum, with the posterior sample's part.

        A draw's mean influence varies as much as two of its paths covary, and dividing that
        variance by the effective number of draws gives the squared error of the mean.
        """
        variance = self._variance(influence)
        if self.pairs:
            sums, mean = np.bincount(self.vector[: len(influence)], influence), influence.sum()
            between = (sums @ sums - influence @ influence) / self.pairs - (mean / self.count) ** 2
            variance += max(between, 0.0) * self.count**2 / self.ess
        return np.sqrt(variance)
