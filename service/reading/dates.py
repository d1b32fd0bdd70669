"""A column of dates: the one order of day, month and year under which all of it makes sense."""

from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.errors import WarningMessage
from service.reading.date_spellings import Form, split_date
from service.reading.grid import Column, Indices, matches
from service.reading.options import DateOrder, FileError, quote
from service.schemas.series import Days

_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_YEARS_AHEAD = 10  # a two-digit year further ahead than this is of the last century


@dataclass(frozen=True)
class Dates:
    days: Days
    order: DateOrder | None  # None where the spelling leaves nothing to decide
    warnings: tuple[WarningMessage, ...] = ()


def split_column(column: Column) -> Indices:
    """(rows, 4): each cell's form and its three numbers."""
    distinct = column.text.dictionary_encode()  # a long file has each date many times
    cells = distinct.dictionary
    parts = np.full((len(cells), 4), Form.SETTLED, np.int64)
    iso = matches(cells, r"^\d{4}-\d\d-\d\d$")
    parts[iso, 1:] = np.reshape(
        pc.split_pattern(cells.filter(iso), "-").flatten().cast(pa.int64()), (-1, 3)
    )
    others = chain.from_iterable(map(split_date, cells.filter(~iso).to_pylist()))
    parts[~iso] = np.fromiter(others, np.int64).reshape(-1, 4)
    return parts[distinct.indices.to_numpy()]


def read_dates(column: Column, parts: Indices, rows: Indices, order: DateOrder | None) -> Dates:
    """`parts` is `split_column(column)`, all of it dates; `rows` numbers them for messages."""
    open_cells = np.flatnonzero(parts[:, 0] != Form.SETTLED)
    orders = (order,) if order else _ORDERS if open_cells.size else _ORDERS[-1:]
    readings = {each: _days(parts, each) for each in orders}
    valid = {each: days for each, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        raise _impossible(column, rows, readings)
    if not open_cells.size:
        return Dates(valid[orders[0]], None)
    if (parts[:, 0] == Form.NAMED_SHORT).any() and "dmy" in valid:
        valid.pop("mdy", None)
    _weigh_year_first(valid)
    example = column[open_cells[0]]
    chosen = next(iter(valid))
    warnings: tuple[WarningMessage, ...] = ()
    if any((days != valid[chosen]).any() for days in valid.values()):
        if set(valid) != {"dmy", "mdy"} or example.count(".") < 2:
            raise _ambiguous(column, rows, valid)
        message = f"Dates like {quote(example)} were read day first, as dotted dates are written."
        warnings = (WarningMessage("date_order", message + " If not, set `date_order`."),)
    _refuse_half_converted(column, parts, rows, valid[chosen])
    return Dates(valid[chosen], chosen, warnings)


def in_order(days: np.ndarray) -> bool:
    steps = np.diff(days.astype(np.int64))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _days(parts: Indices, order: DateOrder) -> Days:
    """NaT where a cell is no date in this order."""
    form, first, second, third = parts.T
    year_first = (form == Form.SETTLED) | (order == "ymd")
    month_first = ~year_first & (order == "mdy") & (form != Form.NAMED_SHORT)
    year = np.where(year_first, first, third)
    month = np.where(month_first, first, second)
    day = np.where(year_first, third, np.where(month_first, second, first))
    short = form >= Form.SHORT
    year[short] = _full_years(year[short])
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    real = (year >= 1) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _full_years(short: Indices) -> Indices:
    latest = date.today().year + _YEARS_AHEAD
    years = latest - (latest - short) % 100
    if in_order(years):
        return years
    # A series that is sorted but for a jump of a century runs across the pivot.
    unwrapped = np.unwrap(years, period=100).astype(np.int64)
    if not in_order(unwrapped):
        return years
    return unwrapped + 100 * round((date.today().year - unwrapped.max()) / 100)


def _weigh_year_first(valid: dict[DateOrder, Days]) -> None:
    """24/01/31 is a date from either end, but from the wrong end neighbours lie years apart."""
    if "ymd" not in valid or len(valid) == 1 or len(valid["ymd"]) < 2:
        return
    step = {order: np.median(np.diff(np.sort(days)).astype(float)) for order, days in valid.items()}
    span = {order: np.ptp(days).astype(float) for order, days in valid.items()}
    # Over decades the wrong reading fills the calendar too, but out of order.
    cost = {order: (not in_order(valid[order]), span[order], step[order]) for order in valid}
    others: list[DateOrder] = [order for order in valid if order != "ymd"]
    year_first = cost["ymd"] < min(cost[other] for other in others)
    for order in others if year_first else _ORDERS[-1:]:
        del valid[order]


def _ambiguous(column: Column, rows: Indices, valid: dict[DateOrder, Days]) -> FileError:
    readings = np.array(list(valid.values()))
    at = int(np.argmax((readings != readings[0]).any(axis=0)))
    meanings = " or ".join(f"{days[at]} ({order})" for order, days in valid.items())
    return FileError(
        f"The dates are ambiguous: no row shows whether the day or the month comes first. "
        f"{quote(column[at])} in row {rows[at]} may be {meanings}.",
        "date_order",
        list(valid),
    )


def _impossible(column: Column, rows: Indices, readings: dict[DateOrder, Days]) -> FileError:
    order = min(readings, key=lambda each: np.isnat(readings[each]).sum())
    at = int(np.argmax(np.isnat(readings[order])))
    cause = f"Row {rows[at]}: {quote(column[at])} is not a date"
    if len(readings) > 1:
        return FileError(f"{cause} in the order that the other rows use ({order}). Correct it.")
    return FileError(
        f"{cause} in the order {order}. Correct the row, or `date_order` if it is set."
    )


def _refuse_half_converted(column: Column, parts: Indices, rows: Indices, days: Days) -> None:
    """A foreign spreadsheet swaps day and month where it can, and keeps the rest as text."""
    settled = parts[:, 0] == Form.SETTLED
    if settled.any() and (parts[settled, 3] <= 12).all() and not in_order(days):
        one, other = int(np.argmax(settled)), int(np.argmin(settled))
        raise FileError(
            f"The dates are of two kinds and out of order: {quote(column[one])} in row {rows[one]} "
            f"and {quote(column[other])} in row {rows[other]}. A spreadsheet has probably swapped "
            "day and month in some of them. Send the file as it was downloaded."
        )
