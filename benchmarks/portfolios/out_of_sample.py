"""One-day forecasts of portfolios, beside `multiarch`'s DCC and filtered historical simulation.

    python -m benchmarks.portfolios.out_of_sample PANELS

PANELS is a folder with the wide files named below. It writes the table of docs/portfolios.md.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from multiarch import DCC
from scipy import stats

from benchmarks.out_of_sample.panels import FORECASTS, REFIT_EVERY, WINDOW
from benchmarks.out_of_sample.scores import is_green
from benchmarks.pages import markdown, write_table
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.posterior.results import Method
from core.model.recommended import recommended_model
from core.model.spec import Model
from core.portfolio.backtest import Asset, Book, Progress, run_backtest
from core.portfolio.contributions import Positions
from core.risk.backtest import Design
from core.risk.coverage import fz_loss

PANELS = {
    "ftse64_prices": "64 FTSE stocks",
    "dji30_returns": "30 Dow stocks",
    "ecb_fx_prices": "17 currencies",
}
PATHS = 10_000
LEVELS, EACH = (0.99, 0.975), 10
# Forecasts are (portfolios, days, 4): the VaR and the ES at each of the levels.


def read_returns(path: Path) -> Floats:
    """Percent log returns (days, assets), over the days that all have, as `multiarch` needs."""
    values = pd.read_csv(path, index_col="date").dropna().to_numpy()
    returns = 100 * np.diff(np.log(values), axis=0) if "prices" in path.stem else values
    return returns[-WINDOW - FORECASTS :]


def draw_portfolios(assets: int) -> Floats:
    """`EACH` long ones and then as many with no net position, from 5 assets to all of them."""
    rng, weights = np.random.default_rng(0), np.zeros((2, EACH, assets))
    for index, size in enumerate(np.linspace(5, assets, EACH).round().astype(int)):
        weights[0, index, rng.choice(assets, size, replace=False)] = rng.uniform(0.5, 1.5, size)
        signed = rng.standard_normal(size)
        weights[1, index, rng.choice(assets, size, replace=False)] = signed - signed.mean()
    return weights.reshape(-1, assets)


def ours(returns: Floats, prices: bool, weights: Floats) -> Floats:
    """What `POST /v1/portfolio-backtests` computes, with the recommended model."""
    assets = [Asset(column.copy(), np.arange(len(returns))) for column in returns.T]
    portfolios = [Positions(np.flatnonzero(row), row[row != 0]) for row in weights]
    book = Book(assets, len(returns), prices, portfolios)
    model = Model.from_dict(recommended_model())
    design = Design(model, {}, Method(), 1, WINDOW, False, REFIT_EVERY, LEVELS, paths=PATHS)
    *_, progress = run_backtest(design, book, Progress.begin(design, book), Control())
    return progress.figures[:, :, 2:]


def peers(profits: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A DCC with GJR margins and multivariate t errors, and its margins' own residual vectors."""
    dcc, filtered = np.empty((2, len(weights), FORECASTS, 2 * len(LEVELS)))
    for first in range(0, FORECASTS, REFIT_EVERY):
        seen = 100 * profits[first : first + WINDOW + REFIT_EVERY]
        fitted = DCC(seen[:WINDOW], vol="gjr", dist="t").fit(se=None)
        applied = fitted.apply(seen, sigma2_0=fitted.sigma2[0])
        means = np.asarray(applied.conditional_mean)
        covariances = np.asarray(applied.conditional_covariance)
        sds = np.sqrt(np.einsum("tii->ti", covariances))
        residuals = (seen - means) / sds
        for day in range(WINDOW, len(seen)):
            mean = weights @ means[day]
            sd = np.sqrt(np.sum(weights @ covariances[day] * weights, axis=1))
            worst = np.sort((weights * sds[day]) @ residuals[day - WINDOW : day].T)
            row = first + day - WINDOW
            dcc[:, row] = (np.outer(sd, _student_risks(fitted.nu)) - mean[:, None]) / 100
            filtered[:, row] = (_sample_risks(worst) - mean[:, None]) / 100
    return dcc, filtered


def _student_risks(nu: float) -> Floats:
    q, tails = stats.t.ppf(LEVELS, nu), 1 - np.array(LEVELS)
    es = stats.t.pdf(q, nu) * (nu + q * q) / (nu - 1) / tails
    return np.sqrt((nu - 2) / nu) * np.c_[q, es].ravel()


def _sample_risks(rising: Floats) -> Floats:
    counts = [round((1 - level) * rising.shape[1]) for level in LEVELS]
    return -np.column_stack([x for n in counts for x in (rising[:, n - 1], rising[:, :n].mean(1))])


def scores(profits: Floats, forecasts: Floats) -> tuple[Floats, Floats]:
    """By portfolio: the mean FZ0 loss at 97.5%, and whether it is green at 99%."""
    losses, green = [], []
    for profit, (var, _, *lower) in zip(profits, forecasts.transpose(0, 2, 1), strict=True):
        losses.append(fz_loss(profit, *lower, 1 - LEVELS[1]))
        green.append(is_green(-profit > var))
    return np.array(losses, float), np.array(green)


def rows_of(path: Path) -> list[list[str]]:
    returns, prices = read_returns(path), "prices" in path.stem
    profits = np.expm1(returns / 100) if prices else returns / 100
    weights = draw_portfolios(returns.shape[1])
    forecasts = [
        ours(returns, prices, weights if prices else weights / 100),
        *peers(profits, weights),
    ]
    made = weights @ profits[WINDOW:].T
    losses, green = np.array([scores(made, x) for x in forecasts]).transpose(1, 0, 2)
    rows = []
    for name, part in (("long", slice(EACH)), ("long-short", slice(EACH, None))):
        gains = losses[1:, part] - losses[0, part]
        cells = [f"{gain.mean():+.3f} ({np.sum(gain > 0)})" for gain in gains]
        counts = ", ".join(f"{count:.0f}" for count in green[:, part].sum(axis=1))
        rows.append([f"{PANELS[path.stem]}, {name}", *cells, counts])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", type=Path)
    folder, rows = parser.parse_args().panels, []
    for name in PANELS:
        rows += rows_of(folder / f"{name}.csv")
        print(*rows[-2:], f"{time.process_time():.0f} CPU s", sep="\n", flush=True)
    header = "portfolios", "gain over DCC", "gain over FHS", "green: ours, DCC, FHS"
    write_table("portfolios.md", "out-of-sample", markdown(header, rows))


if __name__ == "__main__":
    main()
