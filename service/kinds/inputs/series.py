"""From a request's `data` to the dated returns that a job keeps."""

import datetime
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats
from core.diagnostics.data import looks_like_prices
from core.errors import InputError
from core.model.data import Data
from service.kinds.base import Scope
from service.parts.data import DataSpec
from service.problems import Path
from service.store import datasets

Days = NDArray[np.datetime64]

SERIES = "series"  # the name of a job's own copy, among its inputs
# Beyond these, the fourth powers that the estimators form leave the range of a double.
LARGEST, _LEAST_SPREAD = 1e30, 1e-30
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Series:
    data: Data
    dates: Days | None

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
        return pack(self.data.returns, dates, np.array(names, str), self.data.columns(names).T)

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        returns, dates, names, columns = unpack(content, 4)
        regressors = dict(zip(names.tolist(), np.ascontiguousarray(columns), strict=True))
        return cls(Data(returns, regressors), dates if len(dates) else None)


def pack(*arrays: np.ndarray) -> bytes:
    """Arrays in NumPy's own format, one after another."""
    sink = io.BytesIO()
    for array in arrays:
        np.save(sink, array, allow_pickle=False)
    return sink.getvalue()


def unpack(content: bytes, count: int) -> list[np.ndarray]:
    source = io.BytesIO(content)
    return [np.load(source) for _ in range(count)]


def resolve_series(
    spec: DataSpec, regressors: Sequence[str], scope: Scope, *, beyond: int = 0
) -> tuple[DataSpec, Series]:
    """The request's data with a dataset's version pinned, and the days and regressors in use.

    The first `beyond` days do not count towards the limit.
    """
    if spec.dataset:
        spec, series = _from_dataset(spec, scope)
    else:
        series = _inline(spec)
    path = values_path(spec)
    series = _with_regressors(_window(series, spec), regressors, spec)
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
    return spec, series


def values_path(spec: DataSpec) -> Path:
    return "data", next(x for x in ("returns", "prices", "dataset") if getattr(spec, x) is not None)


def regressor_values(values: list[float], path: Path) -> Floats:
    array = np.array(values, dtype=float)
    if (large := np.flatnonzero(np.abs(array) > LARGEST)).size:
        raise InputError((*path, int(large[0])), f"This is larger than {LARGEST:g}. Rescale it.")
    return array


def _from_dataset(spec: DataSpec, scope: Scope) -> tuple[DataSpec, Series]:
    row = datasets.find(scope.db, scope.owner, str(spec.dataset), spec.version)
    stored = None if row is None else datasets.series(scope.db, row)
    if row is None or stored is None:
        if newest := datasets.newest_version(scope.db, scope.owner, str(spec.dataset)):
            raise InputError(("data", "version"), f"The dataset has versions 1 to {newest}.")
        message = f"There is no dataset {spec.dataset!r}. It may have been deleted."
        raise InputError(("data", "dataset"), message)
    scope.keep_dataset(row.id, row.version)
    returns = stored.as_returns()
    pinned = spec.model_copy(update={"version": row.version})
    return pinned, Series(Data(returns.values, returns.regressors), returns.dates)


def _inline(spec: DataSpec) -> Series:
    path = values_path(spec)
    values = np.array(spec.prices if spec.returns is None else spec.returns, dtype=float)
    dropped = int(spec.returns is None)  # the first price has no return
    if len(values) <= dropped:
        raise InputError(path, "Give at least two prices." if dropped else "Give some returns.")
    returns = _log_returns(values) if dropped else values
    regressors = {}
    for name, column in (spec.regressors or {}).items():
        place = ("data", "regressors", name)
        if len(column) not in (len(values), len(returns)):
            raise InputError(
                place,
                f"The regressor {name!r} has {len(column)} values for {len(values)} {path[1]}. "
                "Give one for each.",
            )
        regressors[name] = regressor_values(column, place)[-len(returns) :]
    if spec.dates is None:
        return Series(Data(returns, regressors), None)
    if len(spec.dates) != len(values):
        raise InputError(
            ("data", "dates"),
            f"There are {len(spec.dates)} dates for {len(values)} {path[1]}. Give one for each.",
        )
    return Series(Data(returns, regressors), _rising_days(spec.dates)[dropped:])


def _log_returns(prices: Floats) -> Floats:
    if (wrong := np.flatnonzero(prices <= 0)).size:
        raise InputError(
            ("data", "prices", int(wrong[0])),
            f"The price {prices[wrong[0]]:g} is not above zero, so it has no log return. "
            "Correct it, or send `returns` if that is what these are.",
        )
    return 100 * np.diff(np.log(prices))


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


def _window(series: Series, spec: DataSpec) -> Series:
    if spec.start or spec.end:
        path, dates = ("data", "start" if spec.start else "end"), series.dates
        if dates is None:
            raise InputError(path, "These data have no dates. Add them, or use `last`.")
        first = np.searchsorted(dates, np.datetime64(spec.start or datetime.date.min))
        stop = np.searchsorted(dates, np.datetime64(spec.end or datetime.date.max), side="right")
        if first >= stop:
            raise InputError(
                path, f"No return is in this period. Choose one within {dates[0]} to {dates[-1]}."
            )
        series = series[first:stop]
    return series[-spec.last :] if spec.last else series


def _with_regressors(series: Series, names: Sequence[str], spec: DataSpec) -> Series:
    known = series.data.regressors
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
    return Series(Data(series.data.returns, {name: known[name] for name in names}), series.dates)


def _check_size(series: Series, path: Path) -> None:
    returns = series.data.returns
    if (large := np.flatnonzero(np.abs(returns) > LARGEST)).size:
        place = series.place(int(large[0]))
        raise InputError(path, f"The return at {place} is larger than {LARGEST:g}. Correct it.")
    if 0 < np.ptp(returns) < _LEAST_SPREAD:
        raise InputError(path, f"The returns differ by less than {_LEAST_SPREAD:g}. Rescale them.")
