"""A book's first fit and its next night, through a real service with two workers.

    python -m benchmarks.portfolios.scale PANELS

PANELS is a folder with ftse64_prices.csv. It writes the table of docs/portfolios.md.
"""

import argparse
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.pages import markdown, write_table
from benchmarks.speed.measure import Meter, meter

DAYS, DESKS, HORIZON = 2500, 20, 10
_LEAST_MIX = 0.8
# The assets' own fits are independent, and most of the time. With a quick model in their place,
# the rows show how everything else grows, up to the largest book.
GARCH = {"model": {"family": "haas", "regimes": 1}, "method": {"type": "ml"}}
RUNS = [("recommended", {}, 50), ("recommended", {}, 500)]
RUNS += [("GARCH, by ML", GARCH, assets) for assets in (50, 500, 2000)]


def book(path: Path, assets: int) -> pd.DataFrame:
    """Prices for `DAYS` returns and one more night. Each series mixes the returns of two real
    stocks, the second of them from another day, so that none repeats another."""
    prices = pd.read_csv(path, index_col="date").dropna()
    returns, rng = np.diff(np.log(prices.to_numpy()), axis=0), np.random.default_rng(0)
    columns = {}
    for index in range(assets):
        own = returns[-DAYS - 1 :, index % returns.shape[1]]
        other = np.roll(returns[:, rng.integers(returns.shape[1])], rng.integers(len(returns)))
        share = rng.uniform(_LEAST_MIX, 1)
        mixed = share * own + np.sqrt(1 - share**2) * other[: DAYS + 1]
        columns[f"S{index}"] = 100 * np.exp(np.r_[0, mixed.cumsum()])
    return pd.DataFrame(columns, prices.index[-DAYS - 2 :])


def desks(symbols: list[str]) -> dict[str, dict[str, float]]:
    """The first holds everything. The others hold a fifth of it each, half of them long-short."""
    rng = np.random.default_rng(0)
    portfolios = {"all": dict.fromkeys(symbols, 1e6)}
    for desk in range(1, DESKS):
        held = rng.choice(symbols, len(symbols) // 5, replace=False).tolist()
        amounts = rng.normal(1e6 * (desk % 2), 3e5, len(held))
        portfolios[f"desk {desk}"] = dict(zip(held, amounts.tolist(), strict=True))
    return portfolios


def finish(service: Meter, route: str, body: dict[str, Any]) -> dict[str, Any]:
    job, began = service.submit(route, body), time.perf_counter()
    while not job["finished_at"]:
        job = service.get(f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=300"}).json()
    if job["status"] != "succeeded":
        raise RuntimeError(job["error"])
    print(
        f"  {route}: {time.perf_counter() - began:.0f} s, CPU so far {service.cpu_seconds():.0f} s"
    )
    return job


def measure(prices: pd.DataFrame, request: dict[str, Any]) -> list[str]:
    """`request` is added to that of each fit."""
    history, tonight = (x.to_csv(float_format="%.7g").encode() for x in (prices[:-1], prices[-1:]))
    with meter(2) as service:
        marks = [(time.perf_counter(), service.cpu_seconds())]

        def mark() -> None:
            marks.append((time.perf_counter(), service.cpu_seconds()))

        uploaded = service.post("/v1/datasets?symbols=*&kind=prices", content=history)
        data = {"dataset": uploaded.raise_for_status().json()["id"], "last": DAYS}
        mark()
        first = finish(service, "portfolio-fits", {"data": data, "seed": 1, **request})
        mark()
        service.post(f"/v1/datasets/{data['dataset']}/rows", content=tonight).raise_for_status()
        method = request.get("method", {}) | {"start": {"fit": first["id"]}}
        body = {"data": data, "seed": 1, **request, "method": method}
        second = finish(service, "portfolio-fits", body)
        body = {"fit": second["id"], "portfolios": desks(list(prices)), "horizon": HORIZON}
        forecast = finish(service, "portfolio-forecasts", body)["result"]
        mark()
        peak = service.peak_megabytes()
    assets, risk = second["result"]["assets"], forecast["portfolios"]["all"]["risk"][1]
    print("  converged at first:", sum(x["converged"] for x in first["result"]["assets"]))
    print("  updated:", sum(x["updated"] for x in assets), "failed:", second["result"]["failed"])
    print("  warnings:", dict(Counter(w["code"] for x in assets for w in x["warnings"])))
    print(f"  the whole book's ES has an error of {risk['es_se'] / risk['es']:.1%}")
    times = [f"{wall:.0f} s ({cpu:.0f})" for wall, cpu in np.diff(marks, axis=0)]
    return [f"{prices.shape[1]:,}", *times, f"{peak:,.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", type=Path)
    path, rows = parser.parse_args().panels / "ftse64_prices.csv", []
    for name, request, assets in RUNS:
        rows.append([name, *measure(book(path, assets), request)])
        print(rows[-1], flush=True)
    header = "model", "assets", "upload", "first fit", "a night", "largest process"
    write_table("portfolios.md", "scale", markdown(header, rows))


if __name__ == "__main__":
    main()
