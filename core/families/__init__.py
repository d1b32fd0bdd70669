"""The families of models, by their names in a request."""

from collections.abc import Mapping
from typing import Any

from core.families.garch import family as garch
from core.families.sv import family as sv
from core.model.data import Data
from core.model.family import Family, offered
from core.model.scale import with_presample
from core.model.spec import Model

FAMILIES: dict[str, type[Family]] = {
    "path_dependent": garch.PathDependent,
    "haas": garch.Haas,
    "klaassen": garch.Collapsed,
    "simplified_klaassen": garch.Collapsed,
    "dueker": garch.Collapsed,
    "gray": garch.Collapsed,
    "swarch": garch.Swarch,
    "sv": sv.StochasticVolatility,
}


def build(spec: Mapping[str, Any] | Model, data: Data | None = None) -> Family:
    """Check a request's `model`. With data, its pre-sample values are filled in from them."""
    model = spec if isinstance(spec, Model) else Model.from_dict(spec)
    offered(model.family, list(FAMILIES), ("model", "family"), "The family")
    if data is None:
        return FAMILIES[model.family](model)
    family = FAMILIES[model.family](with_presample(model, data))
    family.check_data(data)
    return family
