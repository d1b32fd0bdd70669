"""Student's t, scaled to unit variance."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.functions import log
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import Symmetric, Values
from core.model.terms import Term

CODE = 1
# Juárez and Steel (2010). Near 2 the law is a spike at zero, which repeated values would reward.
_NU_PRIOR = {"type": "gamma", "shape": 2.0, "rate": 0.1, "lower": 2.05, "upper": 500.0}


@inline
def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return a * log(1.0 + b * square)


class Student(Symmetric):
    name, code = "student", CODE
    terms = (Term("nu", "nu", lambda _: dict(_NU_PRIOR), lower=2.0),)

    def constants(self, nu: Values) -> tuple[Values, Values, Values]:
        return -special.betaln(nu / 2, 0.5) - np.log(nu - 2) / 2, -(nu + 1) / 2, 1 / (nu - 2)

    def log_pdf(self, u: Values, nu: Values) -> Values:
        c, a, b = self.constants(nu)
        return c + a * np.log1p(b * np.square(u))

    def upper_moment(self, u: Values, order: int, nu: Values) -> Values:
        if order == 1:
            return np.exp(self.log_pdf(u, nu)) * (nu - 2 + np.square(u)) / (nu - 1)
        tail = special.stdtr(nu, -u * np.sqrt(nu / (nu - 2)))
        return tail if order == 0 else tail + u * self.upper_moment(u, 1, nu) * (nu - 1) / (nu - 2)

    def upper_quantile(self, tail: Values, nu: Values) -> Values:
        return -special.stdtrit(nu, tail) * np.sqrt((nu - 2) / nu)

    def draw(self, rng: Generator, nu: Values, size: Any) -> Values:
        return rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)

    def moment_limit(self, nu: Values) -> Values:
        return nu
