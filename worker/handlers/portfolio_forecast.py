"""Runs a portfolio forecast."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Span
from core.errors import WarningMessage
from core.portfolio.contributions import Positions
from core.portfolio.copula import Copula
from core.portfolio.correlation import LEAST_COMMON_DAYS, common_days
from core.portfolio.dcc import DccParameters
from core.portfolio.dependence import Dependence, Window
from core.portfolio.forecast import PortfolioRisk, ScenarioSettings, joint_returns, portfolio_risks
from core.risk.forecast import LEAST_TAIL_PATHS
from service.jobs.inputs.packing import unpack
from service.jobs.inputs.panel import PANEL, panel_from_bytes
from service.jobs.kinds.portfolio_forecast import (
    UNUSABLE,
    PortfolioForecastRequest,
    PortfolioForecastResult,
    RefusedPortfolio,
    refusals,
)
from service.schemas.portfolio import held_symbols
from service.schemas.problems import Problem
from service.schemas.results import warnings_of
from worker.attempt.context import Context, Outcome
from worker.handlers.assets import (
    Asset,
    asset_warnings,
    by_code,
    correlation_table,
    listing,
    score_table,
)

_CORRELATED_ASSETS = 25  # a matrix that a reader can still take in
_DOUBTFUL_ERROR = 0.05  # of an ES, as a share of it
_OVERFLOW = "Its simulated returns overflow: its fitted variance is explosive, or its data are bad."


def run(request: PortfolioForecastRequest, context: Context) -> Outcome:
    assert request.seed is not None and request.paths is not None
    fitted, (unusable, _) = context.job(request.fit).result(), unpack(context.blob(UNUSABLE))
    fits = {x["symbol"]: x for x in fitted["assets"] if x["symbol"] not in unusable}
    assets, warnings = _read_assets(fits, context)
    symbols, in_order = list(assets), list(assets.values())
    days, scores, fitted_days = score_table(in_order)
    context.checkpoint(0.1, "correlating")
    dependence = _dependence(fitted["dependence"], scores, fitted_days)

    prices = fitted["kind"] == "prices"
    settings = ScenarioSettings(request.horizon, request.paths, prices, request.seed)
    span = Span(context, 0.2, 0.9)
    returns = joint_returns(dependence, lambda row: in_order[row].margin(), settings, span)
    unusable |= {symbols[row]: _OVERFLOW for row in np.flatnonzero(np.isnan(returns[:, 0]))}
    refused = _refused(request, unusable)
    skipped = {x.portfolio for x in refused}
    portfolios = {name: x for name, x in request.portfolios.items() if name not in skipped}
    rows = {symbol: row for row, symbol in enumerate(symbols)}
    positions = [positions_of(held, rows) for held in portfolios.values()]
    risks = portfolio_risks(returns, prices, positions, request.levels, Span(context, 0.9, 1.0))

    held = held_symbols(portfolios)
    result = {
        "origin": days[-1].item(),
        **{name: getattr(request, name) for name in ("horizon", "paths", "seed", "fit")},
        "kind": fitted["kind"],
        "warnings": warnings_of(
            map(_refusal_warning, refused),
            by_code({symbol: warnings[symbol] for symbol in held}),
            _few_common_days(positions, symbols, scores[:fitted_days]),
            _imprecision(request, dict(zip(portfolios, risks, strict=True))),
        ),
        "portfolios": {
            name: _figures(own, risk) | {"converged": all(fits[x]["converged"] for x in own)}
            for (name, own), risk in zip(portfolios.items(), risks, strict=True)
        },
        "refused": refused,
        "assets": [
            _held_asset(fits[x], assets[x], returns[rows[x]], request.horizon)
            | {"warnings": warnings_of(warnings[x])}
            for x in held
        ],
        "correlations": _correlations(dependence, request.horizon, positions, risks, symbols),
    }
    # A series that has ended has no tomorrow, so it has scenarios only where it is still held.
    ended = {x for x in symbols if any(w.code == "ends_early" for w in warnings[x])} - set(held)
    drawn = {x: returns[row] for x, row in rows.items() if x not in unusable and x not in ended}
    mean_correlations = dependence.mean_correlations(scores[fitted_days:])
    tables = {
        "paths": _paths_table(drawn, request.paths),
        "series": correlation_table(days, scores, mean_correlations),
    }
    return Outcome(PortfolioForecastResult.model_validate(result, from_attributes=True), tables)


def positions_of(held: Mapping[str, float], rows: Mapping[str, int]) -> Positions:
    return Positions(np.array([rows[x] for x in held]), np.array(list(held.values()), float))


def _read_assets(
    fits: dict[str, Any], context: Context
) -> tuple[dict[str, Asset], dict[str, list[WarningMessage]]]:
    """With any days that the request added to them, and their warnings."""
    new_days = panel_from_bytes(context.blob(PANEL))
    assets: dict[str, Asset] = {}
    earlier = {symbol: fit["warnings"] for symbol, fit in fits.items()}
    for symbol, fit in fits.items():
        context.checkpoint(0.1 * len(assets) / len(fits), "reading the fits")
        assets[symbol] = Asset.read(context.job(fit["fit"]))
        if (new := new_days.get(symbol)) is not None:
            assets[symbol] = assets[symbol].extended(new, context)
            earlier[symbol] = earlier[symbol] + [vars(warning) for warning in new.warnings]
    return assets, asset_warnings(assets, earlier)


def _dependence(summary: dict[str, Any], scores: Floats, fitted_days: int) -> Dependence:
    """The fit's own, carried over any later days. Its matrices are quick to compute again."""
    parameters = DccParameters(*(summary[name] for name in DccParameters._fields))
    copula = Copula(*(summary[name] for name in Copula._fields))
    fitted = Dependence.at(Window(scores[:fitted_days]), parameters, copula)
    return fitted.after(scores[fitted_days:])


def _refused(request: PortfolioForecastRequest, unusable: dict[str, str]) -> list[RefusedPortfolio]:
    refused = refusals(request.portfolios, unusable)
    if refused and (not request.skip_refused or len(refused) == len(request.portfolios)):
        raise Problem(422, _refusal_warning(refused[0]).message)
    return refused


def _refusal_warning(refused: RefusedPortfolio) -> WarningMessage:
    return WarningMessage(
        "portfolio_refused",
        f"The portfolio {refused.portfolio!r} has no figures, as it holds {refused.symbol!r}. "
        f"{refused.reason}",
    )


def _figures(held: Mapping[str, float], portfolio: PortfolioRisk) -> dict[str, Any]:
    parts = [{name: x.tolist() for name, x in vars(c).items()} for c in portfolio.contributions]

    def of_position(index: int) -> list[dict[str, float]]:
        return [
            {name: values[index] for name, values in part.items()}
            | {"level": alone.level, "standalone_var": alone.var, "standalone_es": alone.es}
            for part, alone in zip(parts, portfolio.standalone[index], strict=True)
        ]

    return {
        **{name: getattr(portfolio, name) for name in ("risk", "mean", "volatility")},
        "contributions": [
            {"symbol": symbol, "position": amount, "risk": of_position(index)}
            for index, (symbol, amount) in enumerate(held.items())
        ],
    }


def _held_asset(fit: dict[str, Any], asset: Asset, returns: Floats, horizon: int) -> dict[str, Any]:
    volatility = float(returns.std(dtype=float))
    return {
        **{name: fit[name] for name in ("symbol", "fit", "converged")},
        "last_date": None if asset.dates is None else asset.dates[-1].item(),
        "volatility": volatility,
        "relative_volatility": volatility / horizon**0.5 / asset.median_volatility,
    }


def _correlations(
    dependence: Dependence,
    horizon: int,
    positions: Sequence[Positions],
    risks: Sequence[PortfolioRisk],
    symbols: Sequence[str],
) -> dict[str, Any]:
    largest = np.full(len(symbols), -1.0)
    for held, risk in zip(positions, risks, strict=True):
        np.maximum.at(largest, held.assets, np.nan_to_num(np.abs(risk.contributions[0].es)))
    rows = np.argsort(-largest, kind="stable")[: min(_CORRELATED_ASSETS, (largest >= 0).sum())]
    root = dependence.root(horizon)[rows]
    return {
        "symbols": [symbols[row] for row in rows],
        "current": (root @ root.T).round(4).tolist(),
        "long_run": dependence.window.dcc.target[np.ix_(rows, rows)].round(4).tolist(),
    }


def _few_common_days(
    positions: Sequence[Positions], symbols: Sequence[str], scores: Floats
) -> list[WarningMessage]:
    lacking = common_days(scores) < min(LEAST_COMMON_DAYS, len(scores))
    np.fill_diagonal(lacking, False)
    concerned: set[int] = set()
    for held in positions if lacking.any() else ():
        concerned.update(held.assets[lacking[np.ix_(held.assets, held.assets)].any(axis=1)])
    if not concerned:
        return []
    named = listing([symbols[x] for x in sorted(concerned, key=lambda x: -lacking[x].sum())])
    message = (
        f"{named}: Some of these are held together, but have under {LEAST_COMMON_DAYS} days in "
        "common. Such a pair was given the mean correlation of the other pairs."
    )
    return [WarningMessage("few_common_days", message)]


def _imprecision(
    request: PortfolioForecastRequest, portfolios: Mapping[str, PortfolioRisk]
) -> list[WarningMessage]:
    level = max(request.levels)
    if (beyond := (request.paths or 0) * (1 - level)) < LEAST_TAIL_PATHS - 1e-6:
        message = (
            f"Only {beyond:.2g} of {request.paths} paths are expected beyond the level {level}, "
            "too few for its VaR and ES. Raise paths."
        )
        return [WarningMessage("few_paths", message)]
    rough = [
        name
        for name, portfolio in portfolios.items()
        if any(x.es_se > _DOUBTFUL_ERROR * max(abs(x.es), abs(x.var)) for x in portfolio.risk)
    ]
    message = (
        f"{listing(rough)}: An ES has a standard error over {_DOUBTFUL_ERROR:.0%}. Raise paths."
    )
    return [WarningMessage("simulation_error", message)] if rough else []


def _paths_table(returns: Mapping[str, Floats], paths: int) -> dict[str, np.ndarray]:
    table: dict[str, np.ndarray] = {"path": np.arange(1, paths + 1)}
    for symbol, values in returns.items():
        table["path (symbol)" if symbol == "path" else symbol] = values
    return table
