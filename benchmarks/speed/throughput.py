"""Wall-clock figures: a night's batches, a second core, a tiny job, and starting."""

import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

import numpy as np

from benchmarks.load import TINY
from benchmarks.speed.measure import Json, Meter, figure, header, markets, meter, row, spread
from benchmarks.updates import MODELS, WINDOW, have_panel, stocks
from core.estimation.update.eligibility import MOST_UPDATES
from tests.running import until

_NIGHT = 1000  # jobs that the figures are scaled to
_COLD_FITS_A_SEED = 6
_WARM_UPS = 6  # forecasts, so that each of the worker's processes has loaded their kernels
_TINY_JOBS = 50


def night(seeds: Sequence[int]) -> Iterator[str]:
    """Batches on two workers, scaled to 1,000 fits.

    Each seed adds a stock, which is updated over a calm month. The batch repeats those nights, so
    its updates are of every age, and one in 21 is the full search that falls due.
    """
    if not have_panel():
        return
    yield header("1,000 fits", "sample", "minutes", "CPU minutes", "MB stored")
    with meter(2) as service:
        for name, model in (("recommended", "recommended"), ("skewed `haas`", "skewed")):
            requests = [
                request
                for _, dates, y in stocks(len(seeds))
                for request in _month(service, MODELS[model], dates, y)
            ]
            for job in service.listed(kind="fit")[:_WARM_UPS]:
                service.run("forecasts", {"fit": job["id"], "horizon": 10})

            def with_forecasts(requests: list[Json] = requests) -> list[Json]:
                fits = _batch(service, "fit", requests)
                _batch(service, "forecast", [{"fit": job["id"], "horizon": 10} for job in fits])
                return fits

            yield _scaled(f"{name}, updated", service, with_forecasts)
        model = MODELS["path_dependent"]
        windows = [y[-WINDOW:] for _, _, y in stocks(_COLD_FITS_A_SEED * len(seeds))]
        service.warm(windows[0], model)
        cold = [{"data": {"returns": y.tolist()}, "model": model, "seed": 1} for y in windows]
        yield _scaled("`path_dependent`, cold", service, lambda: _batch(service, "fit", cold))


def _month(service: Meter, model: Json, dates: np.ndarray, returns: np.ndarray) -> Iterator[Json]:
    """Runs a chain of nights, and gives the request of each but the first."""
    given = {"returns": returns.tolist(), "dates": dates.astype(str).tolist()}
    dataset = service.post("/v1/datasets", json=given).raise_for_status().json()["id"]
    *ends, last = dates[dates >= np.datetime64("2019-10-01")][: MOST_UPDATES + 2]
    method: Json = {}
    for end in (*ends, last):
        data = {"dataset": dataset, "end": str(end), "last": WINDOW}
        request = {"data": data, "model": model, "method": method, "seed": 1}
        if method:
            yield request
        if end != last:
            method = {"start": {"fit": service.run("fits", request)["id"]}}


def _scaled(name: str, service: Meter, work: Callable[[], list[Json]]) -> str:
    def readings() -> np.ndarray:
        megabytes = _stored_bytes(service) / 1e6
        return np.array([time.perf_counter() / 60, service.cpu_seconds() / 60, megabytes])

    before, fits = readings(), work()
    totals = (readings() - before) * _NIGHT / len(fits)
    if flagged := sum(not service.job(job["id"])["result"]["converged"] for job in fits):
        name += f" ({flagged} not converged)"
    return row(name, len(fits), *map(figure, totals))


def _batch(service: Meter, kind: str, requests: list[Json]) -> list[Json]:
    """Its jobs, once all have succeeded."""
    body = {"requests": [{"kind": kind, "request": request} for request in requests]}
    service.post("/v1/batches", json=body).raise_for_status()

    def pending(status: str) -> list[Json]:
        return service.get("/v1/jobs", params={"status": status, "limit": 1}).json()["items"]

    until(lambda: not pending("queued") and not pending("running"), 7200, 0.25)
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


def responses(seeds: Sequence[int]) -> Iterator[str]:
    """A start with no compiled kernel, a restart, a tiny job, and a fit on one core and on two."""
    yield header("work", "wall time")
    y, model = markets()["S&P 500"], MODELS["recommended"]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with Meter(folder, env={"REGIMEVOL_CACHE_DIR": f"{folder}/cache"}) as service:
            service.fit(y[-WINDOW:], model, 1)
            yield row("first start, compiling, to a first fit", _seconds_since(began))
            service.process.stop()
            began = time.perf_counter()
            service.process.start()
            service.await_ready()
            yield row("restart", _seconds_since(began))
    model = MODELS["path_dependent"]
    with meter(1) as one, meter(2) as two:
        tiny = np.median([_tiny_job(one) for _ in range(_TINY_JOBS * len(seeds))])
        yield row("a tiny job, from POST to result", f"{1000 * tiny:.0f} ms")
        for service in (one, two):
            service.warm(y[:300], model)
        runs = [[service.fit(y, model, seed) for service in (one, two)] for seed in seeds]
        assert all(a.result["parameters"] == b.result["parameters"] for a, b in runs)
        gains = spread([alone.seconds / shared.seconds for alone, shared in runs])
        yield row(f"`path_dependent`, {len(y):,} days, one core over two", gains)


def _seconds_since(began: float) -> str:
    return f"{time.perf_counter() - began:.1f} s"


def _tiny_job(service: Meter) -> float:
    began = time.perf_counter()
    answer = service.post("/v1/simulations", json=TINY, headers={"Prefer": "wait=60"})
    assert answer.json()["status"] == "succeeded"
    return time.perf_counter() - began
