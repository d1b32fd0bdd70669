"""Reads an upload as one series or as many, and names the parameters that had no effect."""

from typing import Any

from core.errors import WarningMessage
from service.reading.options import Options
from service.reading.series import Reading, read_file
from service.reading.symbols import read_symbols


def read_upload(content: bytes, options: Options, max_bytes: int) -> Reading:
    return (read_symbols if options.symbols else read_file)(content, options, max_bytes)


def unused_options(given: Options, read_as: dict[str, Any]) -> list[WarningMessage]:
    declared = read_as.get("declared")
    reasons = {
        "column": (not read_as.get("has_field", True) and "each column is a symbol")
        or (declared and given.column != read_as["column"] and "the JSON names its series"),
        "kind": given.kind != read_as["kind"] and f"the JSON holds {read_as['kind']}",
        "date_order": (not read_as["date_column"] and "the file has no dates")
        or (not read_as["date_order"] and "the spelling of the dates settles their order"),
        "encoding": not read_as.get("encoding") and "the file is not text",
        "symbol_column": not read_as.get("symbol_column") and "`symbols` is not set",
    }
    return [
        WarningMessage("ignored_parameter", f"`{name}` was ignored: {reason}.")
        for name, reason in reasons.items()
        if reason and getattr(given, name)
    ]
