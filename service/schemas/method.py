"""The `method` of a request."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Tag, model_validator

from core.errors import InputError
from service.schemas.base import Schema
from service.schemas.fields import Id, Parameters, optional

_MCMC_ONLY = ("sampler", "min_ess", "draws", "chains", "warmup")


class EarlierFit(Schema):
    fit: Id


def _kind_of_start(start: Any) -> str:
    is_fit = isinstance(start, EarlierFit) or (isinstance(start, dict) and "fit" in start)
    return "earlier" if is_fit else "values"


Start = Annotated[
    Annotated[EarlierFit, Tag("earlier")] | Annotated[Parameters, Tag("values")],
    Discriminator(_kind_of_start),
]


class MethodSpec(Schema):
    type: Literal["mcmc", "ml", "em"] = "mcmc"
    sampler: Literal["auto", "griddy_gibbs", "metropolis_gibbs"] | None = optional(
        "`auto` by default."
    )
    min_ess: float | None = optional(
        "Sample until every parameter has this bulk and tail ESS; 400 by default.", ge=1, le=1e12
    )
    draws: int | None = optional("For each chain, in place of `min_ess`.", ge=1, lt=2**53)
    chains: int | None = optional("4 by default.", ge=1, le=1024)
    warmup: int | None = optional("Extra warm-up steps of each chain.", ge=0, lt=2**53)
    start: Start | None = optional(
        'Parameters, or `{"fit": id}`, which is updated if its model and most days are the same.'
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in _MCMC_ONLY if self.type != "mcmc" else ():
            if getattr(self, name) is not None:
                raise InputError((name,), f"{name} is for MCMC. Remove it, or set type to mcmc.")
        if self.min_ess is not None and self.draws is not None:
            raise InputError(("draws",), "Give min_ess or a fixed number of draws, not both.")
        return self

    def with_defaults(self) -> Self:
        if self.type != "mcmc":
            return self
        min_ess = None if self.draws else self.min_ess or 400.0
        filled = {"sampler": self.sampler or "auto", "chains": self.chains or 4, "min_ess": min_ess}
        return self.model_copy(update=filled)
