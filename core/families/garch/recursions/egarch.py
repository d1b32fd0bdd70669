"""log h = omega + alpha (|u| - E|u|) + gamma u + beta log h (Nelson, 1991)."""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import absolute
from core.compute.simd.lanes import Lanes
from core.families.garch.recursions.recursion import Innovation, Recursion
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, lag_terms, normal, regressor_terms

CODE = 3


@inline
def shocks(u: Lanes, absolute_mean: Lanes) -> tuple[Lanes, Lanes]:
    return absolute(u) - absolute_mean, u


def level_prior(scale: Scale) -> Prior:
    """For a log variance's constant. Only a prior on its long-run level is free of the unit."""
    sd = 10.0 if scale.model.variance_regressors else scale.log_spread(2.0)
    floor = {} if scale.model.variance_regressors else {"lower": math.log(scale.floor)}
    return normal(math.log(scale.variance), sd, **floor, of="level")


class Egarch(Recursion):
    name, code, power = "egarch", CODE, 0.0

    def terms(self, model: Model) -> list[Term]:
        def beta_prior(lag: int) -> Prior:
            if model.garch == 1:
                return normal(0.9, 0.4, lower=-1.0, upper=1.0)
            return normal(0.8, 0.5) if lag == 1 else normal(0.0, 0.6 / lag)

        def slope_prior(scale: Scale, name: str) -> Prior:
            return normal(0.0, 0.2 / scale.regressor_sd(name))

        return [
            Term("omega", "omega", level_prior),
            *lag_terms("alpha", model.arch, lambda lag: normal(0.15 * (lag == 1), 0.25)),
            *lag_terms("gamma", model.arch, lambda lag: normal(0.0, 0.2)),
            *lag_terms("beta", model.garch, beta_prior),
            *regressor_terms("c", model.variance_regressors, slope_prior),
        ]

    def presample(self, variance: float) -> tuple[float, float, float]:
        return math.log(variance), 0.0, 0.0

    def persistence(
        self, alpha: Floats, gamma: Floats, beta: Floats, innovation: Innovation
    ) -> tuple[Floats, Floats]:
        # The log variance is an autoregression in beta, and the region checks its roots instead.
        return np.zeros_like(alpha), np.zeros_like(beta)
