"""The reader's entry: a file's bytes to a series, with what was decided and what is doubted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from core.errors import Notice
from service.datasets.series import Series
from service.reading import columns, vocabulary
from service.reading.date_spellings import Form
from service.reading.dates import read_dates, split_column
from service.reading.decimal_mark import choose_mark, own_mark
from service.reading.doubts import doubts
from service.reading.formats import read_grids
from service.reading.grid import Floats, Grid, Indices
from service.reading.kind import USE_LEVELS, choose_kind, kind_warnings, zeros_for_no_price
from service.reading.layout import Table, find_table
from service.reading.options import (
    DecimalMark,
    FileError,
    NegativePriceError,
    NoTableError,
    Options,
    quote,
)
from service.reading.rows import list_rows, select_rows, sort_by_date

DEFAULT_MAX_BYTES = 64 * 1024**2
_LARGEST = 1e100  # its square must stay finite


@dataclass(frozen=True)
class Reading:
    series: Series
    read_as: dict[str, Any]
    warnings: list[Notice]


def read_file(
    content: bytes, options: Options | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> Reading:
    """Raises `FileError` with the cause. `max_bytes` bounds what a compressed file unpacks to."""
    options = options or Options()
    table = _choose_table(read_grids(content, options, max_bytes), options)
    if kind := table.grid.declares:
        as_levels = kind == "prices" and "levels" in (options.kind, options.stored_kind)
        options = replace(options, column=kind, kind="levels" if as_levels else kind)
    value = columns.choose_column(table, options)
    date = columns.choose_date_column(table, value, options)
    return _read_table(table, value, date, options)


def _choose_table(grids: list[Grid], options: Options) -> Table:
    if options.sheet is not None:
        named = [grid for grid in grids if grid.name.lower() == options.sheet.lower()]
        if not named:
            names = [grid.name for grid in grids if grid.name]
            raise FileError(f"The file has no sheet {quote(options.sheet)}.", "sheet", names)
        grids = named[:1]
    if len(grids) == 1:
        return find_table(grids[0], options)
    tables = []
    tallest = max((grid.height for grid in grids), default=0)
    for grid in grids:
        try:
            tables.append(find_table(grid, options))
        except FileError as error:
            if 2 * grid.height > tallest and not isinstance(error, NoTableError):
                raise
    if not tables:
        raise NoTableError("The file has no table of prices or returns.")
    # A sheet of notes has a number or two, and perhaps the date of the export.
    tables = [table for table in tables if len(table.row_numbers) > 3] or tables
    longest = max(len(table.row_numbers) for table in tables)
    tables = [t for t in tables if t.date_columns or 2 * len(t.row_numbers) > longest]
    tables = [table for table in tables if options.column in table.names] or tables
    if len(tables) > 1:
        names = [table.grid.name for table in tables]
        raise FileError("The file holds several tables.", "sheet", names)
    return tables[0]


def _read_table(table: Table, value: int, date: int | None, options: Options) -> Reading:
    name = table.names[value]
    parts = None if date is None else split_column(table.column(date))
    selection = select_rows(table, value, date, None if parts is None else parts[:, 0] != Form.NONE)
    rows = selection.rows
    mark, doubted = (options.decimal, []) if options.decimal else choose_mark(table, value, rows)
    warnings = [*table.grid.notices, *selection.notices, *doubted, *_unused_adjusted(table)]
    values, percent = _values(table, value, rows, mark)
    days = date_order = row_order = coding = None
    if date is not None and parts is not None:
        dated = _rows_that_show_the_order(parts, rows)
        cells, numbers = table.column(date).take(dated), table.row_numbers[dated]
        dates = read_dates(cells, parts[dated], numbers, options.date_order)
        days, date_order = dates.days[np.searchsorted(dated, rows)], dates.order
        kept, row_order, notices = sort_by_date(table, rows, days, values)
        rows, days, values = rows[kept], days[kept], values[kept]
        coding, of_the_coding = table.grid.codings.get(date, (None, []))
        warnings += [*of_the_coding, *dates.notices, *notices]
    else:
        warnings.append(Notice("no_dates", "With no dates, the rows are taken as oldest first."))
    kind = choose_kind(name, values, percent, options)
    if kind == "prices":
        if (zeros := zeros_for_no_price(values)).any() and not vocabulary.names_a_rate(name):
            where = list_rows(np.sort(table.row_numbers[rows[zeros]]))
            message = f"Dropped {zeros.sum()} with a price of zero, as days without trading"
            warnings.append(Notice("zero_prices", f"{message}: {where}."))
            rows, values = rows[~zeros], values[~zeros]
            days = None if days is None else days[~zeros]
        _refuse_non_positive(table, value, rows, values)
    warnings += kind_warnings(name, kind, values, options)
    regressors = _regressors(table, value, rows, mark)
    read_as = {
        **table.grid.facts,
        "sheet": table.grid.name or None,
        "header_row": _header_row(table),
        "column": name,
        "kind": kind,
        "decimal": mark,
        "date_column": None if date is None else table.names[date],
        "date_coding": coding,
        "date_order": date_order,
        "row_order": row_order,
        "rows": len(values),
        "rows_without_value": selection.missing,
    }
    series = Series(kind, values, days, regressors)
    return Reading(series, read_as, warnings + doubts(series))


def _header_row(table: Table) -> int | None:
    if table.header is None or table.grid.headed:
        return None
    return int(table.grid.row_numbers[table.header])


def _rows_that_show_the_order(parts: Indices, rows: Indices) -> Indices:
    """The observations and the holidays among them, whose dates are evidence too."""
    between = np.arange(rows[0], rows[-1] + 1)
    return between[parts[between, 0] != Form.NONE]


def _values(table: Table, index: int, rows: Indices, mark: DecimalMark) -> tuple[Floats, bool]:
    """The numbers of the chosen rows, and whether they carry a percent sign."""
    column = table.column(index).take(rows)
    values = table.numerals[index].values(mark)[rows]
    percent = column.matches("[%％]")
    for wrong, cause in (
        (np.isnan(values), f"is not a number with a decimal {mark}, as this column is read"),
        (np.abs(values) > _LARGEST, "is too large to be a price or a return"),
        (~percent & (values != 0) & percent.any(), "has no percent sign, but other rows do"),
    ):
        if wrong.any():
            at = int(np.argmax(wrong))
            row = table.row_numbers[rows[at]]
            raise FileError(f"Row {row}: {quote(column[at])} {cause}. Correct it.")
    return values, bool(percent.any())


def _refuse_non_positive(table: Table, index: int, rows: Indices, prices: Floats) -> None:
    wrong = rows[prices <= 0]
    if wrong.size:
        at = int(wrong.min())
        raise NegativePriceError(
            f"Row {table.row_numbers[at]}: the price {quote(table.column(index)[at])} is zero or "
            "less, so it has no log return. Leave the cell empty if there was no price.",
            USE_LEVELS,
        )


def _unused_adjusted(table: Table) -> list[Notice]:
    return [
        Notice("no_adjusted_close", f"{quote(name)} holds no numbers, so it was not used.")
        for j, name in enumerate(table.names)
        if vocabulary.meaning(name).role == vocabulary.Role.ADJUSTED and j not in table.numerals
    ]


def _regressors(table: Table, value: int, rows: Indices, mark: DecimalMark) -> dict[str, Floats]:
    """The other numeric columns that run on the same dates."""
    found = {}
    block = columns.block_dates(table, value)
    for j, numerals in table.numerals.items():
        if j != value and columns.block_dates(table, j) == block:
            values = numerals.values(own_mark(numerals, rows) or mark)[rows]
            values[np.abs(values) > _LARGEST] = np.nan
            if not np.isnan(values).all():
                found[table.names[j]] = values
    return found
