"""Timing jobs through a real service, and the series that they fit."""

import functools
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from arch.data import nasdaq, sp500, wti
from arviz_stats.base import array_stats

from core.arrays import Floats
from tests.running import Service
from tests.shared import SHARED

Json = dict[str, Any]
Draws = Mapping[str, Floats]  # (chains, draws) by name


@dataclass(frozen=True)
class Timed:
    job: Json
    seconds: float  # from the POST to the answer
    cpu: float  # of the API, the broker and the workers together

    @property
    def result(self) -> Json:
        return self.job["result"]


class Meter(Service):
    def peak_megabytes(self) -> float:
        """The most memory that any one of its processes has held. Linux only."""
        peaks = [0]
        for process in self.process.family():
            if (status := Path(f"/proc/{process.pid}/status")).exists():
                lines = status.read_text().splitlines()
                peaks += [int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
        return max(peaks) / 1024

    def fit(self, returns: Floats, model: Json, seed: int, **request: Any) -> Timed:
        body = {"data": {"returns": returns.tolist()}, "model": model, "seed": seed, **request}
        wait = {"Prefer": "wait=300"}
        spent, began = self.cpu_seconds(), time.perf_counter()
        job = self.post("/v1/fits", json=body, headers=wait).raise_for_status().json()
        while not job["finished_at"]:
            job = self.get(f"/v1/jobs/{job['id']}", headers=wait).json()
        timed = Timed(job, time.perf_counter() - began, self.cpu_seconds() - spent)
        if job["status"] != "succeeded":
            raise RuntimeError(job["error"])
        return timed

    def warm(self, returns: Floats, model: Json, **request: Any) -> None:
        """A worker's processes take turns, and each loads a model's kernels at its first job."""
        for _ in range(3):
            self.fit(returns, model, 0, **request)

    def draws(self, timed: Timed) -> Draws:
        table = self.table(timed.job["id"], "draws")
        chains = max(table["chain"])
        return {name: np.reshape(table[name], (chains, -1)) for name in timed.result["parameters"]}


@contextmanager
def meter(workers: int = 1) -> Iterator[Meter]:
    """With one worker, a job has one core."""
    with tempfile.TemporaryDirectory() as folder, Meter(folder, workers) as service:
        yield service


def least_ess(draws: Draws) -> float:
    """By ArviZ, for our draws and for the peers'."""
    return min(float(array_stats.ess(values, method="bulk")) for values in draws.values())


def spread(values: Sequence[float] | Floats) -> str:
    """The median, and the range."""
    middle, low, high = map(figure, (np.median(values), np.min(values), np.max(values)))
    return f"{middle} ({low} to {high})"


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*cells: str) -> str:
    return row(*cells) + "\n" + "|---" * len(cells) + "|"


@functools.cache
def markets() -> dict[str, Floats]:
    sources = {"S&P 500": (sp500, "Adj Close"), "Nasdaq": (nasdaq, "Adj Close")}
    sources["WTI"] = wti, "DCOILWTICO"
    return {
        name: 100 * np.diff(np.log(source.load()[column].dropna().to_numpy()))
        for name, (source, column) in sources.items()
    }


def unbundled(name: str) -> Floats | None:
    """A series that may not be bundled, from ../shared/data. Says so where it is absent."""
    path = SHARED / "data" / f"{name}.csv"
    if path.exists():
        return np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    print(f"Skipped: ../shared/data/{name}.csv is absent.")
    return None
