"""The `model` of a request or a result."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Discriminator, Field, GetPydanticSchema, Tag
from pydantic_core import core_schema

from core.distributions import distribution_names
from core.errors import InputError
from core.families import FAMILIES, build
from core.families.garch.recursions import RECURSIONS
from core.model.data import Data
from core.model.recommended import recommended_model
from service.schemas.base import Schema
from service.schemas.fields import ParameterName, Parameters, RegressorName, optional
from service.settings import Settings

if TYPE_CHECKING:
    from core.model.family import Family


def _one_of(names: Iterable[str]) -> GetPydanticSchema:
    """As a `Literal`, of names that a registry holds."""
    return GetPydanticSchema(lambda *_: core_schema.literal_schema(list(names)))


FamilyName = Annotated[str, _one_of(FAMILIES)]
RecursionName = Annotated[str, _one_of(RECURSIONS)]
DistributionName = Annotated[str, _one_of(distribution_names())]
LikelihoodName = Literal[
    "exact",
    "gray",
    "dueker",
    "klaassen",
    "simplified_klaassen",
    "kim",
    "kim1",
    "kim2",
    "kim3",
    "kim4",
]

# With the branch chosen first, a wrong name draws one error and not one for each branch.
_ONE_OR_EACH = Discriminator(lambda value: "each" if isinstance(value, list) else "one")
Recursions = Annotated[
    Annotated[RecursionName, Tag("one")] | Annotated[list[RecursionName], Tag("each")],
    _ONE_OR_EACH,
]
Distributions = Annotated[
    Annotated[DistributionName, Tag("one")] | Annotated[list[DistributionName], Tag("each")],
    _ONE_OR_EACH,
]
RegressorNames = Annotated[
    list[RegressorName], Field(max_length=20, description="Names of the data's regressors.")
]


class MeanSpec(Schema):
    constant: bool = True
    ar: int = Field(default=0, ge=0)
    ma: int = Field(default=0, ge=0)
    in_mean: Literal["variance", "volatility"] | None = optional(
        "Adds `lambda` times the day's variance, or its root, to the mean."
    )
    regressors: RegressorNames = Field(default_factory=list)


class VarianceSpec(Schema):
    type: Recursions = Field(default="garch", description="One for all, or one for each regime.")
    arch: int = Field(default=1, ge=0, description="The number of lagged shocks.")
    garch: int = Field(default=1, ge=0, description="The number of lagged variances.")
    leverage: bool | None = optional("For `sv`: lets a return's shock move the next log variance.")
    regressors: RegressorNames = Field(default_factory=list)


class TransitionsSpec(Schema):
    regressors: RegressorNames = Field(default_factory=list)
    independent: bool = Field(default=False, description="Equal rows of `p`: a mixture model.")
    initial: list[Annotated[float, Field(ge=0, le=1)]] | None = optional(
        "The probability of each regime on the first day. By default, the stationary ones."
    )
    min_duration: float | None = optional(
        "The least expected length of a regime, in days: every p[k,k] is at least 1 - 1/this.",
        ge=1,
        le=1e6,
    )


class Presample(Schema):
    """What stands in for the days before the first. By default, figures of the sample."""

    mean: float | None = optional(ge=-1e30, le=1e30)
    variance: float | None = optional(ge=0, le=1e60)


class ModelSpec(Schema):
    family: FamilyName
    regimes: int = Field(2, ge=1)
    mean: MeanSpec = Field(default_factory=MeanSpec)
    variance: VarianceSpec = Field(default_factory=VarianceSpec)
    transitions: TransitionsSpec = Field(default_factory=TransitionsSpec)
    distribution: Distributions = Field(
        "normal", description="One for all regimes, or a list with one each."
    )
    shared: list[ParameterName] = Field(
        default_factory=list, max_length=200, description="Parameters that do not switch."
    )
    fixed: Parameters = Field(default_factory=dict)
    stationarity: Literal["covariance", "strict", "none"] = Field(
        "covariance", description="The region to which estimation is bound."
    )
    likelihood: LikelihoodName = Field(
        "exact", description="`path_dependent` and `sv` also offer approximations."
    )
    presample: Presample = Field(default_factory=Presample)
    default_prior: Literal["empirical"] | None = optional(
        "`empirical` replaces the weak default priors by those of the recommended model, which "
        "were estimated from many markets' daily returns."
    )

    @property
    def regressors(self) -> list[str]:
        """Every regressor that the model reads, once each."""
        parts = (self.mean, self.variance, self.transitions)
        return list(dict.fromkeys(name for part in parts for name in part.regressors))

    def check_limits(self, settings: Settings) -> None:
        if self.regimes > settings.max_regimes:
            raise InputError(
                ("model", "regimes"),
                f"The limit is {settings.max_regimes} regimes (REGIMEVOL_MAX_REGIMES). Use fewer.",
            )
        for part, order in (
            ("mean", "ar"),
            ("mean", "ma"),
            ("variance", "arch"),
            ("variance", "garch"),
        ):
            if getattr(getattr(self, part), order) > settings.max_order:
                raise InputError(
                    ("model", part, order),
                    f"The limit is order {settings.max_order} (REGIMEVOL_MAX_ORDER). Lower it.",
                )

    def build(self, data: Data | None = None) -> "Family":
        """The checked model. With data, its pre-sample values are filled in from them."""
        return build(self.model_dump(), data)

    @classmethod
    def of(cls, family: "Family") -> "ModelSpec":
        return cls.model_validate(family.model.to_dict())


ModelOrRecommended = Annotated[
    ModelSpec,
    Field(
        default_factory=lambda: ModelSpec.model_validate(recommended_model()),
        description="Left out, the recommended model, which the result spells out.",
    ),
]
