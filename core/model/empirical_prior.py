"""The priors that `model.default_prior: "empirical"` names.

They began as empirical Bayes estimates from 68 series of daily returns, and were then tightened and
moved where that forecast those series better: see benchmarks/out_of_sample. Stored models refer to
them by that name, so new numbers need a new name.
"""

import math
from collections.abc import Mapping

from core.errors import InputError
from core.model.recommended import recommended_model
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, beta, lognormal, normal


def beta_with(mean: float, sd: float) -> Prior:
    """The beta prior with this mean and sd."""
    size = mean * (1 - mean) / sd**2 - 1
    return beta(mean * size, (1 - mean) * size)


# For returns with an sd of 1. Regime 1 (tgarch) forgets a shock slowly and regime 2 (nagarch) fast.
STANDARDISED: Mapping[str, Prior] = {
    "mu": normal(0.0, 0.005),  # a window's own mean is mostly noise, and forecasts worse than 0
    "omega[1]": lognormal(0.15, 0.35, of="level"),
    "alpha1[1]": beta_with(0.03, 0.017),
    "gamma1[1]": beta_with(0.075, 0.019),
    "beta1[1]": beta_with(0.95, 0.006),
    "omega[2]": lognormal(0.28, 0.55, of="level"),
    "alpha1[2]": beta_with(0.13, 0.025),
    "gamma1[2]": normal(0.72, 0.44),
    "beta1[2]": beta_with(0.74, 0.04),
    "nu": lognormal(5.5, 0.2, lower=2.05),  # tails are heavier out of sample than in it
    "xi": lognormal(0.965, 0.025),
    "p": {"type": "dirichlet", "concentration": [[600.0, 6.0], [6.0, 300.0]]},  # 100 and 50 days
}
# What gives the parameters the meaning that they had when the priors were estimated.
_STRUCTURE = (
    *("family", "regimes", "recursions", "arch", "garch", "variance_regressors"),
    *("independent", "distributions"),
)


def empirical_prior(scale: Scale) -> dict[str, Prior]:
    """By parameter name, in the unit of the data. Other parameters keep their weak defaults."""
    model = scale.model
    _check_structure(model)
    sd, prior = math.sqrt(scale.variance), {name: dict(x) for name, x in STANDARDISED.items()}
    mu = prior.pop("mu")
    if not (model.ar or model.mean_regressors or model.in_mean):  # or mu is not the mean
        prior["mu"] = normal(mu["mean"] * sd, mu["sd"] * sd)
    # tgarch is a recursion in the sd. The floor keeps a regime off a repeated value.
    for name, unit in (("omega[1]", sd), ("omega[2]", scale.variance)):
        prior[name]["mean"] += math.log(unit)
        prior[name]["lower"] = unit * scale.floor / scale.variance
    return prior


def _check_structure(model: Model) -> None:
    recommended = Model.from_dict(recommended_model())
    if any(getattr(model, name) != getattr(recommended, name) for name in _STRUCTURE):
        raise InputError(
            ("model", "default_prior"),
            "These priors hold only for the family, regimes, variance, distribution and Markov "
            "chain of the recommended model. Remove default_prior, or leave model out.",
        )
