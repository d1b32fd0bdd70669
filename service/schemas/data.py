"""The `data` of a request."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from core.errors import InputError
from service.schemas.base import IsoDate, Schema
from service.schemas.fields import Id, Numbers, Regressors, optional

SOURCES = ("returns", "prices", "levels", "dataset")
Dates = Annotated[list[IsoDate], Field(fail_fast=True)]


class DataSpec(Schema):
    """One of `returns`, `prices`, `levels` and `dataset`."""

    returns: Numbers | None = optional("In any unit, oldest first.")
    prices: Numbers | None = optional("They become percent log returns, dated by the later price.")
    levels: Numbers | None = optional(
        "Rates, spreads or prices that may be negative. They become first differences, in their "
        "own unit, dated by the later level."
    )
    confirm_returns: bool | None = optional("Takes `returns` as such though they look like prices.")
    dates: Dates | None = optional("One for each return, price or level, rising.")
    regressors: Regressors | None = optional("Row t is used for return t: lag them yourself.")
    dataset: Id | None = optional("The id of an uploaded dataset.")
    symbol: str | None = optional(
        "One of the dataset's series, where it has several.", min_length=1, max_length=256
    )
    version: int | None = optional("Of the dataset; by default its newest.", ge=1, lt=2**31)
    start: IsoDate | None = optional("Keeps the returns from this date on.")
    end: IsoDate | None = optional("Keeps the returns up to this date.")
    last: int | None = optional("Keeps this many of the newest returns.", ge=1, lt=2**31)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [x for x in SOURCES if getattr(self, x) is not None]
        if len(given) != 1:
            message = "Give exactly one of returns, prices, levels and dataset."
            raise InputError(tuple(given[1:2]), message)
        if self.confirm_returns is not None and self.returns is None:
            raise InputError(("confirm_returns",), "This is only for `returns`. Remove it.")
        for name in ("dates", "regressors") if self.dataset else ():
            if getattr(self, name) is not None:
                raise InputError((name,), f"A dataset has its own {name}. Remove these.")
        if self.version and not self.dataset:
            raise InputError(("version",), "Only a dataset has versions. Remove this field.")
        if self.symbol and not self.dataset:
            raise InputError(("symbol",), "Only a dataset has symbols. Remove this field.")
        if self.start and self.end and self.start > self.end:
            raise InputError(("start",), "start is after end. Swap them.")
        return self
