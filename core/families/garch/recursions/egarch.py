"""log h = omega + alpha (|u| - E|u|) + gamma u + beta log h (Nelson, 1991)."""

import math

import numpy as np

from core.arrays import Bools, Floats
from core.compute.jit import inline
from core.compute.simd.functions import absolute, exp, log
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.families.garch.recursions.recursion import Recursion, Shocks
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, lag_terms, log_variance_prior, normal, regressor_terms


class Egarch(Recursion):
    title = "EGARCH"
    shock_terms = 2
    power = 0.0
    shocks_use_variance = True

    @staticmethod
    @inline
    def inverse_sd(level: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return exp(-0.5 * level)

    @staticmethod
    @inline
    def level(sd: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return 2.0 * log(sd)

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        return absolute(u) - a, u, u * 0.0

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        """The priors cover the usual daily estimates: alpha 0.1 to 0.3, gamma -0.15 to 0."""

        def beta_prior(lag: int) -> Prior:
            if model.garch == 1:
                return normal(0.9, 0.4, lower=-1.0, upper=1.0)
            return normal(0.8, 0.5) if lag == 1 else normal(0.0, 0.6 / lag)

        def slope_prior(scale: Scale, name: str) -> Prior:
            return normal(0.0, 0.2 / scale.regressor_sd(name))

        return [
            Term("omega", "omega", log_variance_prior, has_unit=True),
            *lag_terms("alpha", model.arch, lambda lag: normal(0.15 * (lag == 1), 0.25)),
            *lag_terms("gamma", model.arch, lambda lag: normal(0.0, 0.2)),
            *lag_terms("beta", model.garch, beta_prior),
            *regressor_terms("c", model.variance_regressors, slope_prior),
        ]

    def weights(self) -> tuple[Floats, ...]:
        return self.parameters["alpha"], self.parameters["gamma"]

    def constants(self, distribution: Distribution) -> tuple[Values, Values]:
        return distribution.absolute_mean, 0.0

    def presample(self, variance: float) -> tuple[Values, ...]:
        return math.log(variance), 0.0, 0.0

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        # The log variance is an autoregression in beta, and the region checks its roots instead.
        return np.zeros_like(self.parameters["alpha"]), np.zeros_like(self.betas())

    def exponentiates_shocks(self) -> Bools:
        alpha, gamma = self.weights()
        return alpha + np.abs(gamma) > 0
