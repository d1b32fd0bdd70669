"""From a request's `data` to the dated returns that a job keeps."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats
from core.diagnostics.data import could_be_interest, looks_like_prices, repeated_values
from core.errors import InputError, WarningMessage
from core.model.data import Data
from service.datasets.choosing import choose_symbol
from service.jobs.base import Scope
from service.jobs.inputs.packing import pack, unpack
from service.reading.kind import is_a_level
from service.reading.suspect_values import suspect_values
from service.schemas.data import SOURCES, DataSpec
from service.schemas.problems import Path
from service.schemas.series import UNNAMED, Kind, Panel, about
from service.schemas.series import Series as Given
from service.schemas.series_warnings import for_jobs
from service.store import datasets
from service.store.schema import AnyRow

Days = NDArray[np.datetime64]

SERIES = "series"  # the name of a job's own copy, among its inputs
# Beyond these, the fourth powers that the estimators form leave the range of a double.
LARGEST, _LEAST_SPREAD = 1e30, 1e-30
# A wrong price is worth repeating with every result that it may have spoilt.
_SUSPECT_VALUES = ("possible_split", "outlier", "recent_jump")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Series:
    data: Data
    dates: Days | None
    warnings: tuple[WarningMessage, ...] = ()
    kind: Kind | None = None  # what the returns were made from; release 0.1.0 did not record it

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, days: slice) -> "Series":
        dates = None if self.dates is None else self.dates[days]
        return Series(self.data[days], dates, kind=self.kind)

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
        head = {"regressors": names, "warnings": self.warnings, "kind": self.kind}
        # Dates and dummies shrink well. Returns alone hardly do, and a submission would wait for
        # it.
        arrays = self.data.returns, dates, self.data.columns(names).T
        return pack(head, *arrays, compress=bool(len(dates) or names))

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        head, (returns, dates, columns) = unpack(content)
        regressors = dict(zip(head["regressors"], np.ascontiguousarray(columns), strict=True))
        warnings = tuple(WarningMessage(**warning) for warning in head["warnings"])
        data = Data(returns, regressors)
        return cls(data, dates if len(dates) else None, warnings, head.get("kind"))


def resolve_series(
    spec: DataSpec, regressors: Sequence[str], scope: Scope, *, beyond: int = 0
) -> tuple[DataSpec, Series]:
    """The request's data with a dataset's version and symbol pinned, and the series in use.

    The first `beyond` days do not count towards the limit.
    """
    if spec.dataset:
        spec, given, warnings = _from_dataset(spec, scope)
    else:
        given, warnings = _inline(spec), _unused_regressors(spec, regressors)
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
    # Longer data for a fit must agree with the fit's own, which have passed this check.
    if spec.returns is not None and not spec.confirm_returns and not beyond:
        warnings += _check_returns(series.data.returns, path)
    suspect = [warning for warning in suspect_values(given) if warning.code in _SUSPECT_VALUES]
    suspect += repeated_values(series.data.returns)
    warnings += [WarningMessage(w.code, w.message) for w in about(spec.symbol or UNNAMED, suspect)]
    return spec, replace(series, warnings=tuple(warnings), kind=given.kind)


def values_path(spec: DataSpec) -> Path:
    return "data", next(x for x in SOURCES if getattr(spec, x) is not None)


def regressor_values(values: list[float], path: Path) -> Floats:
    array = np.array(values, dtype=float)
    if (large := np.flatnonzero(np.abs(array) > LARGEST)).size:
        raise InputError((*path, int(large[0])), f"This is larger than {LARGEST:g}. Rescale it.")
    return array


def find_dataset(dataset: str, version: int | None, scope: Scope) -> tuple[AnyRow, Panel]:
    """That version, or the newest, which is then kept until the job ends."""
    row = datasets.find(scope.db, scope.owner, dataset, version)
    stored = None if row is None else datasets.panel(scope.db, row)
    if row is None or stored is None:
        if newest := datasets.newest_version(scope.db, scope.owner, dataset):
            raise InputError(("data", "version"), f"The dataset has versions 1 to {newest}.")
        message = f"There is no dataset {dataset!r}. It may have been deleted."
        raise InputError(("data", "dataset"), message)
    scope.keep_dataset(row.id, row.version)
    return row, stored


def _from_dataset(spec: DataSpec, scope: Scope) -> tuple[DataSpec, Given, list[WarningMessage]]:
    """Also the dataset's warnings that bear on every result."""
    row, stored = find_dataset(str(spec.dataset), spec.version, scope)
    symbol = choose_symbol(datasets.symbols(row), spec.symbol)
    pinned = spec.model_copy(update={"version": row.version, "symbol": symbol or None})
    # A copy, since the stored arrays are shared and read-only.
    given = stored[symbol].take(np.arange(len(stored[symbol])))
    return pinned, given, for_jobs(row.warnings, symbol)


def _inline(spec: DataSpec) -> Given:
    kinds: tuple[Kind, ...] = ("returns", "prices", "levels")
    kind = next(name for name in kinds if getattr(spec, name) is not None)
    values = np.array(getattr(spec, kind), dtype=float)
    if len(values) < (1 if kind == "returns" else 2):
        amount = "some" if kind == "returns" else "at least two"
        raise InputError(("data", kind), f"Give {amount} {kind}.")
    if kind == "prices":
        _check_prices(values)
    elif kind == "levels":
        regressor_values(spec.levels or [], ("data", kind))  # their differences must stay finite
    regressors = {}
    for name, column in (spec.regressors or {}).items():
        path = ("data", "regressors", name)
        regressors[name] = regressor_values(column, path)
        if kind != "returns" and len(column) == len(values) - 1:  # the first row has no return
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
    if (wrong := np.flatnonzero(prices <= 0)).size:
        advice = "send a rate, a spread or a price that can be negative as `levels`"
        if len(prices) < 20 or not is_a_level(prices):
            advice += ", and returns as `returns`"
        raise InputError(
            ("data", "prices", int(wrong[0])),
            f"The price {prices[wrong[0]]:g} is not above zero, so it has no log return. "
            f"Drop it if there was no price that day. Otherwise, {advice}.",
        )


def _check_returns(returns: Floats, path: Path) -> list[WarningMessage]:
    """Refuses prices that were sent as returns, and warns where they may be either."""
    if not looks_like_prices(returns):
        return []
    message = (
        "These look like prices, not returns: all are above zero and each is close to the one "
        "before. Send prices as `prices`, and a rate or a spread as `levels`. From gross returns, "
        "subtract 1. If these are the series to model, add `confirm_returns: true` to `data`."
    )
    if not could_be_interest(returns):
        raise InputError(path, message)
    return [WarningMessage("looks_like_prices", message)]


def _unused_regressors(spec: DataSpec, used: Sequence[str]) -> list[WarningMessage]:
    unused = ", ".join(repr(name) for name in spec.regressors or {} if name not in used)
    message = (
        f"The model does not name these regressors, so they were ignored: {unused}. To use one, "
        "list it in the `regressors` of the model's `mean`, `variance` or `transitions`."
    )
    return [WarningMessage("unused_regressors", message)] if unused else []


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
    """The rows that make the chosen returns: for prices and levels, one more."""
    extra = len(given) - given.observations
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
