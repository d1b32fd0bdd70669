"""The standard normal distribution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from core.compute.jit import inline
from core.compute.simd.lanes import Lanes
from core.distributions.symmetric import Size, Symmetric, Values

_LOG_CONSTANT = -math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Normal(Symmetric):
    title = "normal"
    parameters = ()

    @staticmethod
    @inline
    def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return -0.5 * square

    def constants(self) -> tuple[Values, Values, Values]:
        return _LOG_CONSTANT, 0.0, 0.0

    def log_pdf(self, u: Values) -> Values:
        return _LOG_CONSTANT - np.square(u) / 2

    def upper_moment(self, u: Values, order: int) -> Values:
        if order == 0:
            return special.ndtr(-u)
        density = np.exp(self.log_pdf(u))
        return density if order == 1 else u * density + special.ndtr(-u)

    def upper_quantile(self, tail: Values) -> Values:
        return -special.ndtri(tail)

    def draw(self, rng: Generator, size: Size) -> Values:
        return rng.standard_normal(size)

    def moment_limit(self) -> Values:
        return math.inf

    def heavy_tailed(self) -> Values:
        return False
