"""A series as it was given: prices, returns or levels, with any dates and regressors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats
from core.errors import WarningMessage

Kind = Literal["prices", "returns", "levels"]
Days = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Series:
    """Oldest first. `values` are finite; a missing regressor is NaN."""

    kind: Kind
    values: Floats
    dates: Days | None
    regressors: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Series)
            and (self.kind, list(self.regressors)) == (other.kind, list(other.regressors))
            and np.array_equal(self.values, other.values)
            and np.array_equal(np.asarray(self.dates), np.asarray(other.dates))
            and all(
                np.array_equal(values, other.regressors[name], equal_nan=True)
                for name, values in self.regressors.items()
            )
        )

    @property
    def observations(self) -> int:
        """The number of returns. The first price or level has none."""
        return len(self) - (self.kind != "returns")

    def as_returns(self) -> "Series":
        """Prices become percent log returns and levels differences, dated by the later row."""
        if self.kind == "returns":
            return self
        prices = self.kind == "prices"
        values = 100 * np.diff(np.log(self.values)) if prices else np.diff(self.values)
        return replace(self.take(slice(1, None)), kind="returns", values=values)

    def take(self, rows: slice | np.ndarray) -> "Series":
        dates = None if self.dates is None else self.dates[rows]
        regressors = {name: values[rows] for name, values in self.regressors.items()}
        return Series(self.kind, self.values[rows], dates, regressors)


# A dataset's series by symbol, all of one kind and each on its own days.
Panel = dict[str, Series]
UNNAMED = ""  # the symbol of the one series of a dataset that was read without `symbols`
MAX_SYMBOLS = 10_000


@dataclass(frozen=True)
class SymbolNotice(WarningMessage):
    """A warning about one series of several. Its message starts with the symbol."""

    symbol: str


def about(symbol: str, warnings: Iterable[WarningMessage]) -> list[WarningMessage]:
    if symbol == UNNAMED:
        return list(warnings)
    return [SymbolNotice(w.code, f"{symbol}: {w.message}", symbol) for w in warnings]
