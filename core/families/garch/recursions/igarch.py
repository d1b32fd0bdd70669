"""h = omega + alpha e² + (1 - alpha) h (Engle and Bollerslev, 1986).

With omega fixed at 0 this is the exponentially weighted moving average (EWMA) of RiskMetrics.
"""

from core.arrays import Floats
from core.errors import InputError
from core.families.garch.recursions.garch import Garch
from core.families.garch.recursions.recursion import OMEGA_SPREAD, positive_terms
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, beta, lognormal

# omega is the daily drift of the variance, so it is smaller than in a GARCH that reverts.
_OMEGA_SHARE = 0.01


class Igarch(Garch):
    title = "IGARCH"
    integrated = True

    @classmethod
    def check(cls, model: Model) -> None:
        for order in ("arch", "garch"):
            if getattr(model, order) != 1:
                raise InputError(
                    ("model", "variance", order),
                    f"igarch is offered at order (1, 1) only. Set {order} to 1, or use garch.",
                )

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        def omega_prior(scale: Scale) -> Prior:
            spread = scale.log_spread(OMEGA_SPREAD)
            return lognormal(_OMEGA_SHARE * scale.variance, spread, lower=scale.floor)

        return [
            Term("omega", "omega", omega_prior, lower=0.0, closed=True, has_unit=True),
            # Its mean is 0.1, near the 0.06 of RiskMetrics.
            Term("alpha1", "alpha", lambda _: beta(1.0, 9.0), lower=0.0, upper=1.0, closed=True),
            *(term for term in positive_terms(model) if term.group == "c"),
        ]

    def betas(self) -> Floats:
        return 1 - self.parameters["alpha"]
