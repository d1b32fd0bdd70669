"""A return's volatility given its regime, and the band of its volatility over a posterior."""

import numpy as np

from core.arrays import Floats

BAND = (0.05, 0.95)  # the quantiles over the posterior
_LEAST_PROBABILITY = 1e-250  # products with a smaller one lose their digits to underflow
_DAYS_AT_ONCE = 4096  # bounds the memory of sorting


def given_regime(weight: Floats, first: Floats, second: Floats) -> Floats:
    """sd(y | regime) from P(regime), E[y; regime] and E[y²; regime], each (T, K) and all times the
    same factor. It is NaN for a regime that cannot occur on that day."""
    weight = np.where(weight > _LEAST_PROBABILITY, weight, np.nan)
    return np.sqrt(np.maximum(second / weight - (first / weight) ** 2, 0.0))


def room_for_band(vectors: int, days: int) -> Floats:
    """(B, T), for each vector's volatilities. Single precision halves what a long series takes."""
    return np.empty((vectors, days), dtype=np.float32)


def band(volatilities: Floats, mixed: Floats) -> tuple[Floats, Floats]:
    """The `BAND` quantiles (T,) over the B rows of (B, T). With one row, both are `mixed` (T,).

    Draw n of B in order stands at the probability n / (B + 1), so the band holds 90% of the
    posterior on average, however few the draws are.
    """
    count, days = volatilities.shape
    if count == 1:
        return mixed, mixed
    places = np.clip(np.multiply(BAND, count + 1) - 1, 0, count - 1)
    below, ends = np.minimum(places.astype(int), count - 2), np.empty((days, 2))
    for first in range(0, days, _DAYS_AT_ONCE):
        part = slice(first, first + _DAYS_AT_ONCE)
        ordered = volatilities[:, part].T.copy()
        ordered.sort()  # several times as fast as np.quantile's selection
        low, high = ordered[:, below], ordered[:, below + 1]
        ends[part] = low + (places - below) * (high - low)
    return ends[:, 0].copy(), ends[:, 1].copy()
