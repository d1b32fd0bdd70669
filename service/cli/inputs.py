"""Checks of the flags that `fit` and `risk` share, and refusals put in terms of flags."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from service.schemas.levels import Levels

_READING = "column|kind|date_order|decimal|date_column|sheet|encoding|symbols|symbol_column"


def as_flags(message: str) -> str:
    """With an upload's parameters spelled as the command's: `kind=levels` is --kind levels."""

    def flag(match: re.Match[str]) -> str:
        return " ".join(filter(None, ("--" + match[1].replace("_", "-"), match[2])))

    # One fit takes one series, so the advice to read them all would lead nowhere.
    message = re.sub(r" (To read|If each)[^.`]*`symbols=\*`[^.]*\.", "", message)
    return re.sub(rf"`({_READING})(?:=(\w+))?`", flag, message)


class BadInput(Exception):
    """The user can correct it: exit code 2."""


def read(path: Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None


def check_report(report: Path | None, *inputs: Path | None) -> None:
    if report is None:
        return
    target = report if report.exists() else report.parent
    if report.is_dir() or not report.parent.is_dir() or not os.access(target, os.W_OK):
        raise BadInput(f"--report: cannot write {report}")
    if report.resolve() in [path.resolve() for path in inputs if path]:
        raise BadInput(f"--report: this would overwrite {report}; give another name")


def check_levels(levels: list[float]) -> None:
    try:
        TypeAdapter(Levels).validate_python(levels or [0.99])
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise BadInput(f"--level: {reason}") from None


def explain(error: Mapping[str, Any], pointers: Mapping[str, str], file: Path | None) -> str:
    """One of a 422's errors. `pointers` has the field of the request that each flag sets."""
    detail, pointer = as_flags(error["detail"]), error["pointer"]
    for flag, at in pointers.items():
        if (pointer + "/").startswith(at + "/"):
            return f"--{flag.replace('_', '-')}: {detail}"
    if error.get("parameter") or pointer in ("", "/data", "/data/dataset"):
        return f"{file}: {detail}" if file else detail
    return f"{pointer}: {detail}"
