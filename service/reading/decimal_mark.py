"""Decides whether the comma or the point is a column's decimal mark."""

import numpy as np

from core.errors import WarningMessage
from service.reading.grid import Indices
from service.reading.layout import Table
from service.reading.numbers import Numerals
from service.reading.options import DecimalMark, FileError, quote

MARKS: tuple[DecimalMark, ...] = ("point", "comma")


def choose_mark(
    table: Table, index: int, rows: Indices
) -> tuple[DecimalMark, list[WarningMessage]]:
    """By the column's own cells in `rows`, then by its continuity, then by the other columns."""
    numerals = table.numerals[index]
    if of_the_column := own_mark(numerals, rows):
        return of_the_column, []
    doubtful = rows[numerals.either_way()[rows]]
    others = {own_mark(n, rows) for j, n in table.numerals.items() if j != index} - {None}
    shared = others.pop() if len(others) == 1 else table.usual_mark
    if not doubtful.size:
        return shared or "point", []
    if mark := _smooth_mark(numerals, rows) or shared:
        return mark, []
    cell = table.column(index)[doubtful[0]]
    where = f"{quote(cell)} in row {table.row_numbers[doubtful[0]]}"
    if "," not in cell:
        if table.grid.facts.get("separator") not in ("semicolon", "tab"):
            return "point", []
        if not any(table.column(j)[doubtful[0]].count(".") == 2 for j in table.date_columns):
            message = f"The point of {where} was read as a decimal point, not a thousands mark."
            return "point", [
                WarningMessage("decimal_mark", message + " If it is one, set `decimal`.")
            ]
    readings = " or ".join(f"{numerals.values(m)[doubtful[0]]:g} (decimal {m})" for m in MARKS)
    raise FileError(
        f"The numbers are ambiguous: {where} may be {readings}, and no row shows whether that is "
        "a decimal mark or a thousands separator.",
        "decimal",
        MARKS,
    )


def own_mark(numerals: Numerals, rows: Indices) -> DecimalMark | None:
    """The mark that most of the telling cells need. The rest are then refused as unreadable."""
    point, comma = (int(numerals.needing(mark)[rows].sum()) for mark in MARKS)
    return None if not point + comma else "point" if point >= comma else "comma"


def mark_of_table(table: Table) -> DecimalMark | None:
    """The mark on which all the columns that show one agree."""
    rows = np.arange(len(table.row_numbers))
    marks = {own_mark(numerals, rows) for numerals in table.numerals.values()} - {None}
    return marks.pop() if len(marks) == 1 else None


def _smooth_mark(numerals: Numerals, rows: Indices) -> DecimalMark | None:
    """998 beside 1,002 shows a thousands mark: the other reading falls a thousandfold."""
    smooth = []
    for mark in MARKS:
        values = numerals.values(mark)[rows]
        steps = np.diff(np.log(values[values > 0]))
        if not steps.size or np.abs(steps).max() < np.log(100):
            smooth.append(mark)
    return smooth[0] if len(smooth) == 1 else None
