"""The generalised error distribution, f(u) ∝ exp(-|u / width|^nu), with unit variance."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.functions import exp, log
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import Symmetric, Values
from core.model.terms import Term, lognormal

CODE = 2


@inline
def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return -exp(a * log(b * square))


def _width(nu: Values) -> Values:
    return np.exp((special.gammaln(1 / nu) - special.gammaln(3 / nu)) / 2)


class Ged(Symmetric):
    name, code = "ged", CODE
    terms = (Term("nu", "nu", lambda _: lognormal(1.5, 0.5, lower=0.5, upper=20.0), lower=0.0),)

    def constants(self, nu: Values) -> tuple[Values, Values, Values]:
        width = _width(nu)
        return np.log(nu / (2 * width)) - special.gammaln(1 / nu), nu / 2, width**-2

    def log_pdf(self, u: Values, nu: Values) -> Values:
        c, a, b = self.constants(nu)
        return c - (b * np.square(u)) ** a

    def upper_moment(self, u: Values, order: int, nu: Values) -> Values:
        width, shape = _width(nu), (order + 1) / nu
        whole = width**order * np.exp(special.gammaln(shape) - special.gammaln(1 / nu)) / 2
        return whole * special.gammaincc(shape, (u / width) ** nu)

    def upper_quantile(self, tail: Values, nu: Values) -> Values:
        return _width(nu) * special.gammainccinv(1 / nu, 2 * tail) ** (1 / nu)

    def draw(self, rng: Generator, nu: Values, size: Any) -> Values:
        # Gamma(1/nu) is Gamma(1 + 1/nu) times a uniform to the power nu; that uniform has the sign.
        return (
            _width(nu) * rng.standard_gamma(1 + 1 / nu, size) ** (1 / nu) * rng.uniform(-1, 1, size)
        )

    def heavy_tailed(self, nu: Values) -> Values:
        return nu < 1
