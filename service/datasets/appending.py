"""Reads a file of new rows as the dataset's earlier files were read, and joins it to the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.errors import WarningMessage
from service.datasets.merging import KEEPS_ITS_KIND, Merged, merge
from service.reading.grid import MAX_CELLS
from service.reading.kind import KINDS
from service.reading.options import ALL, FileError, NegativePriceError, Options, listed, quote
from service.reading.series import Reading
from service.reading.suspect_values import suspect_values
from service.reading.upload import read_upload, unused_options
from service.schemas.problems import Problem
from service.schemas.series import MAX_SYMBOLS, UNNAMED, Kind, Panel, Series, about
from service.schemas.series_warnings import inherited, repeated_day, stale_series

# These are tried first, and given up if the file has no such column.
_NAMES = ("column", "symbol_column")


def read_rows(
    content: bytes,
    given: Options,
    history: Sequence[dict[str, Any]],
    kind: Kind,
    symbols: Sequence[str],
    max_bytes: int,
) -> Reading:
    """`history` holds each version's `read_as`, oldest first. It settles what this file leaves
    open, since one night's row seldom shows its date order. `symbols` are the dataset's."""
    # Rows that were sent as a request's `data` have their kind for a column name.
    files = [read_as for read_as in history if read_as["column"] not in KINDS]
    earlier = {key: value for read_as in files for key, value in read_as.items() if value}
    fields = [read_as["column"] for read_as in files if read_as.get("has_field", True)]
    earlier["column"] = fields[-1] if fields else None
    names: dict[str, Any] = {name: getattr(given, name) or earlier.get(name) for name in _NAMES}
    options = replace(given, **names, stored_kind=kind, stored_symbols=tuple(symbols))
    if symbols and not given.symbols:
        wanted = (ALL,) if history[0].get("all_symbols") else tuple(symbols)
        options = replace(options, symbols=wanted, lenient=True)
    reading = _read(content, options, given, earlier, max_bytes)
    reading.warnings.extend(unused_options(given, reading.read_as))
    column = reading.read_as["column"]
    was = earlier["column"] or column
    if not given.column and reading.read_as.get("has_field", True) and column not in (was, *KINDS):
        message = f"These rows came from {quote(column)}, but the earlier ones from {quote(was)}."
        reading.warnings.append(WarningMessage("column_changed", message))
    return reading


def _read(
    content: bytes, options: Options, given: Options, earlier: dict[str, Any], max_bytes: int
) -> Reading:
    tried: set[str] = {"symbols"}
    while True:
        try:
            return read_upload(content, options, max_bytes)
        except NegativePriceError as error:
            if options.stored_kind != "prices":
                raise
            raise FileError(f"{error.finding} {KEEPS_ITS_KIND}") from None
        except FileError as error:
            name = error.parameter
            if name is None or name in tried or getattr(given, name):
                raise
            tried.add(name)
            settled: Any = None if name in _NAMES else earlier.get(name)
            options = replace(options, **{name: settled})


def append(
    old: Panel, reading: Reading, stored: Sequence[dict[str, str]], *, revise: bool
) -> tuple[Panel, list[WarningMessage], dict[str, int]]:
    """The new version, its warnings, and the rows that were added, skipped and revised.

    `stored` are the warnings of the version before. One series that is refused refuses them all.
    """
    new = reading.panel
    if UNNAMED in old and len(new) > 1:
        raise Problem(
            422,
            f"The dataset holds one series, and these rows have {len(new)}. Name one in `symbols`.",
        )
    sent = {UNNAMED: reading.series} if UNNAMED in old else new
    merged = {symbol: _merge(symbol, old, series, revise) for symbol, series in sent.items()}
    panel = old | {symbol: result.series for symbol, result in merged.items()}
    cells = sum(len(series) * (1 + len(series.regressors)) for series in panel.values())
    if len(panel) > MAX_SYMBOLS or cells > MAX_CELLS:
        detail = f"The limit for a dataset is {MAX_SYMBOLS:,} series and {MAX_CELLS:,} cells."
        raise Problem(422, f"{detail} Put the rest in another.")
    # New rows are checked as part of the whole series, which shows their scale and the join.
    alone = {w for symbol, series in new.items() for w in about(symbol, suspect_values(series))}
    warnings = [warning for warning in reading.warnings if warning not in alone]
    for symbol, result in merged.items():
        known = suspect_values(old[symbol]) if symbol in old else []
        fresh = [warning for warning in suspect_values(result.series) if warning not in known]
        warnings += about(symbol, result.warnings + fresh)
    if added := [symbol for symbol in sent if symbol not in old]:
        warnings.append(
            WarningMessage("new_symbols", f"These are new to the dataset: {listed(added)}.")
        )
    revised = {symbol for symbol, result in merged.items() if result.revised}
    warnings += stale_series(panel) + repeated_day(panel) + inherited(stored, revised)
    counts = {
        name: sum(getattr(result, name) for result in merged.values())
        for name in ("added", "skipped", "revised")
    }
    return panel, list(dict.fromkeys(warnings)), counts


def _merge(symbol: str, old: Panel, new: Series, revise: bool) -> Merged:
    try:
        return merge(old[symbol], new, revise=revise) if symbol in old else _first_rows(old, new)
    except Problem as problem:
        if symbol == UNNAMED:
            raise
        raise Problem(problem.status, f"{symbol}: {problem}") from None


def _first_rows(old: Panel, new: Series) -> Merged:
    """Of a symbol that the dataset does not have yet."""
    other = next(iter(old.values()))
    if (other.dates is None) != (new.dates is None):
        raise Problem(422, "Either every series of a dataset has dates, or none has.")
    if new.kind != other.kind:
        detail = f"The dataset holds {other.kind}, so a new series must start with {other.kind}"
        raise Problem(422, f"{detail}. If that is what these are, set `kind`.")
    return Merged(new, len(new))
