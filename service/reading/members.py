"""Splits a file of many series into a small table for each symbol."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import PurePosixPath
from typing import Literal

import numpy as np

from core.errors import WarningMessage
from service.reading import columns
from service.reading.decimal_mark import mark_of_table
from service.reading.layout import Table
from service.reading.observations import (
    Calendar,
    Observations,
    calendar_warnings,
    observe,
    read_calendar,
)
from service.reading.options import FileError, Options
from service.reading.rows import garbled_cells, list_rows, short_rows
from service.reading.series import as_declared, unused_adjusted
from service.reading.symbol_column import Labels, find_symbol_column
from service.reading.symbol_headers import Groups, symbols_in_header
from service.schemas.series import UNNAMED

Layout = Literal["wide", "long", "tables"]


@dataclass(frozen=True)
class Member:
    """One symbol of a file. It is read only if it is wanted."""

    symbol: str
    layout: Layout
    read: Callable[[Options], Observations | None]  # None where it has no number
    has_field: bool = True  # its column is named for what it holds, and not for the symbol
    symbol_column: str | None = None


def members_of(
    table: Table, options: Options, warnings: list[WarningMessage], alone: bool
) -> list[Member]:
    """`alone`: the file has no other table. `warnings` gains those about the table as a whole."""
    warnings += table.grid.warnings
    table_symbol = _table_symbol(table, alone)
    if not table.grid.declares:
        if labels := find_symbol_column(table, options):
            return list(_long(table, labels, options, warnings))
        groups = symbols_in_header(table, options)
        # Among many tables, each is one series unless it plainly holds several.
        if groups and (alone or (len(groups) > 1 and not _has_its_column(table, options))):
            return list(_wide(table, groups, warnings))
    return [Member(table_symbol, "tables", partial(_whole, table))]


def _table_symbol(table: Table, alone: bool) -> str:
    """An archived file's name without its folders and its extension, or a sheet's name."""
    facts, name = table.grid.facts, table.grid.name
    if facts.get("compression") != "zip":
        return UNNAMED if alone else name
    path = PurePosixPath(facts["member"].replace("\\", "/"))
    known = {".csv", ".txt", ".tsv", ".dat", ".json", ".parquet", ".xlsx", ".xls", ".xlsb", ".ods"}
    return path.stem if path.suffix.lower() in known else path.name


def _has_its_column(table: Table, options: Options) -> bool:
    try:
        columns.choose_column(table, options)
    except FileError:
        return False
    return True


def _whole(table: Table, options: Options) -> Observations:
    options = as_declared(table, options)
    value, warnings = columns.choose_column(table, options)
    date = columns.choose_date_column(table, value, options)
    valid = table.numerals[value].valid
    calendar = None if date is None else read_calendar(table, date, valid, options)
    observed = observe(table, value, date, calendar, options)
    warnings += [*observed.warnings, *unused_adjusted(table), *calendar_warnings(calendar)]
    return replace(observed, warnings=warnings)


def _long(
    table: Table, labels: Labels, options: Options, warnings: list[WarningMessage]
) -> Iterator[Member]:
    numerals = {j: n for j, n in table.numerals.items() if j != labels.column}
    if not numerals:
        raise FileError("The file has a column of symbols, but none of prices or returns.")
    table = replace(table, numerals=numerals)
    table = replace(table, usual_mark=mark_of_table(table))
    value, of_the_column = columns.choose_column(table, options, labels.codes)
    date = columns.choose_date_column(table, value, options)
    valid = numerals[value].valid
    calendar = None if date is None else read_calendar(table, date, valid, options)
    warnings += [*of_the_column, *unused_adjusted(table), *calendar_warnings(calendar)]
    warnings += short_rows(table, np.flatnonzero(valid))
    if (stray := np.flatnonzero(valid & (labels.codes < 0))).size:
        if calendar is not None and calendar.dated[stray].any():
            row = table.row_numbers[stray[calendar.dated[stray]][0]]
            raise FileError(
                f"Row {row}: the symbol is missing. Fill it in, or name a column that has one on "
                "every row with `symbol_column`."
            )
        where = list_rows(table.row_numbers[stray])
        warnings.append(WarningMessage("rows_ignored", f"Dropped as totals or notes: {where}."))
    kept = [*numerals] if date is None else [date, *numerals]
    narrow = table.narrowed({j: table.names[j] for j in kept})

    def read(rows: np.ndarray, options: Options) -> Observations | None:
        return _part(narrow, rows, kept.index(value), calendar, options)

    order = np.argsort(labels.codes, kind="stable")
    bounds = np.searchsorted(labels.codes[order], np.arange(len(labels.symbols) + 1))
    for symbol, start, stop in zip(labels.symbols, bounds[:-1], bounds[1:], strict=True):
        heading = table.names[labels.column]
        yield Member(symbol, "long", partial(read, order[start:stop]), symbol_column=heading)


def _wide(table: Table, groups: Groups, warnings: list[WarningMessage]) -> Iterator[Member]:
    table = replace(table, usual_mark=mark_of_table(table))
    observed = np.any([numerals.valid for numerals in table.numerals.values()], axis=0)
    # Without dates, the words beside the numbers are what marks a row of totals.
    words = {} if table.date_columns or 0 in table.numerals else {0: table.names[0]}

    @cache
    def calendar_of(date: int | None, options: Options) -> Calendar | None:
        calendar = None if date is None else read_calendar(table, date, observed, options)
        warnings.extend(calendar_warnings(calendar))
        rows = np.flatnonzero(observed if calendar is None else observed & calendar.dated)
        warnings.extend(short_rows(table, rows) if rows.size else [])
        return calendar

    def read(fields: dict[int, str], options: Options) -> Observations | None:
        if not (numeric := [j for j in fields if j in table.numerals]):
            return None
        date = columns.choose_date_column(table, numeric[0], options)
        names = {j: fields[j] or table.names[j] for j in numeric}
        narrow = table.narrowed(
            words | names if date is None else {date: table.names[date]} | names
        )
        value, of_the_column = next(iter(narrow.numerals)), list[WarningMessage]()
        if fields[numeric[0]]:
            value, of_the_column = columns.choose_column(narrow, options)
        rows = np.arange(len(observed))
        part = _part(narrow, rows, value, calendar_of(date, options), options)
        return part and replace(part, warnings=of_the_column + part.warnings)

    for symbol, fields in groups.items():
        yield Member(symbol, "wide", partial(read, fields), has_field=all(fields.values()))


def _part(
    table: Table, rows: np.ndarray, value: int, calendar: Calendar | None, options: Options
) -> Observations | None:
    """Of a table whose first column has the dates. Blanks before a listing are not missing."""
    valid = table.numerals[value].point[rows] | table.numerals[value].comma[rows]
    held = valid | garbled_cells(table.column(value).take(rows), valid)
    if not held.any():
        return None
    first, last = np.flatnonzero(held)[[0, -1]]
    rows = rows[first : last + 1]
    part = table.take(rows)
    if calendar is None:
        return observe(part, value, None, None, options)
    if not calendar.dated[rows].any():
        return None
    return observe(part, value, 0, calendar.take(rows), options)
