"""What the requests and results about portfolios share."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from core.errors import InputError
from service.schemas.base import IsoDate, Schema
from service.schemas.data import DataSpec
from service.schemas.fields import Id, optional

MAX_PORTFOLIOS, MAX_POSITIONS = 1_000, 100_000  # a result lists every position at every level
_LARGEST_POSITION = 1e18

Symbol = Annotated[str, StringConstraints(min_length=1, max_length=256)]
PortfolioName = Annotated[
    str, StringConstraints(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f]+$")
]


class PanelSpec(Schema):
    """Series of a dataset that was uploaded with `symbols`."""

    dataset: Id
    version: int | None = optional("Of the dataset; by default its newest.", ge=1, lt=2**31)
    symbols: list[Symbol] | None = optional("By default all of them.", min_length=1)
    start: IsoDate | None = optional("Keeps the returns from this date on.")
    end: IsoDate | None = optional("Keeps the returns up to this date.")
    last: int | None = optional("Keeps this many of each one's newest returns.", ge=1, lt=2**31)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise InputError(("start",), "start is after end. Swap them.")
        seen: set[str] = set()
        for index, symbol in enumerate(self.symbols or ()):
            if symbol in seen:
                raise InputError(("symbols", index), f"{symbol!r} is listed twice. List it once.")
            seen.add(symbol)
        return self

    def of(self, symbol: str) -> DataSpec:
        """The `data` of an ordinary job on one of the series."""
        return DataSpec(symbol=symbol, **self.model_dump(exclude={"symbols"}))


def _check(portfolios: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    for name, positions in portfolios.items():
        if not any(positions.values()):
            raise InputError(
                (name,), f"The portfolio {name!r} is empty. Give it a position, or remove it."
            )
        for symbol, amount in positions.items():
            if abs(amount) > _LARGEST_POSITION:
                message = f"The limit of a position is {_LARGEST_POSITION:g}. Use a larger unit."
                raise InputError((name, symbol), message)
    if (count := sum(map(len, portfolios.values()))) > MAX_POSITIONS:
        message = f"There are {count} positions, and the limit is {MAX_POSITIONS}. Split the job."
        raise InputError((), message)
    return portfolios


Portfolios = Annotated[
    dict[PortfolioName, dict[Symbol, float]],
    Field(
        min_length=1,
        max_length=MAX_PORTFOLIOS,
        description="By name: each symbol's position, in money and negative for a short. Its "
        "profit is the position times the simple return for prices, and times the series' own "
        "value for returns and levels.",
    ),
    AfterValidator(_check),
]


def held_symbols(portfolios: dict[str, dict[str, float]]) -> list[str]:
    """Each once, in the order in which they first appear."""
    return list(dict.fromkeys(symbol for positions in portfolios.values() for symbol in positions))
