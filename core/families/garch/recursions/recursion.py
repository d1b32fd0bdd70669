"""What a recursion must supply, with what the positive ones share."""

from abc import ABC, abstractmethod
from typing import Any

from core.arrays import Floats
from core.distributions.distribution import Distribution
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, beta, lag_terms, lognormal, normal, regressor_terms

Innovation = tuple[Distribution, Any, Any]  # a law with its nu and xi


class Recursion(ABC):
    name: str
    code: int  # its branch in `step`
    power = 1.0  # v = h^power, and 0 stands for the log
    asymmetric = True  # whether it has gamma

    def terms(self, model: Model) -> list[Term]:
        def omega_prior(scale: Scale) -> Prior:
            share = 0.05 if model.garch else 0.7
            median = share * scale.variance**self.power
            floor = scale.variance**self.power * scale.floor / scale.variance
            lower = floor if model.garch else scale.floor**self.power
            return lognormal(median, scale.log_spread(1.5, self.power), lower=lower)

        def slope_prior(scale: Scale, name: str) -> Prior:
            # One sd of the regressor is expected to move the variance by under a third.
            return normal(0.0, 0.3 * scale.variance**self.power / scale.regressor_sd(name))

        def beta_prior(lag: int) -> Prior:
            return beta(2.0, 1.0) if lag == 1 else beta(1.0, 5.0 * model.garch)

        return [
            Term("omega", "omega", omega_prior, lower=0.0),
            *shock_terms("alpha", model),
            *lag_terms("beta", model.garch, beta_prior, lower=0.0),
            *regressor_terms("c", model.variance_regressors, slope_prior),
        ]

    @abstractmethod
    def presample(self, variance: float) -> tuple[float, float, float]:
        """(v, first, second) before the sample: their means under a symmetric law."""

    @abstractmethod
    def persistence(
        self, alpha: Floats, gamma: Floats, beta: Floats, innovation: Innovation
    ) -> tuple[Floats, Floats]:
        """The (alpha, beta) of the plain GARCH whose variance lasts as long as this one's.

        The arrays are (B, lags). `innovation` is that of the regime that the lags come from.
        """

    def margin(self, alpha: Floats, gamma: Floats) -> Floats | float:
        """(B,), positive where the variance stays positive, beyond each parameter's own support."""
        return 1.0


def shock_terms(group: str, model: Model) -> list[Term]:
    def prior(lag: int) -> Prior:
        return beta(1.0, 4.0 if lag == 1 else 10.0 * model.arch)

    return lag_terms(group, model.arch, prior, lower=0.0)
