"""The `prior` of a request or a result."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from service.schemas.base import Schema
from service.schemas.fields import ParameterName, optional

# Within these, no density's constant overflows.
Real = Annotated[float, Field(ge=-1e100, le=1e100)]
Positive = Annotated[float, Field(gt=0, le=1e100)]


class _Scalar(Schema):
    of: Literal["value", "level"] | None = optional(
        "For omega, `level` makes this the prior of omega / (1 - persistence)."
    )
    unit: Positive | None = optional(
        "For omega and c of `aparch`: makes this the prior of the value over unit^delta."
    )


class _Bounded(_Scalar):
    lower: float | None = optional()
    upper: float | None = optional()


class UniformPrior(_Scalar):
    type: Literal["uniform"]
    lower: Real
    upper: Real


class DiscreteUniformPrior(Schema):
    """For `nu`: the whole numbers from `lower` to `upper`."""

    type: Literal["discrete_uniform"]
    lower: float = Field(ge=0, le=1e6)
    upper: float = Field(ge=0, le=1e6)


class NormalPrior(_Bounded):
    type: Literal["normal"]
    mean: Real
    sd: Positive
    at: dict[ParameterName, Real] | None = optional(
        "For mu: makes this the prior of mu plus each named slope times its value here."
    )


class LognormalPrior(_Bounded):
    """`mean` and `sd` are those of the log."""

    type: Literal["lognormal"]
    mean: Real
    sd: Positive


class GammaPrior(_Bounded):
    type: Literal["gamma"]
    shape: Positive
    rate: Positive


class InverseGammaPrior(_Bounded):
    type: Literal["inverse_gamma"]
    shape: Positive
    scale: Positive


class ExponentialPrior(_Bounded):
    type: Literal["exponential"]
    rate: Positive


class BetaPrior(_Bounded):
    type: Literal["beta"]
    a: Positive
    b: Positive


class DirichletPrior(Schema):
    """For `p`: a row of concentrations for each of its rows."""

    type: Literal["dirichlet"]
    concentration: list[list[Positive]]


Prior = Annotated[
    UniformPrior
    | DiscreteUniformPrior
    | NormalPrior
    | LognormalPrior
    | GammaPrior
    | InverseGammaPrior
    | ExponentialPrior
    | BetaPrior
    | DirichletPrior,
    Field(discriminator="type"),
]
Priors = Annotated[
    dict[ParameterName, Prior],
    Field(description="By parameter name. For ML and EM, a prior only supplies bounds."),
]


def plain(priors: Mapping[str, Prior]) -> dict[str, dict[str, Any]]:
    """As the core reads them."""
    return {name: prior.model_dump() for name, prior in priors.items()}
