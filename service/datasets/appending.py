"""Reads a file of new rows as the dataset's earlier files were read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.errors import Notice
from service.datasets.merging import KEEPS_ITS_KIND, Merged
from service.datasets.series import Kind, Series
from service.reading.doubts import doubts
from service.reading.kind import KINDS
from service.reading.options import FileError, NegativePriceError, Options, quote
from service.reading.series import Reading, read_file

# A new version repeats these from the last: the first always, the second until a revision.
OF_THE_KIND = ("looks_like_prices", "looks_like_levels", "looks_like_returns")
OF_THE_ROWS = ("unit", "partly_adjusted", "negative_prices")


def read_rows(
    content: bytes, given: Options, history: Sequence[dict[str, Any]], kind: Kind, max_bytes: int
) -> Reading:
    """`history` holds each version's `read_as`, oldest first. It settles what this file leaves
    open, since one night's row seldom shows its date order."""
    # Rows that were sent as a request's `data` have their kind for a column name.
    files = [read_as for read_as in history if read_as["column"] not in KINDS]
    earlier = {key: value for read_as in files for key, value in read_as.items() if value}
    options = replace(given, column=given.column or earlier.get("column"), stored_kind=kind)
    tried: set[str | None] = set()
    while True:
        try:
            reading = read_file(content, options, max_bytes)
            break
        except NegativePriceError as error:
            if kind != "prices":
                raise
            raise FileError(f"{error.finding} {KEEPS_ITS_KIND}") from None
        except FileError as error:
            name = error.parameter
            if name is None or name in tried or getattr(given, name):
                raise
            tried.add(name)
            # This file may call its column something else.
            settled: Any = None if name == "column" else earlier.get(name)
            options = replace(options, **{name: settled})
    column = reading.read_as["column"]
    was = earlier.get("column", column)
    if not given.column and column not in (was, *KINDS):
        message = f"These rows came from {quote(column)}, but the earlier ones from {quote(was)}."
        reading.warnings.append(Notice("column_changed", message))
    return reading


def warnings_after(
    reading: Reading, old: Series, merged: Merged, stored: Sequence[dict[str, str]]
) -> list[Notice]:
    """New rows are doubted as part of the whole series, which shows their scale and the join.

    `stored` are the warnings of the version before.
    """
    alone, known = doubts(reading.series), doubts(old)
    found = [warning for warning in reading.warnings if warning not in alone] + merged.warnings
    found += [doubt for doubt in doubts(merged.series) if doubt not in known]
    lasting = OF_THE_KIND + (() if merged.revised else OF_THE_ROWS)
    return list(dict.fromkeys(found + [Notice(**w) for w in stored if w["code"] in lasting]))
