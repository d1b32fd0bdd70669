"""The generalised error distribution, f(u) ∝ exp(-|u / width|^nu), with unit variance."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.functions import exp, log
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import ShapeParameter, Size, Symmetric, Values

# Between the Laplace (1) and the normal (2). Under 0.5 the density is a spike at zero.
_NU_PRIOR = {"type": "lognormal", "mean": math.log(1.5), "sd": 0.5, "lower": 0.5, "upper": 20.0}


@dataclass(frozen=True)
class Ged(Symmetric):
    title = "GED"
    parameters = (ShapeParameter("nu", _NU_PRIOR, lower=0.0),)

    nu: Values

    @staticmethod
    @inline
    def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return -exp(a * log(b * square))

    @property
    def width(self) -> Values:
        return np.exp((special.gammaln(1 / self.nu) - special.gammaln(3 / self.nu)) / 2)

    def constants(self) -> tuple[Values, Values, Values]:
        nu, width = self.nu, self.width
        return np.log(nu / (2 * width)) - special.gammaln(1 / nu), nu / 2, width**-2

    def log_pdf(self, u: Values) -> Values:
        c, a, b = self.constants()
        return c - (b * np.square(u)) ** a

    def upper_moment(self, u: Values, order: int) -> Values:
        nu, width, shape = self.nu, self.width, (order + 1) / self.nu
        whole = width**order * np.exp(special.gammaln(shape) - special.gammaln(1 / nu)) / 2
        return whole * special.gammaincc(shape, (u / width) ** nu)

    def upper_quantile(self, tail: Values) -> Values:
        return self.width * special.gammainccinv(1 / self.nu, 2 * tail) ** (1 / self.nu)

    def draw(self, rng: Generator, size: Size) -> Values:
        # Gamma(1/nu) is Gamma(1 + 1/nu) times a uniform to the power nu; that uniform has the sign.
        gamma = rng.standard_gamma(1 + 1 / self.nu, size)
        return self.width * gamma ** (1 / self.nu) * rng.uniform(-1, 1, size)

    def moment_limit(self) -> Values:
        return math.inf

    def heavy_tailed(self) -> Values:
        return self.nu < 1

    def sharpness(self) -> Values:
        return np.maximum(self.nu / 2, 1.0)
