"""What both filters report: the `series` table, and the predictive distribution."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model.filter import Predictive, Trace


class Summary(NamedTuple):
    """One vector's figures by day and regime, (T, K). Days after an overflow stay NaN."""

    predicted: Floats  # these three are the regime's probabilities
    filtered: Floats
    smoothed: Floats
    means: Floats  # of the return, given the regime
    squares: Floats  # E[exp(h); regime], given the days before
    below: Floats  # P(a return below the day's; regime), likewise
    log_density: Floats  # (T,)

    @classmethod
    def blank(cls, means: Floats) -> "Summary":
        predicted, filtered, smoothed, squares, below = np.full((5, *means.shape), np.nan)
        return cls(
            predicted, filtered, smoothed, means, squares, below, np.full(len(means), -np.inf)
        )


def average(summaries: Iterable[Summary], centre: float) -> Trace:
    """The equal mixture of the vectors.

    Moments are taken about `centre`, which is near the mean, so that the variance loses no digits.
    """
    sums: list[Floats] = [np.zeros(())] * 6
    count, log_density = 0, np.array(-np.inf)
    for one in summaries:
        gaps = one.means - centre
        parts = (
            one.predicted,
            one.filtered,
            one.smoothed,
            (one.predicted * gaps).sum(axis=1),
            (one.predicted * gaps**2 + one.squares).sum(axis=1),
            one.below.sum(axis=1),
        )
        sums = [total + part for total, part in zip(sums, parts, strict=True)]
        count, log_density = count + 1, np.logaddexp(log_density, one.log_density)
    predicted, filtered, smoothed, gap, square, pit = (np.divide(total, count) for total in sums)
    return Trace(
        predicted,
        filtered,
        smoothed,
        centre + gap,
        np.sqrt(np.maximum(square - gap**2, 0.0)),
        log_density - np.log(count),
        np.minimum(pit, 1.0),
    )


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
