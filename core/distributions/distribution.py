"""A symmetric distribution, skewed after Fernández and Steel (1998) and standardised again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from core.distributions import SKEW, SYMMETRIC
from core.distributions.symmetric import ShapeParameter, Size, Symmetric, Values

# Daily returns have xi between about 0.8 and 1.1.
_XI_PRIOR = {"type": "lognormal", "mean": 0.0, "sd": 0.25, "lower": 0.1, "upper": 10.0}
_XI = ShapeParameter("xi", _XI_PRIOR, lower=0.0)


def parameters_of(name: str) -> tuple[ShapeParameter, ...]:
    """The parameters of the distribution with this name in a request."""
    return SYMMETRIC[name.removeprefix(SKEW)].parameters + (_XI,) * name.startswith(SKEW)


@dataclass(frozen=True)
class Distribution:
    """That of u = (x - centre) / spread, at given values of its parameters.

    x has the density 2 / (xi + 1/xi) times g(x xi) below zero and g(x / xi) above, where g is the
    density of `base`. xi < 1 is left skew, and xi = 1 is g itself. The parameters may be arrays,
    which broadcast with the argument of each method.
    """

    base: Symmetric
    skewed: bool = False
    xi: Values = 1.0

    @classmethod
    def named(cls, name: str, value_of: Callable[[str], Values]) -> "Distribution":
        """`value_of` gives each of its parameters by name."""
        symmetric = SYMMETRIC[name.removeprefix(SKEW)]
        base = symmetric(**{one.name: value_of(one.name) for one in symmetric.parameters})
        return cls(base, True, value_of("xi")) if name.startswith(SKEW) else cls(base)

    def __getitem__(self, index: Any) -> "Distribution":
        """With each parameter's array indexed so: some of the draws, or one more axis."""
        chosen = {one.name: getattr(self.base, one.name)[index] for one in self.base.parameters}
        xi = self.xi[index] if self.skewed else self.xi
        indexed = Distribution(replace(self.base, **chosen), self.skewed, xi)
        if self.skewed:  # a simulation repeats each draw thousands of times, and these are costly
            vars(indexed)["standardisation"] = tuple(x[index] for x in self.standardisation)
        return indexed

    def mirrored(self) -> "Distribution":
        """The distribution of -u."""
        return replace(self, xi=1 / self.xi)

    @cached_property
    def standardisation(self) -> tuple[Values, Values]:
        """The mean and the sd of x."""
        if not self.skewed:
            return 0.0, 1.0
        gap = self.xi - 1 / self.xi
        centre = 2 * self._half_mean * gap
        return centre, np.sqrt(1 + gap * gap - centre * centre)

    def constants(self) -> tuple[Values, ...]:
        """What the compiled `log_density` reads, in the order of the offsets in `density.py`."""
        (c, a, b), (centre, spread), xi = self.base.constants(), self.standardisation, self.xi
        if self.skewed:
            c = c + np.log(2 * spread / (xi + 1 / xi))
        return c, a, b, centre, spread, xi, 1 / xi

    def log_pdf(self, u: Values) -> Values:
        """The log density at u."""
        (centre, spread), xi = self.standardisation, self.xi
        x = centre + spread * u
        symmetric = self.base.log_pdf(x * np.where(x < 0, xi, 1 / xi))
        return np.log(2 * spread / (xi + 1 / xi)) + symmetric

    def cdf(self, u: Values) -> Values:
        """P(U < u)."""
        (centre, spread), xi = self.standardisation, self.xi
        x = centre + spread * u
        side = np.where(x < 0, 1 / xi, xi)
        tail = 2 * side / (xi + 1 / xi) * self.base.upper_moment(np.abs(x) / side, 0)
        return np.where(x < 0, tail, 1 - tail)

    def quantile(self, q: Values) -> Values:
        """The u with P(U < u) = q."""
        (centre, spread), xi = self.standardisation, self.xi
        below = q < 1 / (1 + xi**2)
        side = np.where(below, 1 / xi, xi)
        tail = np.where(below, q, 1 - q) * (xi + 1 / xi) / (2 * side)
        x = np.where(below, -side, side) * self.base.upper_quantile(np.minimum(tail, 0.5))
        return (x - centre) / spread

    def lower_moment(self, u: Values, order: int) -> Values:
        """E[U^order; U < u], for order 1 or 2."""
        centre, spread = self.standardisation
        return self._standardised(self._raw_lower_moments(centre + spread * u, order))

    @cached_property
    def absolute_mean(self) -> Values:
        """E|u|."""
        if not self.skewed:
            return 2 * self._half_mean
        return -2 * self._standardised(self._below_zero[:2])

    @cached_property
    def negative_square(self) -> Values:
        """E[u²; u < 0], which is one half only without skew."""
        return self._standardised(self._below_zero) if self.skewed else 0.5

    def draw(self, rng: Generator, size: Size) -> Values:
        """Independent draws of u."""
        x = self.base.draw(rng, size)
        if not self.skewed:
            return x
        (centre, spread), xi = self.standardisation, self.xi
        below = rng.random(size) < 1 / (1 + xi**2)
        return (np.abs(x) * np.where(below, -1 / xi, xi) - centre) / spread

    @cached_property
    def _half_mean(self) -> Values:
        return self.base.upper_moment(0.0, 1)

    @cached_property
    def _below_zero(self) -> list[Values]:
        return self._raw_lower_moments(self.standardisation[0], 2)

    def _raw_lower_moments(self, x: Values, order: int) -> list[Values]:
        """E[X^n; X < x] for n up to `order`. Only x's own side of zero is cut, so one tail of the
        base is enough."""
        side = np.where(x < 0, -1 / self.xi, self.xi)  # X is the base's |u| times this, there
        tails = self.base.upper_moments(x / side, order)
        wholes = 1.0, self.standardisation[0], 1 + (self.xi - 1 / self.xi) ** 2
        factor, moments = 2 * side / (self.xi + 1 / self.xi), []
        for tail, whole in zip(tails, wholes, strict=False):
            moments.append((x >= 0) * whole - factor * tail)
            factor = factor * side
        return moments

    def _standardised(self, raw: list[Values]) -> Values:
        """The partial moment of u from those of x, at the highest order that `raw` has."""
        centre, spread = self.standardisation
        if len(raw) == 2:
            return (raw[1] - centre * raw[0]) / spread
        return (raw[2] - 2 * centre * raw[1] + centre**2 * raw[0]) / spread**2
