"""A symmetric law, skewed after Fernández and Steel (1998) and standardised again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from core.distributions.symmetric import Symmetric, Values
from core.model.terms import Term, lognormal

_XI = Term("xi", "xi", lambda _: lognormal(1.0, 0.25, lower=0.1, upper=10.0), lower=0.0)


@dataclass(frozen=True)
class Distribution:
    """The law of u = (x - centre) / spread, where x has the density 2 / (xi + 1/xi) times
    g(x xi) below zero and g(x / xi) above. xi < 1 is left skew, and xi = 1 is g itself.

    Every method takes `nu` and `xi`, whether the law has them or not (xi must then be 1).
    """

    base: Symmetric
    skewed: bool

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.base.terms + (_XI,) * self.skewed

    def standardisation(self, nu: Values, xi: Values) -> tuple[Values, Values]:
        """The mean and the sd of x."""
        if not self.skewed:
            return 0.0, 1.0
        m = 2 * self.base.upper_moment(0.0, 1, nu)
        return m * (xi - 1 / xi), np.sqrt((1 - m**2) * (xi**2 + xi**-2.0) + 2 * m**2 - 1)

    def constants(self, nu: Values, xi: Values) -> tuple[Values, ...]:
        """What `density.log_density` reads, in the order of its rows."""
        c, a, b = self.base.constants(nu)
        centre, spread = self.standardisation(nu, xi)
        if self.skewed:
            c = c + np.log(2 * spread / (xi + 1 / xi))
        return c, a, b, centre, spread, xi, 1 / xi

    def log_pdf(self, u: Values, nu: Values, xi: Values) -> Values:
        centre, spread = self.standardisation(nu, xi)
        x = centre + spread * u
        return np.log(2 * spread / (xi + 1 / xi)) + self.base.log_pdf(
            x * np.where(x < 0, xi, 1 / xi), nu
        )

    def cdf(self, u: Values, nu: Values, xi: Values) -> Values:
        centre, spread = self.standardisation(nu, xi)
        x = centre + spread * u
        side = np.where(x < 0, 1 / xi, xi)
        tail = 2 * side / (xi + 1 / xi) * self.base.upper_moment(np.abs(x) / side, 0, nu)
        return np.where(x < 0, tail, 1 - tail)

    def quantile(self, q: Values, nu: Values, xi: Values) -> Values:
        centre, spread = self.standardisation(nu, xi)
        below = q < 1 / (1 + xi**2)
        side = np.where(below, 1 / xi, xi)
        tail = np.where(below, q, 1 - q) * (xi + 1 / xi) / (2 * side)
        x = np.where(below, -side, side) * self.base.upper_quantile(np.minimum(tail, 0.5), nu)
        return (x - centre) / spread

    def lower_moment(self, u: Values, order: int, nu: Values, xi: Values) -> Values:
        """E[U^order; U < u], for order 1 or 2."""
        centre, spread = self.standardisation(nu, xi)
        raw = [self._raw_lower_moment(centre + spread * u, n, nu, xi) for n in range(order + 1)]
        if order == 1:
            return (raw[1] - centre * raw[0]) / spread
        return (raw[2] - 2 * centre * raw[1] + centre**2 * raw[0]) / spread**2

    def absolute_mean(self, nu: Values, xi: Values) -> Values:
        """E|u|."""
        if not self.skewed:
            return 2 * self.base.upper_moment(0.0, 1, nu)
        return -2 * self.lower_moment(0.0, 1, nu, xi)

    def negative_square(self, nu: Values, xi: Values) -> Values:
        """E[u²; u < 0], which is one half only without skew."""
        return self.lower_moment(0.0, 2, nu, xi) if self.skewed else 0.5

    def draw(self, rng: Generator, nu: Values, xi: Values, size: Any) -> Values:
        x = self.base.draw(rng, nu, size)
        if not self.skewed:
            return x
        centre, spread = self.standardisation(nu, xi)
        below = rng.random(size) < 1 / (1 + xi**2)
        return (np.abs(x) * np.where(below, -1 / xi, xi) - centre) / spread

    def _raw_lower_moment(self, x: Values, order: int, nu: Values, xi: Values) -> Values:
        upper = self.base.upper_moment
        left = (-1) ** order * xi ** -(order + 1.0) * upper(np.maximum(-x, 0) * xi, order, nu)
        right = xi ** (order + 1) * (
            upper(0.0, order, nu) - upper(np.maximum(x, 0) / xi, order, nu)
        )
        return 2 / (xi + 1 / xi) * (left + right)
