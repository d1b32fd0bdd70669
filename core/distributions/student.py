"""Student's t, scaled to unit variance: f(u) ∝ (1 + u² / (nu - 2))^(-(nu + 1) / 2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.functions import log
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import ShapeParameter, Size, Symmetric, Values

# Juárez and Steel (2010). Near 2 the density is a spike at zero, which repeated values would
# reward.
_NU_PRIOR = {"type": "gamma", "shape": 2.0, "rate": 0.1, "lower": 2.05, "upper": 500.0}


@dataclass(frozen=True)
class Student(Symmetric):
    title = "Student t"
    parameters = (ShapeParameter("nu", _NU_PRIOR, lower=2.0),)

    nu: Values

    @staticmethod
    @inline
    def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return a * log(1.0 + b * square)

    def constants(self) -> tuple[Values, Values, Values]:
        return self._log_constant, -(self.nu + 1) / 2, 1 / (self.nu - 2)

    @cached_property
    def _log_constant(self) -> Values:
        return np.log(special.poch(self.nu / 2, 0.5) / np.sqrt(np.pi * (self.nu - 2)))

    def log_pdf(self, u: Values) -> Values:
        c, a, b = self.constants()
        return c + a * np.log1p(b * np.square(u))

    def upper_moment(self, u: Values, order: int) -> Values:
        nu = self.nu
        if order == 1:
            return np.exp(self.log_pdf(u)) * (nu - 2 + np.square(u)) / (nu - 1)
        if order == 0:
            return special.stdtr(nu, -u * np.sqrt(nu / (nu - 2)))
        return self.upper_moments(u, order)[order]

    def upper_moments(self, u: Values, order: int) -> list[Values]:
        moments = [self.upper_moment(u, n) for n in range(min(order, 1) + 1)]
        if order == 2:  # by parts, so that the costly tail is computed once
            moments.append(moments[0] + u * moments[1] * (self.nu - 1) / (self.nu - 2))
        return moments

    def upper_quantile(self, tail: Values) -> Values:
        return -special.stdtrit(self.nu, tail) * np.sqrt((self.nu - 2) / self.nu)

    def draw(self, rng: Generator, size: Size) -> Values:
        return rng.standard_t(self.nu, size) * np.sqrt((self.nu - 2) / self.nu)

    def moment_limit(self) -> Values:
        return self.nu

    def heavy_tailed(self) -> Values:
        return True
