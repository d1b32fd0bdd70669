"""The families of models, by their names in a request."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from core.compute.registry import Registry
from core.errors import offered
from core.model.spec import Model

if TYPE_CHECKING:
    from core.model.data import Data
    from core.model.family import Family

FAMILIES: "Registry[Family]" = Registry("family", __name__)
FAMILIES.register("path_dependent", ".garch.path_dependent:PathDependent")
FAMILIES.register("haas", ".garch.family:Haas")
FAMILIES.register("klaassen", ".garch.family:GarchFamily")
FAMILIES.register("simplified_klaassen", ".garch.family:GarchFamily")
FAMILIES.register("dueker", ".garch.family:GarchFamily")
FAMILIES.register("gray", ".garch.family:GarchFamily")
FAMILIES.register("swarch", ".garch.path_dependent:Swarch")
FAMILIES.register("sv", ".sv.family:StochasticVolatility")


def build(spec: Mapping[str, Any] | Model, data: "Data | None" = None) -> "Family":
    """Check a request's `model`. With data, its pre-sample values are filled in from them."""
    from core.model.scale import with_presample  # NumPy, which `regimevol --help` can do without

    model = spec if isinstance(spec, Model) else Model.from_dict(spec)
    offered(model.family, list(FAMILIES), ("model", "family"), "The family")
    if data is None:
        return FAMILIES[model.family](model)
    family = FAMILIES[model.family](with_presample(model, data))
    family.check_data(data)
    return family
