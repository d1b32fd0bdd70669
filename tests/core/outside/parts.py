"""A recursion and a distribution from outside the package, each with a parameter of its own."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from core.compute.jit import inline
from core.compute.simd.functions import exp, log, maximum
from core.distributions.normal import Normal
from core.distributions.symmetric import ShapeParameter, Symmetric
from core.families.garch.recursions.recursion import VarianceRecursion, positive_terms
from core.model.terms import beta, lag_terms


class RisesApart(VarianceRecursion):
    """h = omega + alpha e² (1 - kappa [e > 0]) + beta h."""

    title = "rises-apart GARCH"
    shock_terms = 2
    shocks_use_variance = False

    @staticmethod
    @inline
    def shocks(e, u, level, a, b):
        return e * e, e * maximum(e, 0.0), e * 0.0

    @classmethod
    def terms(cls, model):
        return positive_terms(model) + lag_terms("kappa", model.arch, lambda _: beta(1, 1), lower=0)

    def weights(self):
        return self.parameters["alpha"], -self.parameters["alpha"] * self.parameters["kappa"]

    def presample(self, variance):
        return variance, variance, variance / 2

    def persistence(self, distribution):
        every, rises = self.weights()
        return every + rises * np.expand_dims(1 - distribution.negative_square, -1), self.betas()


@dataclass(frozen=True)
class Contaminated(Symmetric):
    """An even mixture of two normals, with the variances 1 - spread and 1 + spread."""

    title = "contaminated normal"
    parameters = (ShapeParameter("spread", {"type": "beta", "a": 1, "b": 1}, 0.0, 1.0),)

    spread: object

    @staticmethod
    @inline
    def log_kernel(square, a, b):
        return log(exp(-0.5 * a * a * square) * a + exp(-0.5 * b * b * square) * b)

    def constants(self):
        return -math.log(8 * math.pi) / 2, (1 - self.spread) ** -0.5, (1 + self.spread) ** -0.5

    def log_pdf(self, u):
        c, *inverse_sds = self.constants()
        return c + np.logaddexp(*(np.log(r) - (r * u) ** 2 / 2 for r in inverse_sds))

    def upper_moment(self, u, order):
        return sum(Normal().upper_moment(u * r, order) / r**order for r in self.constants()[1:]) / 2

    def upper_quantile(self, tail):
        start = -special.ndtri(tail) + 0 * self.spread
        return optimize.newton(lambda u: self.upper_moment(u, 0) - tail, start)

    def draw(self, rng, size):
        return rng.standard_normal(size) * np.sqrt(1 + self.spread * rng.choice([-1, 1], size))

    def moment_limit(self):
        return math.inf

    def heavy_tailed(self):
        return False


class Unfinished(VarianceRecursion):
    title = "unfinished"
