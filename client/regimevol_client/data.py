"""Series as a request's `data`, and data frames and files as uploads."""

import datetime
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from regimevol_client.errors import Json, warn
from regimevol_client.values import encode, is_pandas, plain

KINDS = ("returns", "prices", "levels")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?=$|[ T])")
_DATED = ("datetime64", "datetime", "date", "period")  # as pandas infers an index's type
_LONGEST_NAME = 256


def is_request_data(data: Any) -> bool:
    return isinstance(data, Mapping) and any(name in data for name in (*KINDS, "dataset"))


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | bytes) or hasattr(type(data), "read")


def is_table(data: Any) -> bool:
    """Whether the service's reader must find the series in it."""
    if is_pandas(data, "Series"):
        return data.index.nlevels > 1
    many = isinstance(data, Mapping) and not is_request_data(data)
    return many or is_file(data) or is_pandas(data, "DataFrame")


def dates_of(index: Any) -> list[str] | None:
    """The dates of a pandas index, each in its own zone. A period is dated by its last day."""
    if index.inferred_type in _DATED:
        dates = plain(index)
        if None in dates:
            raise ValueError(f"Row {dates.index(None)} has no date. Give it one, or drop it.")
        return dates
    if index.inferred_type != "string":
        return None
    # Text that is taken for no date could hide that the newest row comes first.
    if wrong := [label for label in index if not _ISO_DATE.match(str(label))]:
        raise ValueError(
            f"The index has {wrong[0]!r}, which is not a date like 2024-01-31. Convert it with "
            "pandas.to_datetime, or drop it with reset_index(drop=True)."
        )
    return [label[:10] for label in index]


def inline(data: Mapping[str, Any]) -> Json:
    """A request's `data` with the dates of its Series, oldest first, less the missing values."""
    data = {name: value for name, value in data.items() if value is not None}
    kinds = [kind for kind in KINDS if kind in data]
    if len(kinds) != 1:
        return plain(data)
    series = data.pop(kinds[0])
    values = _numbers(series)
    dates = plain(data.pop("dates", None))
    rows = list(range(len(values)))
    if dates is None and is_pandas(series, "Series") and (dates := dates_of(series.index)):
        rows.sort(key=dates.__getitem__)
    if dates is not None and len(dates) != len(values):
        raise ValueError(f"There are {len(dates)} dates for {len(values)} values. Give one each.")
    rows = _with_values(rows, values, dates)
    built: Json = {kinds[0]: [values[row] for row in rows]}
    if dates:
        built["dates"] = [dates[row] for row in rows]
    for name, given in data.pop("regressors", {}).items():
        column = _aligned(given, series)
        if kinds[0] != "returns" and len(column) == len(values) - 1:
            column = [math.nan, *column]
        if len(column) == len(values):  # the service refuses any other length
            # The first price has no return, so it needs no regressor.
            column = [column[row] for row in (rows if kinds[0] == "returns" else rows[1:])]
        built.setdefault("regressors", {})[str(name)] = column
    return built | plain(data)


def _numbers(series: Any) -> list[Any]:
    values = plain(series.tolist() if is_pandas(series, "Series") else series)
    if not isinstance(values, list):
        raise TypeError(f"Give a series of numbers, not a {type(series).__name__}.")
    if any(isinstance(row, list) and len(row) != 1 for row in values):
        raise ValueError("This array has several columns. Give one, or name them in a DataFrame.")
    return [row[0] if isinstance(row, list) else row for row in values]


def _is_missing(value: Any) -> bool:
    return value is None or value != value


def _with_values(rows: list[int], values: list[Any], dates: list[str] | None) -> list[int]:
    """Nothing is missing before the first value, where `pct_change` leaves NaN."""

    def place(row: int) -> str:
        return dates[row] if dates else f"position {row}"

    kept = [row for row in rows if not _is_missing(values[row])]
    for row in kept:
        if values[row] in (math.inf, -math.inf):
            raise ValueError(f"The value at {place(row)} is infinite. Correct it, or drop it.")
    later = rows[rows.index(kept[0]) :] if kept else []
    if gaps := [row for row in later if _is_missing(values[row])]:
        message = f"Dropped {len(gaps)} without a value, the first at {place(gaps[0])}."
        warn([{"code": "missing_values", "message": message}])
    return kept


def _aligned(regressor: Any, series: Any) -> list[Any]:
    """By date where both have dates, by label where neither has, and otherwise by position."""
    if not (is_pandas(regressor, "Series") and is_pandas(series, "Series")):
        return _numbers(regressor)
    own, wanted = dates_of(regressor.index), dates_of(series.index)
    if (own is None) != (wanted is None) or regressor.index.equals(series.index):
        return _numbers(regressor)
    by_label = dict(zip(own or regressor.index, _numbers(regressor), strict=True))
    if len(by_label) < len(regressor):
        raise ValueError(f"The regressor {regressor.name!r} repeats a date. Give each date once.")
    return [by_label.get(label, math.nan) for label in wanted or series.index]


def as_upload(data: Any, *, named: bool) -> tuple[bytes, str]:
    """The body of an upload, and the name of its file.

    Unless the names are wanted as symbols, a lone series loses its own: after `pct_change`, one
    that is still called Close holds returns.
    """
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        return path.read_bytes(), path.name.encode(errors="replace").decode()[:_LONGEST_NAME]
    if is_file(data):
        content = data if isinstance(data, bytes) else data.read()
        return content.encode() if isinstance(content, str) else content, ""
    if is_request_data(data):
        return encode(inline(data)), ""
    if isinstance(data, Mapping):
        columns = _joined(data)
    elif is_pandas(data, "Series"):
        columns = _columns(data.to_frame("value" if data.name is None else data.name), named)
    elif is_pandas(data, "DataFrame"):
        columns = _columns(data, named)
    else:
        columns = {"value": _numbers(data)}
    # In JSON no name can be taken for a number, and no decimal mark is in doubt.
    cells = [[None if _is_missing(x) else x for x in column] for column in columns.values()]
    return encode({"columns": list(columns), "data": zip(*cells, strict=True)}), ""


def _columns(frame: Any, named: bool) -> dict[str, list[Any]]:
    if len(frame.columns) == 1 and not named:
        frame = frame.set_axis(["value"], axis=1)
    if (filled := frame.notna().any(axis=1).to_numpy()).any():
        frame = frame.iloc[filled.argmax() :]
    columns: dict[str, list[Any]] = {}
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        if labels.inferred_type in _DATED:
            columns["date"] = plain(labels)
        elif labels.inferred_type == "string" or frame.index.nlevels > 1 or _are_days(labels):
            columns[str(name or f"index {level}")] = plain(labels)
    for name, column in frame.items():
        if str(name) in columns and plain(column.tolist()) != columns[str(name)]:
            raise ValueError(f"Two columns are named {name!r}. Rename or drop one.")
        columns[str(name)] = plain(column.tolist())
    return columns


def _are_days(labels: Any) -> bool:
    """Integers like 20240131, as CRSP and French write dates."""
    if labels.inferred_type != "integer":
        return False
    return bool(labels.min() >= 1000_01_01 and labels.max() <= datetime.MAXYEAR * 10_000)


def _joined(by_symbol: Mapping[Any, Any]) -> dict[str, list[Any]]:
    """Series are joined on their own dates. pandas would first move them to one time zone."""
    dates = [dates_of(x.index) if is_pandas(x, "Series") else None for x in by_symbol.values()]
    columns = {str(symbol): _numbers(series) for symbol, series in by_symbol.items()}
    if not any(dates) and len(set(map(len, columns.values()))) == 1:
        return columns
    if not columns or not all(dates):
        raise ValueError("Give each symbol a Series with dates, or each a list of the same length.")
    days = sorted({day for own in dates for day in own or ()})
    joined: dict[str, list[Any]] = {"date": days}
    for (symbol, values), own in zip(columns.items(), dates, strict=True):
        by_day = dict(zip(own or (), values, strict=True))
        if len(by_day) < len(values):
            raise ValueError(f"The series {symbol!r} repeats a date. Give each date once.")
        joined[symbol] = [by_day.get(day) for day in days]
    return joined
