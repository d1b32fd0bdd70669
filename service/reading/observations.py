"""From one column of a table to its dated values, and from those to a series of a known kind."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from core.errors import WarningMessage
from service.reading import columns, vocabulary
from service.reading.date_spellings import Form
from service.reading.dates import read_dates, split_column
from service.reading.decimal_mark import choose_mark, own_mark
from service.reading.grid import Flags, Floats, Indices
from service.reading.kind import advice_on_levels, zeros_for_no_price
from service.reading.layout import Table
from service.reading.numbers import missing_codes
from service.reading.options import (
    DateOrder,
    DecimalMark,
    FileError,
    NegativePriceError,
    Options,
    quote,
)
from service.reading.rows import list_rows, select_rows, sort_by_date
from service.schemas.series import Days, Kind, Series

_LARGEST = 1e100  # its square must stay finite


@dataclass(frozen=True)
class Calendar:
    """A column of dates, read once for every series that runs on it."""

    name: str
    dated: Flags  # for each row of the body
    days: Days  # NaT before the first observation and after the last
    order: DateOrder | None = None
    coding: str | None = None
    warnings: tuple[WarningMessage, ...] = ()

    def take(self, rows: Indices) -> "Calendar":
        return replace(self, dated=self.dated[rows], days=self.days[rows])


def read_calendar(table: Table, date: int, valid: Flags, options: Options) -> Calendar:
    """`valid` marks the rows that have a number."""
    parts = split_column(table.column(date))
    dated = parts[:, 0] != Form.NONE
    days = np.full(len(dated), np.datetime64("NaT", "D"))
    if not (observed := np.flatnonzero(dated & valid)).size:
        return Calendar(table.names[date], dated, days)
    # The dates of the holidays among the observations show the order of day and month too.
    rows = observed[0] + np.flatnonzero(dated[observed[0] : observed[-1] + 1])
    cells, numbers = table.column(date).take(rows), table.row_numbers[rows]
    dates = read_dates(cells, parts[rows], numbers, options.date_order)
    days[rows] = dates.days
    coding, warnings = table.grid.codings.get(date, (None, []))
    return Calendar(
        table.names[date], dated, days, dates.order, coding, (*warnings, *dates.warnings)
    )


@dataclass(frozen=True)
class Observations:
    """A column's numbers, oldest first, before it is known what kind they are."""

    table: Table
    column: int
    calendar: Calendar | None
    rows: Indices  # of the table's body
    values: Floats
    mark: DecimalMark
    percent: bool  # they carry a percent sign
    missing: int
    row_order: str | None = None
    warnings: list[WarningMessage] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.table.names[self.column]

    def without(self, dropped: Flags, code: str, reason: str) -> "Observations":
        """Less some rows, with a warning that lists them."""
        if not dropped.any():
            return self
        where = list_rows(np.sort(self.table.row_numbers[self.rows[dropped]]))
        return replace(
            self,
            rows=self.rows[~dropped],
            values=self.values[~dropped],
            missing=self.missing + int(dropped.sum()),
            warnings=[
                *self.warnings,
                WarningMessage(code, f"Dropped {dropped.sum()} {reason}: {where}."),
            ],
        )

    def series(self, kind: Kind) -> Series:
        days = None if self.calendar is None else self.calendar.days[self.rows]
        return Series(kind, self.values, days, self._regressors())

    def read_as(self, kind: Kind) -> dict[str, Any]:
        grid, header, calendar = self.table.grid, self.table.header, self.calendar
        return {
            **grid.facts,
            "sheet": grid.name or None,
            "header_row": None if header is None or grid.headed else int(grid.row_numbers[header]),
            "column": self.name,
            "kind": kind,
            "declared": grid.declares is not None,
            "decimal": self.mark,
            "date_column": calendar and calendar.name,
            "date_coding": calendar and calendar.coding,
            "date_order": calendar and calendar.order,
            "row_order": self.row_order,
            "rows": len(self.values),
            "rows_without_value": self.missing,
        }

    def _regressors(self) -> dict[str, Floats]:
        """The other numeric columns that run on the same dates."""
        table, by_name = self.table, {}
        block = columns.block_dates(table, self.column)
        for j, numerals in table.numerals.items():
            if j != self.column and columns.block_dates(table, j) == block:
                values = numerals.values(own_mark(numerals, self.rows) or self.mark)[self.rows]
                values[(np.abs(values) > _LARGEST) | missing_codes(values)] = np.nan
                if not np.isnan(values).all():
                    by_name[table.names[j]] = values
        return by_name


def observe(
    table: Table, value: int, date: int | None, calendar: Calendar | None, options: Options
) -> Observations:
    """`calendar` is that of the column `date`. Nothing may be left, if every number is a code."""
    selection = select_rows(table, value, date, None if calendar is None else calendar.dated)
    rows = selection.rows
    mark, mark_warnings = (
        (options.decimal, []) if options.decimal else choose_mark(table, value, rows)
    )
    warnings = [*selection.warnings, *mark_warnings]
    values, percent = _values(table, value, rows, mark)
    row_order = None
    if calendar is not None:
        kept, row_order, of_the_order = sort_by_date(table, rows, calendar.days[rows], values)
        rows, values, warnings = rows[kept], values[kept], warnings + of_the_order
    observed = Observations(
        table, value, calendar, rows, values, mark, percent, selection.missing, row_order, warnings
    )
    if (coded := missing_codes(values)).any():
        reason = f"with the code {values[coded][0]:g}, which marks a missing value"
        observed = observed.without(coded, "missing_values", reason)
    return _without_quote_signs(observed)


def calendar_warnings(calendar: Calendar | None) -> list[WarningMessage]:
    if calendar is None:
        return [WarningMessage("no_dates", "With no dates, the rows are taken as oldest first.")]
    return list(calendar.warnings)


def without_zero_prices(observed: Observations, name: str) -> Observations:
    """`name` is the column's, where that says what it holds."""
    if vocabulary.names_a_rate(name):
        return observed
    reason = "with a price of zero, as days without trading"
    return observed.without(zeros_for_no_price(observed.values), "zero_prices", reason)


def refuse_non_positive(observed: Observations) -> None:
    wrong = observed.rows[observed.values <= 0]
    if wrong.size:
        at, table = int(wrong.min()), observed.table
        raise NegativePriceError(
            f"Row {table.row_numbers[at]}: the price {quote(table.column(observed.column)[at])} is "
            "zero or less, so it has no log return. Leave the cell empty if there was no price.",
            advice_on_levels(observed.name, observed.values),
        )


def _without_quote_signs(observed: Observations) -> Observations:
    """CRSP writes a minus before the midpoint of bid and ask, on a day without a trade."""
    quoted = observed.values < 0
    if vocabulary.fold(observed.name) not in vocabulary.SIGNED_PRICE or not quoted.any():
        return observed
    where = list_rows(np.sort(observed.table.row_numbers[observed.rows[quoted]]))
    message = f"A minus in {quote(observed.name)} marks a quote and not a trade, so it was dropped"
    warning = WarningMessage("quoted_prices", f"{message}: {where}.")
    return replace(observed, values=np.abs(observed.values), warnings=[*observed.warnings, warning])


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
