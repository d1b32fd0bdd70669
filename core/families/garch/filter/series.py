"""Averaging tapes over parameter vectors, for the `series` table."""

import math

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.families.garch.filter.engines import Tape
from core.model.filter import Trace
from core.model.layout import Layout
from core.model.viterbi import path_from_pairs
from core.model.volatility import band, given_regime

# A t or GED cdf for every day, branch and draw would cost more than the fit. Past this many for a
# regime and day it is interpolated, to 1e-8 (1e-5 at a cusp), between knots even in u / (2 + |u|).
_MOST_EXACT = 16
_HALF = 128
_EVEN = np.arange(1 - _HALF, _HALF) / _HALF
_KNOTS = 2 * _EVEN / (1 - np.abs(_EVEN))
_PREDICTED, _FILTERED, _MEAN, _SQUARE, _PIT, _SUMS = range(6)


class SeriesSums:
    """Sums over vectors, from which `trace` makes the averages."""

    def __init__(self, layout: Layout, y: Floats, vectors: int) -> None:
        self.layout, self.y, self.vectors = layout, y, vectors
        size = layout.model.regimes
        self.sums = np.zeros((len(y), size, _SUMS))
        self.smoothed, self.pairs = np.zeros((len(y), size)), np.zeros((len(y), size, size))
        self.path: Ints | None = None  # where it was found on the filter's own components
        self.log_density = np.full(len(y), -np.inf)
        self.centre = layout.model.presample_mean or 0.0  # keeps the digits of a small variance

    def add_forward(self, days: slice, theta: Floats, tape: Tape) -> Floats:
        """`theta` is the tape's block of vectors. Gives their own volatilities, (vectors, days)."""
        top = tape.log_density.max(axis=1)
        mixed = top + np.log(np.exp(tape.log_density - top[:, None]).sum(axis=1))
        self.log_density[days] = np.logaddexp(self.log_density[days], mixed)
        size, y, sums = self.layout.model.regimes, self.y[days], self.sums[days]
        exact = self.vectors * tape.predicted.shape[1] <= _MOST_EXACT * size
        table = np.zeros((0 if exact else size, len(theta), len(_KNOTS) + 2, 2))
        for k in range(size):
            distribution = self.layout.distribution(theta, k)
            if exact:
                u = (y[:, None, None] - tape.mean[:, k::size]) / tape.sd[:, k::size]
                cdf = distribution.cdf(u)
                sums[:, k, _PIT] += np.einsum("tbv,tbv->t", tape.predicted[:, k::size], cdf)
                continue
            by_vector = distribution[:, None]
            table[k, :, 1:-1, 0], table[k, :, -1, 0] = by_vector.cdf(_KNOTS), 1.0
            density = np.exp(by_vector.log_pdf(_KNOTS))
            table[k, :, 1:-1, 1] = density * (2 + np.abs(_KNOTS)) ** 2 / 2 / _HALF
        own = np.zeros((2, len(y), len(theta)))
        _add(tape.predicted, tape.filtered, tape.mean, tape.sd, y, self.centre, table, sums, own)
        return np.sqrt(np.maximum(own[1] - own[0] ** 2, 0.0)).T

    def add_smoothed(self, days: slice, smoothed: Floats, pairs: Floats) -> None:
        """From `Engine.smooth`. A Gauss rule's shares may be negative, hence the clipping."""
        self.smoothed[days] += np.einsum("tkv->tk", np.clip(smoothed, 0.0, 1.0))
        self.pairs[days] += np.einsum("tikv->tik", np.clip(pairs, 0.0, 1.0))

    def joined(self, other: "SeriesSums") -> "SeriesSums":
        for name in ("sums", "smoothed", "pairs"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.log_density = np.logaddexp(self.log_density, other.log_density)
        return self

    def trace(self, volatilities: Floats) -> Trace:
        """`volatilities` (vectors, T) has those of each vector."""
        by_regime = np.moveaxis(self.sums, 2, 0)
        mean, square, pit = by_regime[[_MEAN, _SQUARE, _PIT]].sum(axis=2) / self.vectors
        predicted, filtered, smoothed = (
            total / total.sum(axis=1, keepdims=True)
            for total in (by_regime[_PREDICTED], by_regime[_FILTERED], self.smoothed)
        )
        volatility = np.sqrt(square - mean**2)
        lower, upper = band(volatilities, volatility)
        return Trace(
            predicted=predicted,
            filtered=filtered,
            smoothed=smoothed,
            mean=mean + self.centre,
            volatility=volatility,
            log_density=self.log_density - np.log(self.vectors),
            pit=np.clip(pit, 0.0, 1.0),
            regime_volatility=given_regime(*by_regime[[_PREDICTED, _MEAN, _SQUARE]]),
            path=path_from_pairs(smoothed[0], self.pairs[1:]) if self.path is None else self.path,
            volatility_lower=lower,
            volatility_upper=upper,
        )


@inline
def _cdf(table: Floats, k: int, v: int, gap: float, sd: float) -> float:
    """Hermite's cubic, from a value and a slope at each knot."""
    place = _HALF * (1 + gap / (2 * sd + abs(gap)))
    if not math.isfinite(place):
        return np.nan
    n = min(max(int(place), 0), 2 * _HALF - 1)
    low, high, x = table[k, v, n, 0], table[k, v, n + 1, 0], place - n
    first, second = table[k, v, n, 1] - (high - low), table[k, v, n + 1, 1] - (high - low)
    return min(max(low + x * (high - low + (1 - x) * (first - x * (first + second))), low), high)


@kernel
def _add(
    branch_predicted: Floats,
    branch_filtered: Floats,
    mean: Floats,
    sd: Floats,
    y: Floats,
    centre: float,
    table: Floats,
    sums: Floats,
    own: Floats,
) -> None:
    """Add to sums (T, K, _SUMS), and to each vector's own two moments (2, T, vectors)."""
    for t in range(len(y)):
        for b in range(branch_predicted.shape[1]):
            k = b % sums.shape[1]
            before = after = first = second = pit = 0.0
            for v in range(branch_predicted.shape[2]):
                weight, gap = branch_predicted[t, b, v], mean[t, b, v] - centre
                square = weight * (gap * gap + sd[t, b, v] * sd[t, b, v])
                before += weight
                after += branch_filtered[t, b, v]
                first += weight * gap
                second += square
                own[0, t, v] += weight * gap
                own[1, t, v] += square
                if len(table):
                    pit += weight * _cdf(table, k, v, y[t] - mean[t, b, v], sd[t, b, v])
            sums[t, k, _PREDICTED] += before
            sums[t, k, _FILTERED] += after
            sums[t, k, _MEAN] += first
            sums[t, k, _SQUARE] += second
            sums[t, k, _PIT] += pit
