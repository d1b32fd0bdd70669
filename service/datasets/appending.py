"""Reads a file of new rows as the dataset's earlier files were read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.errors import Notice
from service.datasets.merging import Merged
from service.datasets.series import Kind, Series
from service.reading import vocabulary
from service.reading.doubts import doubts
from service.reading.options import FileError, Options, quote
from service.reading.series import Reading, read_file

_DATA_COLUMNS = ("prices", "returns")  # rows that were sent as a request's `data`
_ENOUGH_TO_TELL = 30  # rows, to tell prices from returns by their numbers


def read_rows(
    content: bytes, given: Options, history: Sequence[dict[str, Any]], kind: Kind, max_bytes: int
) -> Reading:
    """`history` holds each version's `read_as`, oldest first. It settles what this file leaves
    open, since one night's row seldom shows its date order."""
    files = [read_as for read_as in history if read_as["column"] not in _DATA_COLUMNS]
    earlier = {key: value for read_as in files for key, value in read_as.items() if value}
    earlier["kind"] = kind
    options = replace(given, column=given.column or earlier.get("column"))
    tried: set[str | None] = set()
    while True:
        try:
            reading = read_file(content, options, max_bytes)
            break
        except FileError as error:
            name = error.parameter
            if name is None or name in tried or getattr(given, name):
                raise
            tried.add(name)
            # This file may call its column something else.
            settled: Any = None if name == "column" else earlier.get(name)
            options = replace(options, **{name: settled})
    column = reading.read_as["column"]
    unnamed = vocabulary.meaning(column).role >= vocabulary.Role.UNKNOWN
    short = len(reading.series) < _ENOUGH_TO_TELL
    if reading.series.kind != kind and unnamed and short and not given.kind:
        reading = read_file(content, replace(options, kind=kind), max_bytes)
    was = earlier.get("column", column)
    if not given.column and column not in (was, *_DATA_COLUMNS):
        message = f"These rows came from {quote(column)}, but the earlier ones from {quote(was)}."
        reading.warnings.append(Notice("column_changed", message))
    return reading


def warnings_after(reading: Reading, old: Series, merged: Merged) -> list[Notice]:
    """New rows are doubted as part of the whole series, which shows their scale and the join."""
    alone, known = doubts(reading.series), doubts(old)
    of_the_file = [warning for warning in reading.warnings if warning not in alone]
    return of_the_file + merged.warnings + [d for d in doubts(merged.series) if d not in known]
