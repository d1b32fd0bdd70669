"""Warm times through the service: a 10-day forecast from a stored fit, and a long backtest.

python -m benchmarks.risk_timing
"""

import statistics
import tempfile
import time
from typing import Any

from tests import sp500
from tests.running import Service

RETURNS = sp500.RETURNS.tolist()
FITS = {
    "haas by ML": ({"family": "haas"}, "ml"),
    "haas with t errors by ML": ({"family": "haas", "distribution": "student"}, "ml"),
    "haas by MCMC": ({"family": "haas"}, "mcmc"),
    "path_dependent by MCMC": ({"family": "path_dependent"}, "mcmc"),
    "sv, one regime, by MCMC": ({"family": "sv", "regimes": 1}, "mcmc"),
}
REPEATS = 5


def timed(service: Service, route: str, body: dict[str, Any]) -> tuple[float, float, Any]:
    """The wall seconds from POST to answer, the service's CPU seconds, and the result."""
    spent, began = service.cpu_seconds(), time.perf_counter()
    job = service.post(f"/v1/{route}", json=body, headers={"Prefer": "wait=300"}).json()
    wall = time.perf_counter() - began
    assert job["status"] == "succeeded", job
    return wall, service.cpu_seconds() - spent, job["result"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        print("| work | seconds | CPU seconds | |\n|---|---|---|---|")
        for name, (model, method) in FITS.items():
            body = {
                "data": {"returns": RETURNS[-2500:]},
                "model": model,
                "method": {"type": method},
            }
            fit = service.run("fits", body | {"seed": 1})
            runs = [
                timed(service, "forecasts", {"fit": fit["id"], "horizon": 10, "seed": seed})
                for seed in range(REPEATS + 1)
            ][1:]
            wall, cpu = (statistics.median(run[column] for run in runs) for column in (0, 1))
            risk = runs[0][2]["steps"][-1]["cumulative"]["risk"][1]
            note = f"{runs[0][2]['paths']:,} paths, ES error {risk['es_se'] / risk['es']:.2%}"
            print(f"| 10-day forecast, {name} | {wall:.2f} | {cpu:.2f} | {note} |", flush=True)
        for days in (2500, 3500):
            body = {"data": {"returns": RETURNS[-days:]}, "model": {"family": "haas"}, "seed": 1}
            wall, cpu, result = timed(service, "backtests", body)
            note = f"{result['observations']:,} forecasts, {result['refits']} refits"
            print(f"| backtest of {days:,} days, haas by ML | {wall:.1f} | {cpu:.1f} | {note} |")


if __name__ == "__main__":
    main()
