"""The one-step predictive distribution, with its own quantile and tail mean."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats, Ints
from core.distributions.distribution import Distribution
from core.model.family import Family
from core.model.filter import Predictive
from core.risk.side import Side

OVERFLOW = 1e70  # no return or sd is this large; its fourth power is about the most a double holds
_MOST_STEPS = 2200  # enough to bisect the whole range of a double
_TOLERANCE = 1e-9  # of Newton's last step, in sds: the error left is about its square


@dataclass(frozen=True)
class _Components:
    """Those of one regime that have weight, in flat arrays."""

    by_vector: Distribution
    distribution: Distribution  # by component
    day: Ints
    vector: Ints
    weight: Floats
    mean: Floats
    sd: Floats

    def innovations(self, y: Floats) -> Floats:
        """u, for a return on each day."""
        return (y[self.day] - self.mean) / self.sd

    def cdf(self, y: Floats) -> Floats:
        return self.distribution.cdf(self.innovations(y))

    def log_pdf(self, y: Floats) -> Floats:
        """Of u."""
        return self.distribution.log_pdf(self.innovations(y))

    def shortfall(self, y: Floats) -> Floats:
        """E[(y - return)⁺]."""
        u = self.innovations(y)
        return self.sd * (u * self.distribution.cdf(u) - self.distribution.lower_moment(u, 1))


class Mixture:
    """For each of n days, the mixture over hidden states and over equally likely vectors.

    Every figure is an array (n,), with NaN on a day when the filter overflowed.
    """

    def __init__(self, family: Family, sample: Floats, predictive: Predictive) -> None:
        weights, means, sds = predictive.weights, predictive.means, predictive.sds
        self._vectors, self.days = weights.shape[:2]
        usable = (np.abs(means) < OVERFLOW) & (sds < OVERFLOW) & (sds > 0) & (weights > 0)
        sound = (usable | (weights == 0)).all(axis=(0, 2)) & usable.any(axis=2).all(axis=0)
        self._blank = np.where(sound, 0.0, np.nan)
        self._parts = []
        for regime in range(family.model.regimes):
            by_vector = family.layout.distribution(sample, regime)
            chosen = usable & sound[:, None] & (predictive.regimes == regime)
            vector, day, _ = np.nonzero(chosen)
            weight = weights[chosen] / len(sample)
            self._parts.append(
                _Components(
                    by_vector, by_vector[vector], day, vector, weight, means[chosen], sds[chosen]
                )
            )
        self.mean = self._expect(lambda c: c.mean)
        self.volatility = np.sqrt(
            self._expect(lambda c: c.sd**2 + (c.mean - self.mean[c.day]) ** 2)
        )

    def of_side(self, side: Side) -> "Mixture":
        """The distribution of what a position on this side earns: y, or -y if it is short."""
        if side == "long":
            return self
        negated = copy.copy(self)
        negated.mean, negated._parts = -self.mean, []
        for c in self._parts:
            mirrored = c.by_vector.mirrored()
            negated._parts.append(
                replace(c, by_vector=mirrored, distribution=mirrored[c.vector], mean=-c.mean)
            )
        return negated

    def cdf(self, y: Floats) -> Floats:
        return np.minimum(self._expect(lambda c: c.cdf(y)), 1.0)

    def log_density(self, y: Floats) -> Floats:
        logs = [c.log_pdf(y) + np.log(c.weight) - np.log(c.sd) for c in self._parts]
        peak = self._greatest(logs)
        total = self._blank.copy()
        for c, log in zip(self._parts, logs, strict=True):
            total += np.bincount(c.day, np.exp(log - peak[c.day]), self.days)
        return peak + np.log(total)

    def risk(self, level: float) -> tuple[Floats, Floats]:
        """VaR and ES as positive losses: ES = VaR + E[(q - y)⁺] / (1 - level), at q = -VaR."""
        quantile = self._quantile(1 - level)
        return -quantile, self._expect(lambda c: c.shortfall(quantile)) / (1 - level) - quantile

    def influences(self, level: float, var: Floats) -> tuple[Floats, Floats]:
        """For a mixture of one day: what each vector adds to VaR and to ES, to first order, (B,).

        They are F_b(q) / f(q) and E_b[(q - y)⁺] / (1 - level) at q = -VaR, less a constant.
        """
        tail, shortfall = np.zeros((2, self._vectors))
        for c in self._parts:
            weight = c.weight * self._vectors
            tail += np.bincount(c.vector, weight * c.cdf(-var), self._vectors)
            shortfall += np.bincount(c.vector, weight * c.shortfall(-var), self._vectors)
        return tail / self._density(-var), shortfall / (1 - level)

    def _quantile(self, tail: float) -> Floats:
        """Newton's method on log F, kept within the range of the components' own quantiles."""

        def component_quantiles(c: _Components) -> Floats:
            return c.mean + c.sd * c.by_vector.quantile(np.full(self._vectors, tail))[c.vector]

        quantiles = [component_quantiles(c) for c in self._parts]
        low, high = -self._greatest([-q for q in quantiles]), self._greatest(quantiles)
        y, width = self._expect(component_quantiles), 1 / self._expect(lambda c: 1 / c.sd)
        done = np.zeros(self.days, dtype=bool)  # so that no day's last digit depends on another's
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                mass = self.cdf(y)
                low, high = np.where(mass < tail, y, low), np.where(mass < tail, high, y)
                step = np.log(tail / mass) * mass / self._density(y)
                allowed = _TOLERANCE * width + 1e-15 * np.abs(y)
                settled = np.abs(step) <= allowed
                inside = (low < y + step) & (y + step < high)
                y = np.where(done, y, np.where(inside | settled, y + step, (low + high) / 2))
                done |= settled | ~(high - low > allowed)
                if done.all():
                    break
        return y

    def _density(self, y: Floats) -> Floats:
        return self._expect(lambda c: np.exp(c.log_pdf(y)) / c.sd)

    def _expect(self, value: Callable[[_Components], Floats]) -> Floats:
        total = self._blank.copy()
        with np.errstate(over="ignore"):
            for c in self._parts:
                total += np.bincount(c.day, c.weight * value(c), self.days)
        return total

    def _greatest(self, values: list[Floats]) -> Floats:
        greatest = np.full(self.days, -np.inf)
        for c, of_regime in zip(self._parts, values, strict=True):
            np.maximum.at(greatest, c.day, of_regime)
        return greatest + self._blank
