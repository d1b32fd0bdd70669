"""A series as it was given: prices or returns, with dates and regressors where it has them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats

Kind = Literal["prices", "returns"]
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

    def as_returns(self) -> "Series":
        """Prices become percent log returns, dated by the later price."""
        if self.kind == "returns":
            return self
        later = self.take(slice(1, None))
        return replace(later, kind="returns", values=100 * np.diff(np.log(self.values)))

    def take(self, rows: slice | np.ndarray) -> "Series":
        dates = None if self.dates is None else self.dates[rows]
        regressors = {name: values[rows] for name, values in self.regressors.items()}
        return Series(self.kind, self.values[rows], dates, regressors)
