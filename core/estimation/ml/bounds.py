"""The bounds of maximum likelihood."""

from collections.abc import Mapping

import numpy as np

from core.arrays import Floats
from core.model.data import Data
from core.model.family import Family
from core.model.priors import resolve_prior
from core.model.scale import Scale
from core.model.terms import Prior, normal

_LEAST_OMEGA = 1e-5  # times the default prior's own bound
# Far beyond any alpha that is stationary for long, and a normal around a usual beta for the starts.
_HIGHEST_ALPHA, _USUAL_BETA, _BETA_SD = 4.0, 0.8, 0.25


def bounds_as_prior(family: Family, data: Data, given: Mapping[str, Prior]) -> dict[str, Prior]:
    """A prior whose support is the bounds, and whose draws are sensible starts.

    The bounds are the default prior's, but for three. One regime of several may be explosive, in
    alpha or in beta. And a lasting regime may have next to no omega: see `Floor`.
    """
    model = family.model
    prior = resolve_prior(family.layout, data, given, weak=True)
    for parameter in family.layout.free:
        name, term = parameter.name, parameter.term
        present = prior.get(name, {})
        if present.get("type") == "discrete_uniform":
            prior[name] = {**present, "type": "uniform"}
        if name in given or term.name in given:
            continue
        if term.group == "omega" and term.lower == 0 and model.garch:
            prior[name] = {**present, "lower": present.get("lower", 0.0) * _LEAST_OMEGA}
        elif present.get("type") == "beta" and model.regimes > 1 and len(parameter.cells) == 1:
            if term.group != "beta":
                prior[name] = {
                    "type": "exponential",
                    "rate": 1 + present["b"],
                    "upper": _HIGHEST_ALPHA,
                }
            elif term.name == "beta1" and family.highest_beta > 1:
                prior[name] = normal(_USUAL_BETA, _BETA_SD, upper=family.highest_beta)
    return prior


class Floor:
    """Keeps omega / (1 - Σ beta), where a variance settles without shocks, above `Scale.floor`."""

    def __init__(self, family: Family, data: Data) -> None:
        self.family, self.layout, model = family, family.layout, family.model
        omegas = [p for p in self.layout.free if p.term.group == "omega" and p.term.lower == 0]
        free = self.layout.mask(omegas).any(axis=0)
        self.regimes = np.flatnonzero(free & (model.garch > 0) & (model.regimes > 1))
        self.floor = Scale(model, data).floor

    def margin(self, theta: Floats) -> Floats | float:
        if not self.regimes.size:
            return 1.0
        margins = self.family.floor_margins(theta, self.floor)[:, self.regimes]
        return np.clip(margins, 0.0, 1.0).prod(axis=1)
