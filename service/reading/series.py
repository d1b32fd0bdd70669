"""The reader's entry for one series: a file's bytes to it, with what was decided and doubted."""

from dataclasses import dataclass, replace
from typing import Any

from core.errors import WarningMessage
from service.reading import columns, vocabulary
from service.reading.formats import read_grids
from service.reading.kind import choose_kind, kind_warnings
from service.reading.layout import Table
from service.reading.observations import (
    Observations,
    calendar_warnings,
    observe,
    read_calendar,
    refuse_non_positive,
    without_zero_prices,
)
from service.reading.options import FileError, Options, RepeatedDateError, quote
from service.reading.sheets import data_tables, one_table
from service.reading.suspect_values import suspect_values
from service.reading.symbol_column import find_symbol_column
from service.schemas.series import UNNAMED, Panel, Series

DEFAULT_MAX_BYTES = 64 * 1024**2


@dataclass(frozen=True)
class Reading:
    panel: Panel
    read_as: dict[str, Any]
    warnings: list[WarningMessage]

    @property
    def series(self) -> Series:
        """The only one."""
        (series,) = self.panel.values()
        return series


def read_file(
    content: bytes, options: Options | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> Reading:
    """Raises `FileError` with the cause. `max_bytes` bounds what a compressed file unpacks to."""
    options = options or Options()
    table = one_table(data_tables(read_grids(content, options, max_bytes), options), options)
    options = as_declared(table, options)
    try:
        value, warnings = columns.choose_column(table, options)
        date = columns.choose_date_column(table, value, options)
        valid = table.numerals[value].valid
        calendar = None if date is None else read_calendar(table, date, valid, options)
        observed = observe(table, value, date, calendar, options)
    except FileError as error:
        unsettled = error.parameter == "column" and options.column is None
        if unsettled or isinstance(error, RepeatedDateError):
            _refuse_several_symbols(table, options, error)
        raise
    _require_values(observed)
    kind = choose_kind(observed.name, observed.values, observed.percent, options)
    if kind == "prices":
        observed = without_zero_prices(observed, observed.name)
        refuse_non_positive(observed)
    series = observed.series(kind)
    warnings += [*table.grid.warnings, *observed.warnings, *unused_adjusted(table)]
    warnings += calendar_warnings(calendar)
    warnings += kind_warnings(observed.name, kind, observed.values, options) + suspect_values(
        series
    )
    return Reading({UNNAMED: series}, observed.read_as(kind), warnings)


def as_declared(table: Table, options: Options) -> Options:
    """A request's `data` says what it holds. Its prices may still be taken as levels."""
    if not (kind := table.grid.declares):
        return options
    as_levels = kind == "prices" and "levels" in (options.kind, options.stored_kind)
    return replace(options, column=kind, kind="levels" if as_levels else kind)


def unused_adjusted(table: Table) -> list[WarningMessage]:
    return [
        WarningMessage("no_adjusted_close", f"{quote(name)} holds no numbers, so it was not used.")
        for j, name in enumerate(table.names)
        if vocabulary.meaning(name).role == vocabulary.Role.ADJUSTED and j not in table.numerals
    ]


def _require_values(observed: Observations) -> None:
    if not len(observed.values):
        raise FileError(
            f"Every number in {quote(observed.name)} is a code for a missing value. Send rows that "
            "have values."
        )


def _refuse_several_symbols(table: Table, options: Options, error: FileError) -> None:
    """Where a file could not be read as one series, this may be why."""
    labels = find_symbol_column(table, options)
    if labels is not None and len(labels.symbols) > 1:
        finding = f"{error.finding} " if isinstance(error, RepeatedDateError) else ""
        raise FileError(
            f"{finding}Column {quote(table.names[labels.column])} names {len(labels.symbols)} "
            "series. To read them all, use `symbols=*`.",
            "symbols",
            labels.symbols,
        ) from None
