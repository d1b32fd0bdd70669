"""From the flags of `regimevol fit` to requests, and from a refusal back to the flag."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from service.cli.inputs import BadInput, as_flags, check_levels, check_report, explain, read

_FIT_POINTERS = {
    "family": "/model/family",
    "regimes": "/model/regimes",
    "variance": "/model/variance/type",
    "distribution": "/model/distribution",
    "arch": "/model/variance/arch",
    "garch": "/model/variance/garch",
    "ar": "/model/mean/ar",
    "ma": "/model/mean/ma",
    "in_mean": "/model/mean/in_mean",
    "leverage": "/model/variance/leverage",
    "min_duration": "/model/transitions/min_duration",
    "shared": "/model/shared",
    "regressor": "/model/mean/regressors",
    "method": "/method/type",
    "seed": "/seed",
    "start": "/data/start",
    "end": "/data/end",
    "last": "/data/last",
}
_FORECAST_POINTERS = {"horizon": "/horizon", "level": "/levels", "future": "/future_regressors"}


@dataclass(frozen=True)
class Plan:
    file: Path | None
    request_file: Path | None
    reading: Mapping[str, str | None]
    flags: Mapping[str, Any]
    horizon: int
    levels: list[float]
    future: list[str]
    as_json: bool
    report: Path | None

    def check(self) -> None:
        """What would otherwise fail only after the fit."""
        check_report(self.report, self.file, self.request_file)
        check_levels(self.levels)
        self.future_values()
        if (symbol := self.reading["symbols"]) == "*":
            raise BadInput(f"--symbol: a fit takes one series; give its name in place of {symbol}")

    def ignored(self) -> list[str]:
        """A line for each flag that can have no effect."""
        lines = [
            as_flags(f"`{name}` is ignored: it says how to read FILE, and none was given.")
            for name, value in self.reading.items()
            if value and self.file is None
        ]
        if not self.horizon or (self.as_json and not self.report):
            given = {"--level": self.levels, "--future": self.future}
            lines += [f"{flag} is ignored: no forecast is made." for flag in given if given[flag]]
        return lines

    def content(self) -> bytes | None:
        return None if self.file is None else read(self.file)

    def fit_request(self) -> dict[str, Any]:
        """Where there is a FILE, its `data` still lacks the dataset."""
        request = _load_request(self.request_file) if self.request_file else {}
        if self.file is None and "data" not in request:
            raise BadInput("give a FILE of prices or returns, or a --request that has `data`")
        if self.file is not None:
            data = _part(request, "data")
            request["data"] = {key: data[key] for key in ("start", "end", "last") if key in data}
        _part(request, "model").setdefault("family", "path_dependent")
        for flag, value in self.flags.items():
            if value is not None:
                *parents, field = _FIT_POINTERS[flag].split("/")[1:]
                part = request
                for name in parents:
                    part = _part(part, name)
                part[field] = value
        return request

    def future_values(self) -> dict[str, float]:
        values = {}
        for pair in self.future:
            name, _, text = pair.rpartition("=")
            try:
                values[name] = float(text)
            except ValueError:
                name = ""
            if not name or not math.isfinite(values[name]):
                raise BadInput(f"--future: write NAME=VALUE with a number, not {pair!r}")
        return values

    def forecast_request(self, fit: Mapping[str, Any]) -> dict[str, Any]:
        # A list longer than any limit would only be refused for its size.
        days = min(self.horizon, 100_000)
        future = {name: [value] * days for name, value in self.future_values().items()}
        request = {"fit": fit["id"], "seed": fit["seed"], "labels": fit["labels"]}
        request |= {"horizon": self.horizon, "future_regressors": future}
        return request | ({"levels": self.levels} if self.levels else {})

    def explain(self, error: Mapping[str, Any]) -> str:
        """One of a 422's errors, in the command's own terms."""
        given = {flag: at for flag, at in _FIT_POINTERS.items() if self.flags[flag] is not None}
        return explain(error, given | _FORECAST_POINTERS, self.file)


def _load_request(path: Path) -> dict[str, Any]:
    try:
        request = json.loads(read(path))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"--request: {path} is not JSON: {error}") from None
    if not isinstance(request, dict):
        raise BadInput(f"--request: {path} must hold one JSON object")
    return request


def _part(parent: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(parent.setdefault(name, {}), dict):
        raise BadInput(f"--request: `{name}` must be a JSON object")
    return parent[name]
