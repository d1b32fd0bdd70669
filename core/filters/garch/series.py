"""Averaging tapes over parameter vectors, for the `series` table."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.distributions.skewed import Distribution
from core.filters.filter import Trace
from core.filters.garch.engines import Tape
from core.model.layout import Layout

# A cdf for every branch costs more than the rest of a fit's series together. The PIT hardly varies
# over a posterior (an sd near 0.01), so it is averaged over this many vectors alone.
_PIT_VECTORS = 32


class SeriesSums:
    def __init__(
        self, layout: Layout, distributions: Sequence[Distribution], y: Floats, vectors: int
    ) -> None:
        self.layout, self.distributions, self.y, self.vectors = layout, distributions, y, vectors
        self.predicted, self.filtered, self.smoothed = np.zeros((3, len(y), len(distributions)))
        self.mean, self.square, self.pit = np.zeros((3, len(y)))
        self.log_density = np.full(len(y), -np.inf)
        self.centre = layout.model.presample_mean or 0.0  # keeps the digits of a small variance

    def add_forward(self, days: slice, first: int, theta: Floats, tape: Tape) -> None:
        """`theta` is the block of vectors that starts at number `first`."""
        size = len(self.distributions)
        for total, weights in ((self.predicted, tape.prior), (self.filtered, tape.posterior)):
            total[days] += np.einsum("tbv->tb", weights).reshape(len(weights), -1, size).sum(axis=1)
        gap = tape.mean - self.centre
        self.mean[days] += np.einsum("tbv,tbv->t", tape.prior, gap)
        for part in (gap, tape.sd):
            self.square[days] += np.einsum("tbv,tbv,tbv->t", tape.prior, part, part)
        top = tape.log_density.max(axis=1)
        mixed = top + np.log(np.exp(tape.log_density - top[:, None]).sum(axis=1))
        self.log_density[days] = np.logaddexp(self.log_density[days], mixed)
        if first < _PIT_VECTORS:
            nu, xi = (self.layout.single(theta, group) for group in ("nu", "xi"))
            u = (self.y[days, None, None] - tape.mean) / tape.sd
            for k, law in enumerate(self.distributions):
                cdf = law.cdf(u[:, k::size], nu[:, k], xi[:, k])
                self.pit[days] += np.einsum("tbv,tbv->t", tape.prior[:, k::size], cdf)

    def add_smoothed(self, days: slice, smoothed: Floats) -> None:
        self.smoothed[days] += np.einsum("tkv->tk", np.clip(smoothed, 0.0, 1.0))

    def trace(self) -> Trace:
        mean = self.mean / self.vectors
        predicted, filtered, smoothed = (
            total / total.sum(axis=1, keepdims=True)
            for total in (self.predicted, self.filtered, self.smoothed)
        )
        return Trace(
            predicted=predicted,
            filtered=filtered,
            smoothed=smoothed,
            mean=mean + self.centre,
            volatility=np.sqrt(self.square / self.vectors - mean**2),
            log_density=self.log_density - np.log(self.vectors),
            pit=np.clip(self.pit / min(self.vectors, _PIT_VECTORS), 0.0, 1.0),
        )
