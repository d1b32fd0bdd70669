"""Wall-clock figures: a night's batch, a second core, a tiny job, and starting."""

import tempfile
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.load import TINY
from benchmarks.replication.study import BUNDLED, column
from benchmarks.speed.measure import Meter, header, markets, meter, row, spread
from tests.running import until

DEFAULT = {"family": "path_dependent"}
_FITS_A_SEED, _DAYS = 200, 1500


def batch(seeds: Sequence[int]) -> Iterator[str]:
    """Windows of the three markets, evenly spaced, each with its own seed. `--seeds` scales the
    batch, and the default five make 1,000."""
    count = _FITS_A_SEED * len(seeds)
    windows = [
        y[start : start + _DAYS] for y in markets().values() for start in range(len(y) - _DAYS)
    ]
    requests = [
        {"data": {"returns": windows[index].round(6).tolist()}, "model": DEFAULT, "seed": seed}
        for seed, index in enumerate(np.linspace(0, len(windows) - 1, count).astype(int))
    ]
    with meter(2) as service:
        service.warm(windows[0], DEFAULT)
        began = time.perf_counter()
        body = {"requests": [{"kind": "fit", "request": request} for request in requests]}
        service.post("/v1/batches", json=body).raise_for_status()

        def pending(status: str) -> list[object]:
            return service.get("/v1/jobs", params={"status": status, "limit": 1}).json()["items"]

        until(lambda: not pending("queued") and not pending("running"), 7200, 1.0)
        minutes = (time.perf_counter() - began) / 60
        results = [service.job(job["id"])["result"] for job in service.listed()[:count]]
        others = [result for result in results if result and not result["converged"]]
        converged = sum(bool(result and result["converged"]) for result in results)
        flagged = sum(bool(result["warnings"]) for result in others)
        yield header("fits", "minutes", "converged", "flagged", "neither", "peak MB")
        rest = count - converged - flagged
        yield row(count, f"{minutes:.1f}", converged, flagged, rest, int(service.peak_megabytes()))


def two_cores(seeds: Sequence[int]) -> Iterator[str]:
    yield header("fit", "one core, s", "two cores, s", "ratio")
    cases = {"`sp500_bpr`": column(BUNDLED / "sp500_bpr.csv"), "S&P 500": markets()["S&P 500"]}
    with meter(1) as one, meter(2) as two:
        for service in (one, two):
            service.warm(cases["`sp500_bpr`"], DEFAULT)
        for name, y in cases.items():
            runs = [[service.fit(y, DEFAULT, seed) for service in (one, two)] for seed in seeds]
            assert all(a.result["parameters"] == b.result["parameters"] for a, b in runs)
            alone, shared = np.transpose([[timed.seconds for timed in run] for run in runs])
            medians = (f"{np.median(seconds):.2f}" for seconds in (alone, shared))
            yield row(f"{name}, {len(y):,} days", *medians, spread(alone / shared))


def tiny_job(seeds: Sequence[int]) -> Iterator[str]:
    with meter() as service:

        def milliseconds() -> float:
            began = time.perf_counter()
            answer = service.post("/v1/simulations", json=TINY, headers={"Prefer": "wait=60"})
            assert answer.json()["status"] == "succeeded"
            return 1000 * (time.perf_counter() - began)

        medians = [np.median([milliseconds() for _ in range(50)]) for _ in seeds]
    yield f"A tiny job, from POST to result: {spread(medians)} ms"


def starts(seeds: Sequence[int]) -> Iterator[str]:
    y = column(BUNDLED / "sp500_bpr.csv")
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with Meter(folder, env={"REGIMEVOL_CACHE_DIR": f"{folder}/cache"}) as service:
            service.fit(y, DEFAULT, 1)
            cold = time.perf_counter() - began
            yield f"From a start with no compiled kernel to the first default fit: {cold:.0f} s"
            restarts = []
            for _ in seeds:
                service.process.stop()
                began = time.perf_counter()
                service.process.start()
                service.await_ready()
                restarts.append(time.perf_counter() - began)
    yield f"From a warm restart to /ready: {spread(restarts)} s"
