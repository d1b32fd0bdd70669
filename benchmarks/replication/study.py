"""What the papers' reruns share: a client, the series, and Markdown tables.

Two papers use series that we do not have. These files, in the folder `--proxies`, stand in:

- tbill3m_weekly_gray_proxy.csv, for Billio's one-month bill rate, is the three-month rate in
  percent (FRED's DTB3), on the 1,267 weeks from 1970-01-07 to 1994-04-13.
- crsp_weekly_hs_proxy.csv, for Henneke's NYSE returns, has in its column EW the simple returns in
  percent of CRSP's equal-weighted index, on the 1,327 weeks from 1962-07-31 to 1987-12-29. They
  are compounded from the daily data of Tsay (2005).
"""

import csv
import hashlib
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import markdown
from core.arrays import Floats
from regimevol_client import Client

ROOT = Path(__file__).resolve().parents[2]
BUNDLED = Path(__file__).with_name("data")
SP500 = ROOT / "service" / "data" / "sp500.csv"
BILLS, WEEKLY_STOCKS = "tbill3m_weekly_gray_proxy.csv", "crsp_weekly_hs_proxy.csv"
Json = dict[str, Any]


@dataclass(frozen=True)
class Table:
    name: str  # its marker in docs/replication.md
    header: list[str]
    rows: list[list[Any]]

    def markdown(self) -> str:
        return markdown(self.header, (list(map(number, row)) for row in self.rows))


@dataclass(frozen=True)
class Study:
    client: Client
    usdjpy: Path | None = None
    proxies: Path | None = None  # a folder that holds BILLS and WEEKLY_STOCKS

    def read(self, path: Path, **query: str) -> dict[str, Any]:
        """The `date` and `return` of a file, as the service reads it."""
        dataset = self.client.upload(path, **query)
        series = self.client.request("GET", f"/v1/datasets/{dataset.id}/series")
        return {name: np.array(series[name]) for name in ("date", "return")}

    def proxy(self, name: str, **query: str) -> Floats | None:
        """The returns of a series that stands in for a paper's, if its file is there."""
        if self.proxies and (self.proxies / name).exists():
            return self.read(self.proxies / name, **query)["return"]
        print(f"Skipped for want of {name}: give its folder with --proxies.", file=sys.stderr)
        return None

    def bill_rate_changes(self) -> Floats | None:
        """Centred, since Billio's models have no mean."""
        changes = self.proxy(BILLS, kind="levels")
        return None if changes is None else changes - changes.mean()

    def run(self, route: str, body: Json) -> Json:
        """The job's result, with its `id`. A service that has run the request answers at once."""
        body = {"seed": 1} | body
        key = hashlib.sha256(json.dumps([route, body], sort_keys=True).encode()).hexdigest()
        job = self.client.submit(route, body, key)
        return job.result | {"id": job.id}

    def fit(self, returns: Floats, model: Json, prior: Json | None = None, **method: Any) -> Json:
        body = {"data": {"returns": returns.tolist()}, "model": model, "method": method}
        return self.run("fits", body | ({"prior": prior} if prior else {}))

    def filter(self, returns: Floats, model: Json, parameters: Json) -> Json:
        data = {"returns": returns.tolist()}
        return self.run("filters", {"data": data, "model": model, "parameters": parameters})

    def simulate(self, model: Json, parameters: Json, **request: Any) -> dict[str, Floats]:
        """The table `paths`."""
        job = self.run("simulations", {"model": model, "parameters": parameters, **request})
        return self.table(job, "paths")

    def stationarity(self, model: Json, parameters: Json, **request: Any) -> Json:
        return self.client.stationarity(model=model, parameters=parameters, **request)

    def table(self, result: Json, name: str) -> dict[str, Floats]:
        return {key: np.array(x) for key, x in self.client.job(result["id"]).table(name).items()}


def column(path: Path, name: str = "return", kind: Any = float) -> Any:
    with path.open() as file:
        return np.array([row[name] for row in csv.DictReader(file)]).astype(kind)


def uniform(lower: float, upper: float) -> Json:
    return {"type": "uniform", "lower": lower, "upper": upper}


def flat_rows(regimes: int) -> Json:
    return {"type": "dirichlet", "concentration": [[1] * regimes] * regimes}


def number(value: Any) -> str:
    if value is None:
        return "–"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1e-4 else "0"


def with_sd(value: float | None, sd: float | None) -> str:
    if sd is None or not sd > 1e-5:
        return number(value)
    digits = max(1 - int(np.floor(np.log10(sd))), 0)
    return f"{value:.{digits}f} ({sd:.{digits}f})"


def estimate(fit: Json, name: str) -> str:
    summary = fit["parameters"].get(name)
    return with_sd(summary["estimate"], summary["sd"]) if summary else "–"


def point(fit: Json) -> Json:
    return {name: summary["estimate"] for name, summary in fit["parameters"].items()}


def mixing(fit: Json) -> str:
    """The least bulk ESS and the largest R-hat."""
    summaries = fit["parameters"].values()
    ess, r_hat = min(s["ess_bulk"] for s in summaries), max(s["r_hat"] for s in summaries)
    return f"{ess:.0f}, {r_hat:.3f}"


MIXING = "least ESS, largest R-hat"
