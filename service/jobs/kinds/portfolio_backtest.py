"""A portfolio backtest: forecasts of profits that the models had not seen, and how they held."""

import datetime
import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from core.errors import InputError
from service.jobs.base import Kind, Resolved, Scope
from service.jobs.inputs.estimation import check_estimation
from service.jobs.inputs.panel import (
    PANEL,
    calendar,
    check_paths,
    check_positions,
    most_paths,
    panel_to_bytes,
    refuse_regressors,
    resolve_panel,
)
from service.jobs.inputs.series import Series, find_dataset, resolve_series
from service.jobs.kinds.backtest import BacktestMethod, Coverage, RefittingRequest
from service.jobs.kinds.forecast import check_size
from service.jobs.kinds.portfolio_forecast import EXAMPLE_PORTFOLIOS
from service.schemas import series
from service.schemas.base import Result
from service.schemas.fields import optional
from service.schemas.method import EarlierFit
from service.schemas.model import ModelSpec
from service.schemas.portfolio import PanelSpec, Portfolios, held_symbols
from service.schemas.results import ResultWarning
from service.store import datasets

# A day's VaR then has a simulation error near 1.5%, far below the error of any model.
_PATHS, _TAIL_PATHS, _LEAST_TAIL_PATHS = 10_000, 100, 10


class PortfolioBacktestRequest(RefittingRequest):
    """Days are those that any asset in use has. Without `data.symbols`, those that are held."""

    data: PanelSpec
    portfolios: Portfolios
    refit_every: int = Field(250, ge=1, lt=2**31, description="Days. Between, the filters run on.")
    paths: int | None = optional(
        "For each period. By default 10,000, or more for a level above 0.99.", ge=2, lt=2**53
    )


class PortfolioCoverage(Result):
    observations: int = Field(description="The periods, of `horizon` days, that were forecast.")
    levels: list[Coverage] = Field(description="Empty where no period was.")


class PortfolioBacktestResult(Result):
    first_date: datetime.date | None
    last_date: datetime.date | None
    seed: int
    kind: series.Kind = Field(description="Of the dataset. It says how positions are revalued.")
    model: ModelSpec = Field(description="Pre-sample values that are left out vary by window.")
    method: BacktestMethod
    window: int
    refit_every: int
    refits: int = Field(description="Of each asset, and of their dependence.")
    horizon: int
    paths: int
    warnings: list[ResultWarning]
    portfolios: dict[str, PortfolioCoverage]


def resolve(request: PortfolioBacktestRequest, scope: Scope) -> Resolved:
    refuse_regressors(request.model)
    if isinstance(request.method.start, EarlierFit):
        message = "A stored fit may have seen the days that a backtest forecasts. Remove start."
        raise InputError(("method", "start"), message)
    held = held_symbols(request.portfolios)
    row, stored = find_dataset(request.data.dataset, request.data.version, scope)
    if datasets.symbols(row):
        check_positions(request.portfolios, stored, "dataset")
    spec, panel = resolve_panel(request.data, scope, set(held))
    check_positions(request.portfolios, panel, "list in data.symbols")
    assets = _assets(spec, scope)
    days, places = calendar([x.dates for x in assets.values()], list(map(len, assets.values())))
    if request.window + request.horizon > len(days):
        raise InputError(
            ("window",) if request.window >= len(days) else ("horizon",),
            f"A window of {request.window} and a horizon of {request.horizon} leave nothing of the "
            f"{len(days)} days to forecast. Shorten them, or send more data.",
        )
    paths = _paths(request, len(assets), len(days), scope)
    method = request.method.with_defaults()
    windows = {
        symbol: one.data[: int(np.searchsorted(place, request.window))]
        for (symbol, one), place in zip(assets.items(), places, strict=True)
    }
    fullest = max(windows, key=lambda x: np.count_nonzero(np.diff(windows[x].returns)))
    try:
        family = check_estimation(
            request.model, request.prior, method, windows[fullest], spec.of(fullest), scope
        )
    except InputError as error:
        if error.path[:1] != ("data",):
            raise
        raise InputError(("window",), f"The first window cannot be fitted. {error}") from error
    model = ModelSpec.of(family).model_copy(update={"presample": request.model.presample})
    filled = {"data": spec, "model": model, "method": method, "paths": paths}
    return Resolved(request.model_copy(update=filled), inputs={PANEL: panel_to_bytes(assets)})


def _assets(spec: PanelSpec, scope: Scope) -> dict[str, Series]:
    """With `last`, all are cut to the same days, which an asset with gaps would reach beyond."""
    assets = {}
    for symbol in spec.symbols or ():
        try:
            assets[symbol] = resolve_series(spec.of(symbol), (), scope)[1]
        except InputError as error:
            raise InputError(error.path, f"{symbol}: {error}") from error
    if spec.last:
        days, places = calendar([x.dates for x in assets.values()], list(map(len, assets.values())))
        for (symbol, one), place in zip(list(assets.items()), places, strict=True):
            first = int(np.searchsorted(place, len(days) - spec.last))
            if first == len(one):
                message = f"{symbol} has no return in the last {spec.last} days. Raise last."
                raise InputError(("data", "last"), message)
            assets[symbol] = replace(one[first:], warnings=one.warnings)
    return assets


def _paths(request: PortfolioBacktestRequest, assets: int, days: int, scope: Scope) -> int:
    settings, level = scope.settings, max(request.levels)
    check_size(request.horizon, request.paths, settings)
    check_paths(request.paths, assets, request.horizon, settings)
    rows = len(request.portfolios) * ((days - request.window) // request.horizon)
    if rows * len(request.levels) > settings.max_cells:
        raise InputError(
            ("portfolios",),
            f"Portfolios times periods times levels may be {settings.max_cells} at most "
            "(REGIMEVOL_MAX_CELLS). Split the job.",
        )
    most = most_paths(assets, request.horizon, settings)
    paths = request.paths or min(max(_PATHS, round(_TAIL_PATHS / (1 - level))), most)
    if paths < (needed := math.ceil(round(_LEAST_TAIL_PATHS / (1 - level), 3))):
        problem = f"The level {level} needs at least {needed} paths for each period"
        if needed <= most:
            raise InputError(("paths",), f"{problem}. Raise paths, or leave it out.")
        path = ("levels", request.levels.index(level))
        raise InputError(path, f"{problem}, and the limit here is {most}. Lower the level.")
    return paths


KIND = Kind(
    name="portfolio_backtest",
    route="portfolio-backtests",
    summary="Backtest the VaR and ES of portfolios out of sample",
    request=PortfolioBacktestRequest,
    result=PortfolioBacktestResult,
    resolve=resolve,
    examples={
        "Fifty days, by maximum likelihood": {
            "data": {"dataset": "DATASET", "last": 300},
            "model": {"family": "haas", "regimes": 1, "distribution": "student"},
            "window": 250,
            "portfolios": EXAMPLE_PORTFOLIOS,
        }
    },
)
