"""h = omega + alpha (e - gamma √h)² + beta h (Engle and Ng, 1993).

Multiplied out, the shock is alpha e² - 2 alpha gamma e √h + alpha gamma² h: three shock terms that
hold no parameter, so that gamma may switch.
"""

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import sqrt
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.families.garch.recursions.recursion import Shocks, VarianceRecursion, positive_terms
from core.model.spec import Model
from core.model.terms import Term, lag_terms, normal


class Nagarch(VarianceRecursion):
    title = "NAGARCH"
    shock_terms = 3
    shocks_use_variance = True
    linear_in_variance = True

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        return e * e, e * sqrt(level), level

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        # gamma is about 0 for currencies, and from 0.5 to 2 for equities.
        return positive_terms(model) + lag_terms("gamma", model.arch, lambda _: normal(0.5, 1.0))

    def weights(self) -> tuple[Floats, ...]:
        alpha, gamma = self.parameters["alpha"], self.parameters["gamma"]
        return alpha, -2 * alpha * gamma, alpha * gamma**2

    def presample(self, variance: float) -> tuple[Values, ...]:
        return variance, variance, 0.0, variance

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        (alpha, _, of_level), beta = self.weights(), self.betas()
        carried = np.zeros((*alpha.shape[:-1], max(alpha.shape[-1], beta.shape[-1])))
        carried[..., : beta.shape[-1]] = beta
        carried[..., : alpha.shape[-1]] += of_level
        return alpha, carried

    def expected_shocks(self, level: Floats, square: Floats, fall: Floats) -> tuple[Floats, ...]:
        return square, np.zeros_like(square), level
