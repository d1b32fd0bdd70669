"""The standard normal law."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import Symmetric, Values

CODE = 0
_LOG_CONSTANT = -math.log(2 * math.pi) / 2


@inline
def log_kernel(square: Lanes) -> Lanes:
    return -0.5 * square


class Normal(Symmetric):
    name, code = "normal", CODE

    def constants(self, nu: Values) -> tuple[Values, Values, Values]:
        return _LOG_CONSTANT, 0.0, 0.0

    def log_pdf(self, u: Values, nu: Values) -> Values:
        return _LOG_CONSTANT - np.square(u) / 2

    def upper_moment(self, u: Values, order: int, nu: Values) -> Values:
        if order == 0:
            return special.ndtr(-u)
        density = np.exp(self.log_pdf(u, nu))
        return density if order == 1 else u * density + special.ndtr(-u)

    def upper_quantile(self, tail: Values, nu: Values) -> Values:
        return -special.ndtri(tail)

    def draw(self, rng: Generator, nu: Values, size: Any) -> Values:
        return rng.standard_normal(size)
