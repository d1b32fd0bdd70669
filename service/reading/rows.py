"""Sorts a table's rows into observations, holidays and footers, and refuses the rest."""

from dataclasses import dataclass

import numpy as np

from core.errors import WarningMessage
from service.reading import vocabulary
from service.reading.dates import in_order
from service.reading.delimited import WHITESPACE
from service.reading.grid import Column, Flags, Floats, Indices, summary_rows
from service.reading.layout import MISTYPED_DATE, Table
from service.reading.options import FileError, RepeatedDateError, listed, quote
from service.schemas.series import Days

_LISTED = 5


@dataclass(frozen=True)
class Selection:
    rows: Indices  # of the table's body
    missing: int
    warnings: list[WarningMessage]


def list_rows(numbers: Indices) -> str:
    shown = ", ".join(map(str, numbers[:_LISTED]))
    more = f" and {len(numbers) - _LISTED} more" if len(numbers) > _LISTED else ""
    return f"row{'s' if len(numbers) > 1 else ''} {shown}{more}"


def select_rows(table: Table, value: int, date: int | None, dated: Flags | None) -> Selection:
    """The rows that hold an observation. `dated` marks those whose date cell is a date."""
    column, numbers = table.column(value), table.row_numbers
    valid = table.numerals[value].valid
    member = ~_summaries(table) if dated is None else dated
    rows = np.flatnonzero(member & valid)
    if not rows.size:
        raise FileError(f"No row has both a date and a number in {quote(table.names[value])}.")
    inside = (np.arange(len(valid)) >= rows[0]) & (np.arange(len(valid)) <= rows[-1])
    _refuse_second_header(table, np.flatnonzero(inside & ~valid & column.filled()), value)
    if date is None:
        member = member & (np.arange(len(valid)) <= rows[-1])
    else:
        _refuse_undated(table, date, np.flatnonzero(valid & ~member), inside)
    garbled = member & garbled_cells(column, valid)
    if garbled.any():
        at = int(np.argmax(garbled))
        raise FileError(
            f"Row {numbers[at]}: {quote(column[at])} in {quote(table.names[value])} is not a "
            "finite number. Correct it, or leave the cell empty."
        )
    warnings = short_rows(table, rows)
    missing = np.flatnonzero(member & ~valid)
    if missing.size:
        markers = dict.fromkeys(column.text.take(missing[:1000]).to_pylist())
        shown = ", ".join(quote(marker) if marker else "empty" for marker in list(markers)[:3])
        message = f"Dropped {missing.size} with no value ({shown}): {list_rows(numbers[missing])}."
        warnings.append(WarningMessage("missing_values", message))
    footers = np.flatnonzero(~member & (column.filled() if date is None else valid))
    if date is not None and (blank := ~table.column(date).filled()[footers]).any():
        where = list_rows(numbers[footers[blank]])
        warnings.append(
            WarningMessage("rows_ignored", f"Dropped with a number but no date: {where}.")
        )
        footers = footers[~blank]
    if footers.size:
        message = f"Dropped as totals or notes, not observations: {list_rows(numbers[footers])}."
        warnings.append(WarningMessage("rows_ignored", message))
    return Selection(rows, missing.size, warnings)


def garbled_cells(column: Column, valid: Flags) -> Flags:
    """A word marks a holiday, and so does a spreadsheet's #DIV/0!. A digit is a bad number."""
    garbled = ~valid & column.filled()
    pattern = r"^[^#]*\p{Nd}|(?i)^[-+]?(inf|infinity|∞)$|^#+$"
    garbled[garbled] = column.take(np.flatnonzero(garbled)).matches(pattern)
    return garbled


def _summaries(table: Table) -> Flags:
    return summary_rows(table.grid.columns)[table.start :]


def _refuse_undated(table: Table, date: int, rows: Indices, inside: Flags) -> None:
    if not rows.size:
        return
    column = table.column(date)
    # At either end a word starts a footer, but a cell of digits is a date that was mistyped.
    wrong = (inside | column.matches(f"^{MISTYPED_DATE}$")) & ~_summaries(table)
    if wrong[rows].any():
        at = rows[np.argmax(wrong[rows])]
        finding = f"{quote(column[at])} is not a date" if column[at] else "the date is missing"
        raise FileError(f"Row {table.row_numbers[at]}: {finding}. Correct or remove the row.")


def _refuse_second_header(table: Table, rows: Indices, value: int) -> None:
    """A repeated header is harmless. Another one starts another table."""
    if table.header is None or not rows.size:
        return
    header = table.grid.row(table.header)
    cells = table.column(value).text.take(rows).to_pylist()
    for row, cell in zip(rows, cells, strict=True):
        if cell.lower() != header[value].lower() and vocabulary.names_a_series(cell):
            raise FileError(
                f"Row {table.row_numbers[row]} starts a second table, with {quote(cell)} where "
                f"the first has {quote(header[value])}. Send one table."
            )


def short_rows(table: Table, rows: Indices) -> list[WarningMessage]:
    """A row that lacks a field may have been cut off, or have its numbers in the wrong columns."""
    if table.grid.widths is None:
        return []
    widths = table.grid.widths[table.start :][rows]
    needed = min(int(np.median(widths)), max(table.numerals) + 1)
    short = table.row_numbers[rows[widths < needed]]
    if not short.size:
        return []
    cause = f"Some fields are missing in {list_rows(short)}"
    if table.grid.facts.get("separator") in WHITESPACE:
        raise FileError(f"{cause}, and spaces do not show which. Separate fields with commas.")
    return [WarningMessage("short_rows", f"{cause}. Check that the file was not cut off there.")]


def sort_by_date(
    table: Table, rows: Indices, days: Days, values: Floats
) -> tuple[Indices, str, list[WarningMessage]]:
    """Positions in `rows`, oldest first and one for each date; and the order that the file had."""
    order = np.argsort(days, kind="stable")
    repeats = np.flatnonzero(np.diff(days[order]) == np.timedelta64(0, "D")) + 1
    differing = repeats[values[order[repeats]] != values[order[repeats - 1]]]
    if differing.size:
        one, other = order[differing[0] - 1], order[differing[0]]
        raise RepeatedDateError(
            f"The date {days[one]} has two values: {values[one]:.15g} in row "
            f"{table.row_numbers[rows[one]]} and {values[other]:.15g} in row "
            f"{table.row_numbers[rows[other]]}."
        )
    warnings = _several_symbols(table, rows)
    if repeats.size:
        where = list_rows(np.sort(table.row_numbers[rows[order[repeats]]]))
        warnings.append(
            WarningMessage("repeated_rows", f"Dropped as repeats of an earlier row: {where}.")
        )
    first_seen = days[np.sort(np.delete(order, repeats))]
    direction = "newest_first" if first_seen[0] > first_seen[-1] else "oldest_first"
    if not in_order(first_seen):
        direction = "unsorted"
        steps = np.diff(days).astype(np.int64)
        at = int(np.argmax(steps * (1 if np.median(steps) >= 0 else -1) < 0)) + 1
        message = f"The dates are out of order, first near row {table.row_numbers[rows[at]]}"
        warnings.append(
            WarningMessage("unsorted", f"{message}, and were sorted. Check for a mistyped date.")
        )
    return np.delete(order, repeats), direction, warnings


def _several_symbols(table: Table, rows: Indices) -> list[WarningMessage]:
    for j, name in enumerate(table.names):
        if "".join(vocabulary.words(name)) in vocabulary.SYMBOL:
            symbols = [s for s in table.column(j).text.take(rows).unique().to_pylist() if s]
            # Under the heading Stock or Asset, numbers that keep changing are prices.
            if len(symbols) > 1 and (j not in table.numerals or 10 * len(symbols) <= len(rows)):
                message = (
                    f"{quote(name)} names several series ({listed(symbols, 3)}), which were joined "
                    "into one. To keep them apart, use `symbols`."
                )
                return [WarningMessage("several_symbols", message)]
    return []
