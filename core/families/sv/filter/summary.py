"""What both filters report: the `series` table, and the predictive distribution."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model.filter import Predictive, Trace
from core.model.viterbi import path_from_pairs
from core.model.volatility import band, given_regime, room_for_band


class Summary(NamedTuple):
    """One vector's figures by day and regime, (T, K). Days after an overflow stay NaN."""

    predicted: Floats  # these three are the regime's probabilities
    filtered: Floats
    smoothed: Floats
    means: Floats  # of the return, given the regime
    squares: Floats  # E[exp(h); regime], given the days before
    below: Floats  # P(a return below the day's; regime), likewise
    log_density: Floats  # (T,)
    pairs: Floats  # (T, K, K): P(s[t-1] = i, s[t] = k | all days); the first day's is not used

    @classmethod
    def blank(cls, means: Floats) -> "Summary":
        predicted, filtered, smoothed, squares, below = np.full((5, *means.shape), np.nan)
        log_density, pairs = np.full(len(means), -np.inf), np.zeros((*means.shape, means.shape[1]))
        return cls(predicted, filtered, smoothed, means, squares, below, log_density, pairs)


def average(summaries: Iterable[Summary], count: int, days: int, centre: float) -> Trace:
    """The equal mixture of `count` vectors.

    Moments are taken about `centre`, which is near the mean, so that the variance loses no digits.
    """
    sums: list[Floats] = [np.zeros(())] * 7
    log_density, volatilities = np.array(-np.inf), room_for_band(count, days)
    for own, one in zip(volatilities, summaries, strict=True):
        first = one.predicted * (one.means - centre)
        second = first * (one.means - centre) + one.squares
        own[:] = _sd(first, second)
        parts = (one.predicted, one.filtered, one.smoothed, one.pairs, first, second, one.below)
        sums = [total + part for total, part in zip(sums, parts, strict=True)]
        log_density = np.logaddexp(log_density, one.log_density)
    predicted, filtered, smoothed, pairs, first, second, below = (total / count for total in sums)
    volatility = _sd(first, second)
    lower, upper = band(volatilities, volatility)
    return Trace(
        predicted=predicted,
        filtered=filtered,
        smoothed=smoothed,
        mean=centre + first.sum(axis=1),
        volatility=volatility,
        log_density=log_density - np.log(count),
        pit=np.minimum(below.sum(axis=1), 1.0),
        regime_volatility=given_regime(predicted, first, second),
        path=path_from_pairs(smoothed[0], pairs[1:]),
        volatility_lower=lower,
        volatility_upper=upper,
    )


def _sd(first: Floats, second: Floats) -> Floats:
    """(T,), from each regime's part (T, K) of the two moments."""
    return np.sqrt(np.maximum(second.sum(axis=1) - first.sum(axis=1) ** 2, 0.0))


def mixture(weights: Floats, log_variances: Floats, means: Floats) -> Predictive:
    """From C nodes h for each regime, (B, n, K, C), and the regimes' means (B, n, K)."""
    vectors, days, regimes, nodes = weights.shape
    shape = (vectors, days, regimes * nodes)
    return Predictive(
        weights.reshape(shape),
        np.repeat(means, nodes, axis=2),
        np.exp(log_variances / 2).reshape(shape),
        np.repeat(np.arange(regimes), nodes),
    )
