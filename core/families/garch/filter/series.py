"""Averaging tapes over parameter vectors, for the `series` table."""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.families.garch.filter.engines import Tape
from core.model.filter import Trace
from core.model.layout import Layout

# A t or GED cdf for every day, branch and draw would cost more than the fit. Past this many for a
# regime and day it is interpolated, to 1e-8 (1e-5 at a cusp), between knots even in u / (2 + |u|).
_MOST_EXACT = 16
_HALF = 128
_EVEN = np.arange(1 - _HALF, _HALF) / _HALF
_KNOTS = 2 * _EVEN / (1 - np.abs(_EVEN))
_MEAN, _SQUARE, _PIT = range(3)


class SeriesSums:
    """Sums over vectors, from which `trace` makes the averages."""

    def __init__(self, layout: Layout, y: Floats, vectors: int) -> None:
        self.layout, self.y, self.vectors = layout, y, vectors
        self.predicted, self.filtered, self.smoothed = np.zeros((3, len(y), layout.model.regimes))
        self.sums = np.zeros((len(y), 3))
        self.log_density = np.full(len(y), -np.inf)
        self.centre = layout.model.presample_mean or 0.0  # keeps the digits of a small variance

    def add_forward(self, days: slice, theta: Floats, tape: Tape) -> None:
        """`theta` is the tape's block of vectors."""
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
                sums[:, _PIT] += np.einsum("tbv,tbv->t", tape.predicted[:, k::size], cdf)
                continue
            by_vector = distribution[:, None]
            table[k, :, 1:-1, 0], table[k, :, -1, 0] = by_vector.cdf(_KNOTS), 1.0
            density = np.exp(by_vector.log_pdf(_KNOTS))
            table[k, :, 1:-1, 1] = density * (2 + np.abs(_KNOTS)) ** 2 / 2 / _HALF
        totals = self.predicted[days], self.filtered[days], sums
        _add(tape.predicted, tape.filtered, tape.mean, tape.sd, y, self.centre, table, *totals)

    def add_smoothed(self, days: slice, smoothed: Floats) -> None:
        self.smoothed[days] += np.einsum("tkv->tk", np.clip(smoothed, 0.0, 1.0))

    def joined(self, other: "SeriesSums") -> "SeriesSums":
        for name in ("predicted", "filtered", "smoothed", "sums"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.log_density = np.logaddexp(self.log_density, other.log_density)
        return self

    def trace(self) -> Trace:
        mean, square, pit = self.sums.T / self.vectors
        predicted, filtered, smoothed = (
            total / total.sum(axis=1, keepdims=True)
            for total in (self.predicted, self.filtered, self.smoothed)
        )
        return Trace(
            predicted=predicted,
            filtered=filtered,
            smoothed=smoothed,
            mean=mean + self.centre,
            volatility=np.sqrt(square - mean**2),
            log_density=self.log_density - np.log(self.vectors),
            pit=np.clip(pit, 0.0, 1.0),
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
    predicted: Floats,
    filtered: Floats,
    sums: Floats,
) -> None:
    for t in range(len(y)):
        for b in range(branch_predicted.shape[1]):
            k = b % predicted.shape[1]
            before = after = first = second = pit = 0.0
            for v in range(branch_predicted.shape[2]):
                weight, gap = branch_predicted[t, b, v], mean[t, b, v] - centre
                before += weight
                after += branch_filtered[t, b, v]
                first += weight * gap
                second += weight * (gap * gap + sd[t, b, v] * sd[t, b, v])
                if len(table):
                    pit += weight * _cdf(table, k, v, y[t] - mean[t, b, v], sd[t, b, v])
            predicted[t, k] += before
            filtered[t, k] += after
            sums[t, _MEAN] += first
            sums[t, _SQUARE] += second
            sums[t, _PIT] += pit
