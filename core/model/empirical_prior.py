"""The priors that `model.default_prior: "empirical"` names.

They were estimated by empirical Bayes from many markets' daily returns, each divided by its sd:
see benchmarks/out_of_sample. Stored models refer to them by that name, so new numbers need a new
name.
"""

import math
from collections.abc import Mapping

from core.errors import InputError
from core.model.recommended import recommended_model
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, beta, lognormal, normal

# For returns with an sd of 1.
STANDARDISED: Mapping[str, Prior] = {
    "mu": normal(0.0, 0.01),
    "omega[1]": lognormal(0.19, 0.4, of="level"),
    "alpha1[1]": beta(1.7, 70.0),
    "gamma1[1]": beta(8.0, 115.0),
    "beta1[1]": beta(400.0, 18.0),
    "omega[2]": lognormal(0.47, 0.6, of="level"),
    "alpha1[2]": beta(1.0, 13.0),
    "gamma1[2]": beta(8.0, 32.0),
    "beta1[2]": beta(18.0, 5.0),
    "nu": lognormal(6.5, 0.3, lower=2.05),
    "xi": lognormal(0.97, 0.04),
    "p": {"type": "dirichlet", "concentration": [[150.0, 1.4], [1.2, 39.0]]},
}
# What gives the parameters the meaning that they had when the priors were estimated.
_STRUCTURE = ("family", "regimes", "recursions", "arch", "garch", "distributions")


def empirical_prior(scale: Scale) -> dict[str, Prior]:
    """By parameter name, in the unit of the data. Other parameters keep their weak defaults."""
    _check_structure(scale.model)
    sd, prior = math.sqrt(scale.variance), {name: dict(x) for name, x in STANDARDISED.items()}
    prior["mu"] = normal(prior["mu"]["mean"] * sd, prior["mu"]["sd"] * sd)
    for name in ("omega[1]", "omega[2]"):
        prior[name]["mean"] += math.log(sd)
    return prior


def _check_structure(model: Model) -> None:
    recommended = Model.from_dict(recommended_model())
    if any(getattr(model, name) != getattr(recommended, name) for name in _STRUCTURE):
        raise InputError(
            ("model", "default_prior"),
            "These priors were estimated for the family, regimes, variance and distribution of "
            "the recommended model. Remove default_prior, or leave model out.",
        )
