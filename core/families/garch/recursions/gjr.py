"""h = omega + (alpha + gamma [e < 0]) e² + beta h (Glosten, Jagannathan and Runkle, 1993)."""

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import minimum
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.families.garch.recursions.recursion import Shocks, VarianceRecursion, positive_terms
from core.model.spec import Model
from core.model.terms import Prior, Term, lag_terms, normal

_ROUNDING = 1e-12  # admits alpha + gamma fixed at zero


class Gjr(VarianceRecursion):
    title = "GJR-GARCH"
    shock_terms = 2
    shocks_use_variance = False
    linear_in_variance = True
    unit_shocks = (1.0, 0.0), (1.0, 1.0)
    constraint = "Make alpha + gamma at least 0 at every lag."

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        return e * e, e * minimum(e, 0.0), e * 0.0

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        def prior(lag: int) -> Prior:  # equities have about 0.1, and currencies about 0
            return normal(0.05 / lag**2, 0.2 / lag**2, lower=-1.0, upper=2.0)

        return positive_terms(model) + lag_terms("gamma", model.arch, prior)

    def weights(self) -> tuple[Floats, ...]:
        return self.parameters["alpha"], self.parameters["gamma"]

    def presample(self, variance: float) -> tuple[Values, ...]:
        return variance, variance, variance / 2

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        alpha, gamma = self.weights()
        return alpha + gamma * np.expand_dims(distribution.negative_square, -1), self.betas()

    def expected_shocks(self, level: Floats, square: Floats, fall: Floats) -> tuple[Floats, ...]:
        return square, fall

    def margin(self) -> Values:
        alpha, gamma = self.weights()
        return np.clip(alpha + gamma + _ROUNDING, 0.0, 1.0).prod(axis=-1)
