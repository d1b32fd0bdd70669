"""From a request's `data` to the dated returns that a job keeps."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats
from core.diagnostics.data import looks_like_prices, repeated_values
from core.errors import InputError, Notice
from core.model.data import Data
from service.datasets.series import Series as Given
from service.kinds.base import Scope
from service.kinds.inputs.packing import pack, unpack
from service.parts.data import DataSpec
from service.problems import Path
from service.reading.doubts import doubts
from service.store import datasets

Days = NDArray[np.datetime64]

SERIES = "series"  # the name of a job's own copy, among its inputs
# Beyond these, the fourth powers that the estimators form leave the range of a double.
LARGEST, _LEAST_SPREAD = 1e30, 1e-30
# A wrong price is worth repeating with every result that it may have spoilt.
_DOUBTS = ("possible_split", "outlier")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Series:
    data: Data
    dates: Days | None
    warnings: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, days: slice) -> "Series":
        return Series(self.data[days], None if self.dates is None else self.dates[days])

    def date(self, index: int) -> datetime.date | None:
        return None if self.dates is None else self.dates[index].item()

    def place(self, index: int) -> str:
        """A day, for a message."""
        return f"position {index}" if self.dates is None else str(self.dates[index])

    def columns(self) -> dict[str, np.ndarray]:
        """The first two columns of a `series` table."""
        missing = np.full(len(self), np.datetime64("NaT", "D"))
        return {"date": missing if self.dates is None else self.dates, "return": self.data.returns}

    def to_bytes(self) -> bytes:
        names = list(self.data.regressors)
        dates = np.empty(0, "datetime64[D]") if self.dates is None else self.dates
        head = {"regressors": names, "warnings": self.warnings}
        return pack(head, self.data.returns, dates, self.data.columns(names).T)

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        head, (returns, dates, columns) = unpack(content)
        regressors = dict(zip(head["regressors"], np.ascontiguousarray(columns), strict=True))
        warnings = tuple(Notice(**notice) for notice in head["warnings"])
        return cls(Data(returns, regressors), dates if len(dates) else None, warnings)


def resolve_series(
    spec: DataSpec, regressors: Sequence[str], scope: Scope, *, beyond: int = 0
) -> tuple[DataSpec, Series]:
    """The request's data with a dataset's version pinned, and the days and regressors in use.

    The first `beyond` days do not count towards the limit.
    """
    spec, given = _from_dataset(spec, scope) if spec.dataset else (spec, _inline(spec))
    path, given = values_path(spec), _window(given, spec)
    series = _with_regressors(given.as_returns(), regressors, spec)
    limit = scope.settings.max_observations
    if len(series) > limit + beyond:
        raise InputError(
            path,
            f"There are {len(series)} returns, and the limit is {limit} "
            "(REGIMEVOL_MAX_OBSERVATIONS). Keep the newest with `last`.",
        )
    _check_size(series, path)
    if spec.returns is not None and looks_like_prices(series.data.returns):
        raise InputError(
            path,
            "These look like prices, not returns: all are above zero and each is close to the one "
            "before. Send them as `prices`. If they are the series to model, subtract their mean.",
        )
    warnings = [notice for notice in doubts(given) if notice.code in _DOUBTS]
    return spec, replace(series, warnings=(*warnings, *repeated_values(series.data.returns)))


def values_path(spec: DataSpec) -> Path:
    return "data", next(x for x in ("returns", "prices", "dataset") if getattr(spec, x) is not None)


def regressor_values(values: list[float], path: Path) -> Floats:
    array = np.array(values, dtype=float)
    if (large := np.flatnonzero(np.abs(array) > LARGEST)).size:
        raise InputError((*path, int(large[0])), f"This is larger than {LARGEST:g}. Rescale it.")
    return array


def _from_dataset(spec: DataSpec, scope: Scope) -> tuple[DataSpec, Given]:
    row = datasets.find(scope.db, scope.owner, str(spec.dataset), spec.version)
    stored = None if row is None else datasets.series(scope.db, row)
    if row is None or stored is None:
        if newest := datasets.newest_version(scope.db, scope.owner, str(spec.dataset)):
            raise InputError(("data", "version"), f"The dataset has versions 1 to {newest}.")
        message = f"There is no dataset {spec.dataset!r}. It may have been deleted."
        raise InputError(("data", "dataset"), message)
    scope.keep_dataset(row.id, row.version)
    return spec.model_copy(update={"version": row.version}), stored


def _inline(spec: DataSpec) -> Given:
    kind: Literal["prices", "returns"] = "prices" if spec.returns is None else "returns"
    values = np.array(getattr(spec, kind), dtype=float)
    if kind == "prices":
        _check_prices(values)
    elif not len(values):
        raise InputError(("data", kind), "Give some returns.")
    regressors = {}
    for name, column in (spec.regressors or {}).items():
        path = ("data", "regressors", name)
        regressors[name] = regressor_values(column, path)
        if kind == "prices" and len(column) == len(values) - 1:  # the first price has no return
            regressors[name] = np.r_[np.nan, regressors[name]]
        elif len(column) != len(values):
            raise InputError(
                path,
                f"The regressor {name!r} has {len(column)} values for {len(values)} {kind}. "
                "Give one for each.",
            )
    if spec.dates is not None and len(spec.dates) != len(values):
        raise InputError(
            ("data", "dates"),
            f"There are {len(spec.dates)} dates for {len(values)} {kind}. Give one for each.",
        )
    return Given(kind, values, _rising_days(spec.dates) if spec.dates else None, regressors)


def _check_prices(prices: Floats) -> None:
    if len(prices) < 2:
        raise InputError(("data", "prices"), "Give at least two prices.")
    if (wrong := np.flatnonzero(prices <= 0)).size:
        raise InputError(
            ("data", "prices", int(wrong[0])),
            f"The price {prices[wrong[0]]:g} is not above zero, so it has no log return. "
            "Correct it, or send `returns` if that is what these are.",
        )


def _rising_days(dates: list[datetime.date]) -> Days:
    ordinals = np.fromiter(map(datetime.date.toordinal, dates), np.int64, len(dates))
    if (wrong := np.flatnonzero(np.diff(ordinals) <= 0)).size:
        at = int(wrong[0]) + 1
        raise InputError(
            ("data", "dates", at),
            f"The date {dates[at]} is repeated. Give each date once."
            if dates[at] == dates[at - 1]
            else f"{dates[at]} comes after {dates[at - 1]}. Sort the rows, oldest first.",
        )
    return (ordinals - _EPOCH).astype("datetime64[D]")


def _window(given: Given, spec: DataSpec) -> Given:
    """The rows that make the chosen returns: for prices, one more."""
    extra = int(given.kind == "prices")
    first, stop = 0, len(given) - extra
    if stop < 1:
        raise InputError(values_path(spec), "There is no return yet. Add rows.")
    if spec.start or spec.end:
        path = ("data", "start" if spec.start else "end")
        if given.dates is None:
            raise InputError(path, "These data have no dates. Add them, or use `last`.")
        dates = given.dates[extra:]
        first = int((dates < np.datetime64(spec.start or datetime.date.min)).sum())
        stop = int((dates <= np.datetime64(spec.end or datetime.date.max)).sum())
        if first >= stop:
            raise InputError(
                path, f"No return is in this period. Choose one within {dates[0]} to {dates[-1]}."
            )
    return given.take(slice(max(first, stop - (spec.last or stop)), stop + extra))


def _with_regressors(returns: Given, names: Sequence[str], spec: DataSpec) -> Series:
    known = returns.regressors
    series = Series(Data(returns.values, {x: known[x] for x in names if x in known}), returns.dates)
    path = ("data", "dataset" if spec.dataset else "regressors")
    for name in names:
        if name not in known:
            choices = f"The data have: {', '.join(known)}." if known else "The data have none."
            raise InputError(
                path, f"The model's regressor {name!r} is missing. {choices} Add it, or drop it."
            )
        if (wrong := np.flatnonzero(~(np.abs(known[name]) <= LARGEST))).size:
            raise InputError(
                path,
                f"The regressor {name!r} has no usable value at {series.place(int(wrong[0]))} "
                f"({wrong.size} in all). Fill them, or choose another period.",
            )
    return series


def _check_size(series: Series, path: Path) -> None:
    returns = series.data.returns
    if (large := np.flatnonzero(np.abs(returns) > LARGEST)).size:
        place = series.place(int(large[0]))
        raise InputError(path, f"The return at {place} is larger than {LARGEST:g}. Correct it.")
    if 0 < np.ptp(returns) < _LEAST_SPREAD:
        raise InputError(path, f"The returns differ by less than {_LEAST_SPREAD:g}. Rescale them.")
