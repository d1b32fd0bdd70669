"""Plain GARCH-t against the switching families, out of sample, through the service.

python -m benchmarks.out_of_sample [words of a model's name]
"""

import itertools
import sys
import tempfile
from typing import Any

import numpy as np
import statsmodels.api as sm
from arch.data import nasdaq, sp500, wti

from tests.running import Service

PRICES = {
    "S&P 500": sp500.load()["Adj Close"],
    "Nasdaq": nasdaq.load()["Adj Close"],
    "WTI": wti.load()["DCOILWTICO"].dropna(),
}
FIRST_DAY, LAST_DAY, WINDOW, REFIT_EVERY = "2007-01-01", "2018-12-31", 1500, 252
LEVELS = [0.99, 0.975]

T = {"distribution": "student", "shared": ["mu", "nu"]}
SKEWED = {"variance": {"type": "gjr"}, "distribution": "skew_student", "shared": ["mu", "nu", "xi"]}
EGARCH = {**SKEWED, "variance": {"type": "egarch"}}
TGARCH = {**SKEWED, "variance": {"type": "tgarch"}, "distribution": "skew_ged"}
BASELINE = "GARCH-t, one regime"
MODELS: dict[str, dict[str, Any]] = {
    BASELINE: {"family": "haas", "regimes": 1, **T},
    "`haas`, normal": {"family": "haas", "shared": ["mu"]},
    "`haas`, t": {"family": "haas", **T},
    "`klaassen`, t": {"family": "klaassen", **T},
    "`haas`, t, varying `p`": {"family": "haas", "transitions": {"regressors": ["yesterday"]}, **T},
    "`gjr`, skewed t, one regime": {"family": "haas", "regimes": 1, **SKEWED},
    "`haas`, `gjr`, skewed t": {"family": "haas", **SKEWED},
    "`path_dependent`, t, MCMC": {"family": "path_dependent", **T},
    "GARCH-t, one regime, MCMC": {"family": "haas", "regimes": 1, **T},
    "`egarch`, skewed t, one regime": {"family": "haas", "regimes": 1, **EGARCH},
    "`tgarch`, skewed GED, one regime": {"family": "haas", "regimes": 1, **TGARCH},
    "`gray`, t": {"family": "gray", **T},
    "`swarch`, t": {"family": "swarch", **T},
    "`sv`, one regime": {"family": "sv", "regimes": 1},
}
HEADINGS = [
    "log score",
    "(t)",
    "FZ loss",
    "(t)",
    "99% hits",
    "Kupiec p",
    "DQ p",
    "ES p",
    "unsound refits",
]


def data_of(prices: Any) -> dict[str, Any]:
    returns = 100 * np.log(prices).diff()[:LAST_DAY]
    first = returns.index.searchsorted(FIRST_DAY) - WINDOW
    return {
        "returns": returns.iloc[first:].tolist(),
        "dates": [str(day.date()) for day in returns.index[first:]],
        "regressors": {"yesterday": returns.shift().iloc[first:].tolist()},
    }


def daily_losses(series: dict[str, list[float]]) -> np.ndarray:
    """(2, days): minus the log density, and FZ0 at 97.5%."""
    y, var, es, density = (
        np.array(series[name], dtype=float)
        for name in ("return", "var[0.975]", "es[0.975]", "log_density")
    )
    return np.array([-density, (np.maximum(-y - var, 0) / 0.025 + var) / es + np.log(es) - 1])


def diebold_mariano(gain: np.ndarray) -> str:
    if not gain.any():
        return ""
    mean = sm.OLS(gain, np.ones(len(gain)), missing="drop")
    return f"{mean.fit(cov_type='HAC', cov_kwds={'maxlags': 10}).tvalues[0]:+.1f}"


def row(name: str, result: dict[str, Any], gains: np.ndarray) -> str:
    far, near = result["levels"]
    tests = far["kupiec"], far["dynamic_quantile"], near["es_test"]
    cells = [
        name,
        f"{result['log_score']:.4f}",
        diebold_mariano(gains[0]),
        f"{near['fz_loss']:.4f}",
        diebold_mariano(gains[1]),
        f"{far['hits']} ({far['traffic_light']})",
        *(f"{test['p_value']:.3f}" for test in tests),
        str(len(result["failed_refits"]) + len(result["unconverged_refits"])),
    ]
    return f"| {' | '.join(cells)} |"


def backtest(service: Service, name: str, data: dict[str, Any]) -> dict[str, Any]:
    design = {"window": WINDOW, "refit_every": REFIT_EVERY, "levels": LEVELS, "seed": 1}
    method = {"type": "mcmc" if name.endswith("MCMC") else "ml"}
    body = {"data": data, "model": MODELS[name], "method": method, **design}
    job = service.submit("backtests", body)
    while not job["finished_at"]:
        job = service.get(f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=300"}).json()
    assert job["status"] == "succeeded", job["error"]
    return job


def main() -> None:
    chosen = [x for x in MODELS if x == BASELINE or all(word in x for word in sys.argv[1:])]
    markets = {market: data_of(prices) for market, prices in PRICES.items()}
    rows, losses = {}, {}
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        for name, market in itertools.product(chosen, markets):
            job = backtest(service, name, markets[market])
            losses[name, market] = daily_losses(service.table(job["id"], "series"))
            gains = losses[BASELINE, market] - losses[name, market]
            rows[name, market] = row(name, job["result"], gains)
            warnings = [warning["message"] for warning in job["result"]["warnings"]]
            progress = f"{service.cpu_seconds():.0f} CPU s", market, rows[name, market], *warnings
            print(*progress, file=sys.stderr)
    for market, data in markets.items():
        print(f"\n### {market}, {len(data['returns']) - WINDOW:,} days\n")
        print(f"| model | {' | '.join(HEADINGS)} |\n|{'---|' * (1 + len(HEADINGS))}")
        print(*(rows[name, market] for name in chosen), sep="\n")


if __name__ == "__main__":
    main()
