"""A forecast: the mean, volatility, regime, VaR and ES of the days ahead."""

import datetime

from pydantic import Field

from core.errors import InputError
from service.jobs.base import Kind, Resolved, Scope
from service.jobs.inputs.fitted_model import (
    FittedModelRequest,
    inputs_of,
    require_data,
    resolve_fitted_model,
)
from service.jobs.inputs.future import check_cells, check_future
from service.jobs.kinds import examples
from service.schemas.base import Result
from service.schemas.fields import Regressors, optional
from service.schemas.levels import DEFAULT_LEVELS, Levels, Side
from service.schemas.model import ModelSpec
from service.schemas.results import ResultWarning
from service.settings import Settings

_QUICK_HORIZON, _QUICK_CELLS = 30, 5_000_000
_REPORTED_DAYS = 100  # more than its chart shows, and enough to tell how the dates are spaced
_STANDARD_ERROR = "Of the simulation; 0 where the figure is exact."
_RISK_ERROR = "Of the simulation and of a finite posterior sample; 0 where there is neither."


class ForecastRequest(FittedModelRequest):
    """`data`, `model` and `parameters`; or `fit`, with or without longer `data`."""

    horizon: int = Field(1, ge=1, description="How many steps ahead.")
    levels: Levels = Field(DEFAULT_LEVELS)
    side: Side = "long"
    paths: int | None = optional(
        "By default, enough for a standard error under 0.5% of the 10-day 97.5% ES.", ge=2, lt=2**53
    )
    future_regressors: Regressors = Field(
        default_factory=dict, description="Each of the model's regressors, for each step."
    )


class Risk(Result):
    """Positive losses, in the data's unit."""

    level: float
    var: float | None
    es: float | None
    var_se: float | None = Field(description=_RISK_ERROR)
    es_se: float | None = Field(description=_RISK_ERROR)


class ReturnForecast(Result):
    mean: float | None
    volatility: float | None
    mean_se: float | None = Field(description=_STANDARD_ERROR)
    volatility_se: float | None = Field(description=_STANDARD_ERROR)
    risk: list[Risk]


class ForecastStep(ReturnForecast):
    step: int
    regime_probabilities: list[float | None]
    cumulative: ReturnForecast = Field(description="Of the sum of the returns up to this step.")


class ForecastResult(Result):
    origin: datetime.date | None = Field(description="The last date used; null without dates.")
    observations: int
    horizon: int
    side: Side = "long"
    paths: int = Field(description="How many were simulated for the first ten steps.")
    seed: int
    fit: str | None
    model: ModelSpec
    warnings: list[ResultWarning]
    simulated_moments: list[str] = Field(
        default_factory=list,
        description="`mean` and `volatility`, where they have no closed form after step 1.",
    )
    steps: list[ForecastStep]


def check_size(horizon: int, paths: int | None, settings: Settings) -> int:
    """Returns the number of cells asked for."""
    limit = settings.max_horizon
    if horizon > limit:
        raise InputError(
            ("horizon",), f"The limit is a horizon of {limit} (REGIMEVOL_MAX_HORIZON). Shorten it."
        )
    cells = (paths or 0) * horizon
    check_cells(cells, "paths times horizon", ("paths",), settings)
    return cells


def resolve(request: ForecastRequest, scope: Scope) -> Resolved:
    horizon = request.horizon
    cells = check_size(horizon, request.paths, scope.settings)
    request, fitted, series = resolve_fitted_model(request, scope)
    series = require_data(series)
    check_future(fitted.family, request.future_regressors, horizon, "future_regressors")
    quick = horizon <= _QUICK_HORIZON and cells <= _QUICK_CELLS and fitted.is_quick(series)
    if request.fit and request.data is None:  # it runs on the fit's; this is for its report
        series = series[-max(_REPORTED_DAYS, 2 * horizon) :]
    return Resolved(request, quick, inputs_of(fitted.without_draws(), series))


KIND = Kind(
    name="forecast",
    route="forecasts",
    summary="Forecast volatility, VaR and ES",
    request=ForecastRequest,
    result=ForecastResult,
    resolve=resolve,
    examples={
        "Ten days ahead, at known parameters": {
            **examples.BAUWENS,
            "horizon": 10,
            "levels": [0.99, 0.975],
            "data": examples.DATED,
        }
    },
)
