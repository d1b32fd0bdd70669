"""A portfolio forecast: the VaR and ES of positions in money, and each one's contribution."""

import datetime
from dataclasses import replace
from typing import Any

from pydantic import Field

from core.errors import InputError, WarningMessage
from service.jobs.base import JobRequest, Kind, Resolved, Scope
from service.jobs.inputs.extension import extend
from service.jobs.inputs.packing import pack
from service.jobs.inputs.panel import (
    PANEL,
    check_paths,
    check_positions,
    most_paths,
    panel_to_bytes,
    resolve_panel,
)
from service.jobs.inputs.series import SERIES, Series, resolve_series
from service.jobs.kinds.forecast import check_size
from service.schemas import series
from service.schemas.base import Result
from service.schemas.fields import Id, optional
from service.schemas.levels import DEFAULT_LEVELS, Levels
from service.schemas.portfolio import PanelSpec, Portfolios
from service.schemas.results import ResultWarning
from service.settings import Settings
from service.store import jobs
from service.store.jobs import Need
from service.store.stored import StoredJob

UNUSABLE = "unusable"  # among the inputs: by symbol, why an asset of the fit has no scenarios
# By default the paths are as many as keep the stored scenarios near 40 MB, within these bounds.
_USUAL_CELLS, _LEAST_PATHS, _MOST_PATHS = 10_000_000, 10_000, 100_000
_TAIL_PATHS = 100  # a high level takes more, so that so many paths lie beyond it
_QUICK_ASSET_DAYS = 50  # assets times horizon


class PortfolioForecastRequest(JobRequest):
    fit: Id = Field(description="The id of a portfolio fit.")
    data: PanelSpec | None = optional("The fit's own data and then some, never refitted.")
    portfolios: Portfolios
    horizon: int = Field(1, ge=1, description="The days over which the positions are held.")
    levels: Levels = Field(DEFAULT_LEVELS)
    paths: int | None = optional(
        "By default 100,000, falling to 10,000 as the assets grow from 100 to 1,000.",
        ge=2,
        lt=2**53,
    )
    skip_refused: bool = Field(
        False,
        description="Lists a portfolio that holds a failed asset under `refused`, and computes the "
        "others. Otherwise it makes the whole request a 422.",
    )


class PortfolioLevel(Result):
    """Positive losses in money, over the whole horizon, with the errors of the simulation."""

    level: float
    var: float | None
    es: float | None
    var_se: float | None
    es_se: float | None


class PositionLevel(PortfolioLevel):
    """Euler's contributions, and the risk of the position if it were held alone."""

    standalone_var: float | None
    standalone_es: float | None


class Contribution(Result):
    symbol: str
    position: float
    risk: list[PositionLevel]


class PortfolioFigures(Result):
    risk: list[PortfolioLevel]
    mean: float | None = Field(description="Of the profit.")
    volatility: float | None
    converged: bool = Field(description="Whether the fits of all of its assets did.")
    contributions: list[Contribution]


class RefusedPortfolio(Result):
    portfolio: str
    symbol: str = Field(description="The first of its assets that has no forecast.")
    reason: str


class HeldAsset(Result):
    symbol: str
    fit: str
    last_date: datetime.date | None = Field(description="Its forecast starts after this day.")
    converged: bool
    volatility: float | None = Field(description="Over the horizon, in the series' own unit.")
    relative_volatility: float | None = Field(
        description="Its volatility for each day of the horizon, over the median of its past days."
    )
    warnings: list[ResultWarning]


class Correlations(Result):
    """Of the normal scores, among the 25 assets at most that contribute most to some ES."""

    symbols: list[str]
    current: list[list[float]] = Field(description="Those that the forecast used.")
    long_run: list[list[float]]


class PortfolioForecastResult(Result):
    origin: datetime.date | None = Field(description="The last date used; null without dates.")
    horizon: int
    paths: int
    seed: int
    fit: str
    kind: series.Kind = Field(description="Of the dataset. It says how positions are revalued.")
    warnings: list[ResultWarning]
    portfolios: dict[str, PortfolioFigures]
    refused: list[RefusedPortfolio]
    assets: list[HeldAsset]
    correlations: Correlations


def resolve(request: PortfolioForecastRequest, scope: Scope) -> Resolved:
    check_size(request.horizon, request.paths, scope.settings)
    fitted = scope.succeeded(request.fit, "portfolio_fit", ("fit",)).result()
    symbols = dict.fromkeys(asset["symbol"] for asset in fitted["assets"] + fitted["failed"])
    check_positions(request.portfolios, symbols, "fit")
    fits, unusable = _asset_fits(request.fit, fitted, scope)
    spec, new_days = None, dict[str, Series]()
    if request.data:
        spec, new_days = _new_days(request.data, fitted["kind"], fits, unusable, scope)
    refused = refusals(request.portfolios, unusable)
    if refused and (not request.skip_refused or len(refused) == len(request.portfolios)):
        first = refused[0]
        raise InputError(
            ("portfolios", first.portfolio, first.symbol),
            f"The portfolio {first.portfolio!r} holds {first.symbol!r}, which has no forecast. "
            f"{first.reason} Mend that, or remove the position.",
        )
    assets = len(symbols) - len(unusable)
    check_paths(request.paths, assets, request.horizon, scope.settings)
    paths = request.paths or _default_paths(request, assets, scope.settings)
    return Resolved(
        request.model_copy(update={"data": spec, "paths": paths}),
        quick=assets * request.horizon <= _QUICK_ASSET_DAYS and paths <= _MOST_PATHS,
        inputs={PANEL: panel_to_bytes(new_days), UNUSABLE: pack(unusable)},
    )


def refusals(
    portfolios: dict[str, dict[str, float]], unusable: dict[str, str]
) -> list[RefusedPortfolio]:
    """The portfolios that hold an asset without a forecast."""
    found = {name: [x for x in held if x in unusable] for name, held in portfolios.items()}
    return [
        RefusedPortfolio(portfolio=name, symbol=symbols[0], reason=unusable[symbols[0]])
        for name, symbols in found.items()
        if symbols
    ]


def _default_paths(request: PortfolioForecastRequest, assets: int, settings: Settings) -> int:
    usual = min(max(_USUAL_CELLS // assets, _LEAST_PATHS), _MOST_PATHS)
    wanted = max(usual, round(_TAIL_PATHS / (1 - max(request.levels))))
    return max(min(wanted, most_paths(assets, request.horizon, settings)), 2)


def _asset_fits(
    fit_id: str, fitted: dict[str, Any], scope: Scope
) -> tuple[dict[str, StoredJob], dict[str, str]]:
    """By symbol: the fits, which are then kept until the job ends, and why the others have none."""
    unusable = {x["symbol"]: f"Its fit failed: {x['error']['detail']}" for x in fitted["failed"]}
    rows, fits = {row.id: row for row in jobs.children(scope.db, fit_id)}, {}
    for asset in fitted["assets"]:
        if row := rows.get(asset["fit"]):
            fits[asset["symbol"]] = StoredJob(scope.db, row)
            scope.needs.add(Need("job", row.id))
        else:
            unusable[asset["symbol"]] = "Its fit has been deleted."
    return fits, unusable


def _new_days(
    spec: PanelSpec,
    kind: str,
    fits: dict[str, StoredJob],
    unusable: dict[str, str],
    scope: Scope,
) -> tuple[PanelSpec, dict[str, Series]]:
    """Each asset's days after those of its fit. Adds to `unusable` where the data do not agree."""
    spec, panel = resolve_panel(spec, scope, fits)
    if other := {one.kind for one in panel.values()} - {kind}:
        message = f"The fit is of {kind}, and this dataset holds {other.pop()}. Fit it first."
        raise InputError(("data", "dataset"), message)
    new_days = {}
    for symbol, job in fits.items():
        if symbol not in panel:
            unusable[symbol] = "The longer data lack it."
            continue
        earlier = Series.from_bytes(job.blob(SERIES))
        try:
            _, given = resolve_series(spec.of(symbol), (), scope, beyond=len(earlier))
            longer = extend(earlier, given, ("data",))
        except InputError as error:
            unusable[symbol] = str(error)
            continue
        warnings: list[WarningMessage] = [w for w in longer.warnings if w.code != "data_joined"]
        new_days[symbol] = replace(longer[len(earlier) :], warnings=tuple(warnings))
    return spec, new_days


EXAMPLE_PORTFOLIOS = {"long": {"AA": 1_000_000, "BB": 500_000}, "hedged": {"AA": 1e6, "BB": -1e6}}

KIND = Kind(
    name="portfolio_forecast",
    route="portfolio-forecasts",
    summary="Forecast the VaR and ES of portfolios, with contributions",
    request=PortfolioForecastRequest,
    result=PortfolioForecastResult,
    resolve=resolve,
    examples={
        "Two desks, ten days ahead": {"fit": "FIT", "portfolios": EXAMPLE_PORTFOLIOS, "horizon": 10}
    },
)
