"""What an update costs beside a fit in release 0.1.0, and what a night of them costs."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from benchmarks.speed.measure import Json, Meter, figure, header, meter, row
from benchmarks.speed.release import first_release
from benchmarks.updates import MODELS, PANEL, WINDOW, stocks
from tests.running import until

MODEL = MODELS["skewed"]
_PERIODS = {"October 2019": "2019-10", "March 2020": "2020-03"}
_NIGHTS_PER_FIT = 7  # the earlier release fits every seventh window, since each costs seconds
_SCHEDULES_A_SEED, _NIGHT = 200, 1000
_SERIES_A_SEED, _NIGHTS = 2, 10
_WARM_UPS = 6  # forecasts, so that each of the worker's processes has loaded their kernels


def beside_a_cold_fit(seeds: Sequence[int]) -> Iterator[str]:
    """A stock for each seed, updated every night of a calm month and of a crash, in CPU time."""
    if not PANEL.exists():
        yield f"Skipped: {PANEL.name} is absent."
        return
    yield header("month", "nights", "full fits", "0.1.0, s", "update, s", "median", "mean")
    with meter() as ours, first_release() as theirs:
        for service in (ours, theirs):
            service.warm(next(stocks(1))[2][:300], MODEL, method={"draws": 8})
        for label, month in _PERIODS.items():
            cold, updates = [], []
            for seed, (_, dates, y) in zip(seeds, stocks(len(seeds)), strict=True):
                ends = 1 + np.flatnonzero(dates.astype("datetime64[M]") == np.datetime64(month))
                last = ours.fit(y[ends[0] - 1 - WINDOW : ends[0] - 1], MODEL, seed)
                for night, end in enumerate(ends):
                    window, method = y[end - WINDOW : end], {"start": {"fit": last.job["id"]}}
                    updates.append(last := ours.fit(window, MODEL, seed, method=method))
                    if night % _NIGHTS_PER_FIT == _NIGHTS_PER_FIT // 2:
                        cold.append(theirs.fit(window, MODEL, seed).cpu)
            full = sum(not run.result["diagnostics"]["estimator"]["updated"] for run in updates)
            cpu = [run.cpu for run in updates]
            figures = [np.median(cold), np.median(cpu)]
            figures += [np.median(cold) / np.median(cpu), np.mean(cold) / np.mean(cpu)]
            yield row(label, len(cpu), full, *map(figure, figures))


def night(seeds: Sequence[int]) -> Iterator[str]:
    """Updates by one day, each with a 10-day forecast, in two batches on two workers.

    Each seed adds two stocks. Each is updated over ten calm nights, and the night's updates start
    from those fits in turn, so they are of every age. The figures are scaled to 1,000 updates.
    """
    if not PANEL.exists():
        yield f"Skipped: {PANEL.name} is absent."
        return
    with meter(2) as service:
        requests = [
            request
            for _, dates, y in stocks(_SERIES_A_SEED * len(seeds))
            for request in _next_nights(service, dates, y)
        ]
        for job in service.listed()[:_WARM_UPS]:
            service.run("forecasts", {"fit": job["id"], "horizon": 10, "paths": 1000})
        count = _SCHEDULES_A_SEED * len(seeds)
        stored, spent, began = _stored_bytes(service), service.cpu_seconds(), time.perf_counter()
        fits = _batch(service, "fit", [requests[n % len(requests)] for n in range(count)])
        between = service.cpu_seconds()
        _batch(service, "forecast", [{"fit": job["id"], "horizon": 10} for job in fits])
        minutes = np.array([between - spent, service.cpu_seconds() - between]) / 60
        totals = [(time.perf_counter() - began) / 60, *minutes]
        totals.append((_stored_bytes(service) - stored) / 1e6)
        results = [service.job(job["id"])["result"] for job in fits]
    updated = sum(result["diagnostics"]["estimator"]["updated"] for result in results)
    yield header("run", "updated", "minutes", "CPU minutes: fits", "forecasts", "MB stored")
    yield row(count, updated, *(figure(total * _NIGHT / count) for total in totals))


def _next_nights(service: Meter, dates: np.ndarray, returns: np.ndarray) -> Iterator[Json]:
    """Runs a chain of nights, and gives the request of each but the first."""
    given = {"returns": returns.tolist(), "dates": dates.astype(str).tolist()}
    dataset = service.post("/v1/datasets", json=given).raise_for_status().json()["id"]
    method: Json = {}
    for end in dates[dates >= np.datetime64("2019-10-01")][: _NIGHTS + 1]:
        data = {"dataset": dataset, "end": str(end), "last": WINDOW}
        request = {"data": data, "model": MODEL, "method": method}
        if method:
            yield request
        method = {"start": {"fit": service.run("fits", request)["id"]}}


def _batch(service: Meter, kind: str, requests: list[Json]) -> list[Json]:
    """Its jobs, once all have succeeded."""
    body = {"requests": [{"kind": kind, "request": request} for request in requests]}
    service.post("/v1/batches", json=body).raise_for_status()

    def pending(status: str) -> list[Json]:
        return service.get("/v1/jobs", params={"status": status, "limit": 1}).json()["items"]

    until(lambda: not pending("queued") and not pending("running"), 7200, 1.0)
    jobs = service.listed(kind=kind)[: len(requests)]
    assert all(job["status"] == "succeeded" for job in jobs)
    return jobs


def _stored_bytes(service: Meter) -> int:
    """Of the database's pages in use, with its indexes and what each page wastes."""
    with closing(sqlite3.connect(service.data_dir / "regimevol.db")) as db:
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size
