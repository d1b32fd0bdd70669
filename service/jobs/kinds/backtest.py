"""A backtest: forecasts of days that the model had not seen, and how they held."""

import datetime
import math
from typing import Any, Literal

from pydantic import Field, model_validator

from core.errors import InputError
from core.model.data import Data
from core.model.recommended import recommended_model
from core.model.regressors import check_regressors
from service.jobs.base import JobRequest, Kind, Resolved, Scope
from service.jobs.inputs.estimation import check_estimation
from service.jobs.inputs.series import SERIES, resolve_series, values_path
from service.jobs.kinds import examples
from service.jobs.kinds.forecast import check_size
from service.schemas.base import Result
from service.schemas.data import DataSpec
from service.schemas.fields import optional
from service.schemas.levels import DEFAULT_LEVELS, Levels, Side
from service.schemas.method import EarlierFit, MethodSpec
from service.schemas.model import ModelOrRecommended, ModelSpec
from service.schemas.prior import Priors
from service.schemas.results import LaggedSignificance, ResultWarning, Significance
from service.settings import Settings

WindowType = Literal["rolling", "expanding"]


class BacktestMethod(MethodSpec):
    type: Literal["mcmc", "ml", "em"] = Field(
        "ml", description="`mcmc` by default where the model is left out or has a `default_prior`."
    )


class RefittingRequest(JobRequest):
    """What the backtests of a series and of portfolios share."""

    model: ModelOrRecommended
    prior: Priors = Field(default_factory=dict)
    method: BacktestMethod = Field(default_factory=lambda: BacktestMethod(type="ml"))
    window: int = Field(1000, ge=1, lt=2**31, description="The days of the first fit.")
    levels: Levels = Field(DEFAULT_LEVELS)
    horizon: int = Field(
        1, ge=1, description="Tests the sum over so many days, on periods that do not overlap."
    )

    @model_validator(mode="before")
    @classmethod
    def _sample_where_priors_matter(cls, body: Any) -> Any:
        """ML, the usual default, would ignore the priors that are part of such a model."""
        if not isinstance(body, dict) or not isinstance(method := body.get("method", {}), dict):
            return body
        model = body.get("model", recommended_model())
        if isinstance(model, dict) and model.get("default_prior"):
            return {**body, "method": {"type": "mcmc", **method}}
        return body


class BacktestRequest(RefittingRequest):
    data: DataSpec
    window_type: WindowType = "rolling"
    refit_every: int = Field(20, ge=1, lt=2**31, description="Days. Between, the filter runs on.")
    update: bool = Field(False, description="Whether each refit updates the one before.")
    side: Side = "long"
    paths: int | None = optional(
        "For each period of several days. By default 10,000, or more for a level above 0.99.",
        ge=2,
        lt=2**53,
    )
    regressors_known: bool = Field(
        False,
        description="Whether a period's regressors are all known before it, as a calendar's are. "
        "Otherwise its forecast holds them at their values of its first day.",
    )


class Christoffersen(Significance):
    """The test of conditional coverage, and the part of it that tests independence."""

    independence: Significance


class Coverage(Result):
    """A test that needs hits is null without them."""

    level: float
    observations: int
    hits: int = Field(description="The periods whose loss passed the VaR.")
    expected_hits: float
    kupiec: Significance
    christoffersen: Christoffersen | None
    dynamic_quantile: LaggedSignificance | None
    es_test: Significance | None = Field(
        description="Du and Escanciano's; above 0, ES was too low."
    )
    traffic_light: Literal["green", "yellow", "red"]
    quantile_loss: float | None = Field(description="Its mean; lower is better.")
    fz_loss: float | None = Field(description="The mean of FZ0; lower is better.")


class Calibration(Result):
    ks: Significance | None
    berkowitz: Significance | None
    ljung_box: LaggedSignificance | None
    ljung_box_squares: LaggedSignificance | None


class RefitDay(Result):
    """The first day that a refit forecasts. Its window ends the day before."""

    index: int = Field(description="Among the returns, from 0.")
    date: datetime.date | None


class FailedRefit(RefitDay):
    reason: str
    used: RefitDay | None = Field(description="The earlier refit that stood in, if there was one.")


class BacktestResult(Result):
    observations: int = Field(description="The periods, of `horizon` days, that were forecast.")
    horizon: int = 1
    side: Side = "long"
    paths: int | None = Field(None, description="For each period; null where one day is exact.")
    first_date: datetime.date | None
    last_date: datetime.date | None
    seed: int
    model: ModelSpec = Field(description="Pre-sample values that are left out vary by window.")
    method: BacktestMethod
    window: int
    window_type: WindowType
    refit_every: int
    refits: int
    updated_refits: int = Field(0, description="How many of them were updates, and not full fits.")
    failed_refits: list[FailedRefit]
    unconverged_refits: list[RefitDay] = Field(description="Their own estimates were used.")
    warnings: list[ResultWarning]
    log_score: float | None = Field(description="The mean log density; higher is better.")
    pit: Calibration
    levels: list[Coverage]


def resolve(request: BacktestRequest, scope: Scope) -> Resolved:
    spec, series = resolve_series(request.data, request.model.regressors, scope)
    if request.window >= len(series):
        raise InputError(
            ("window",),
            f"A window of {request.window} leaves none of the {len(series)} returns to forecast. "
            "Shorten it, or send more data.",
        )
    if request.window + request.horizon > len(series):
        raise InputError(
            ("horizon",),
            f"The window leaves {len(series) - request.window} returns, too few for one period of "
            f"{request.horizon} days. Shorten the horizon or the window, or send more data.",
        )
    paths = _paths(request, scope.settings)
    if isinstance(request.method.start, EarlierFit):
        raise InputError(
            ("method", "start"),
            "A stored fit may have seen the days that a backtest forecasts. Remove start, "
            "and set update to true for each refit to start from the one before.",
        )
    method = request.method.with_defaults()
    try:
        _check_first_window(request, method, series.data, spec, scope)
    except InputError as error:
        if error.path != values_path(spec):
            raise
        raise InputError(("window",), f"The first window cannot be fitted. {error}") from error
    family = request.model.build(series.data)
    model = ModelSpec.of(family).model_copy(update={"presample": request.model.presample})
    filled = {"data": spec, "model": model, "method": method, "paths": paths}
    return Resolved(request.model_copy(update=filled), inputs={SERIES: series.to_bytes()})


def _paths(request: BacktestRequest, settings: Settings) -> int | None:
    """How many to simulate for each period; None for one day, whose forecast is exact."""
    from core.risk.forecast import LEAST_TAIL_PATHS
    from core.risk.periods import PERIOD_PATHS, PERIOD_TAIL_PATHS

    check_size(request.horizon, request.paths, settings)
    if request.horizon == 1:
        return None
    level, most = max(request.levels), settings.max_cells // request.horizon
    paths = request.paths or min(max(PERIOD_PATHS, round(PERIOD_TAIL_PATHS / (1 - level))), most)
    if paths < (needed := math.ceil(round(LEAST_TAIL_PATHS / (1 - level), 3))):
        problem = f"The level {level} needs at least {needed} paths for each period"
        if needed <= most:
            raise InputError(("paths",), f"{problem}. Raise paths, or leave it out.")
        raise InputError(
            ("levels", request.levels.index(level)),
            f"{problem}, and REGIMEVOL_MAX_CELLS allows {most} at this horizon. Lower the level, "
            "or shorten the horizon.",
        )
    return paths


def _check_first_window(
    request: BacktestRequest, method: MethodSpec, data: Data, spec: DataSpec, scope: Scope
) -> None:
    """A regressor must vary somewhere in the data. Where it does not yet, its slope is held."""
    from core.risk import held

    request.model.check_limits(scope.settings)
    model, first = request.model.build(data).model, data[: request.window]
    check_regressors(model, data)
    names = {slope.name for slope in held.unidentified(model, first)}
    fixed = dict.fromkeys(names, 0.0) | request.model.fixed
    prior = {name: x for name, x in request.prior.items() if name.partition("[")[0] not in names}
    holding = request.model.model_copy(update={"fixed": fixed})
    check_estimation(holding, prior, method, first, spec, scope, regressors_checked=True)


KIND = Kind(
    name="backtest",
    route="backtests",
    summary="Backtest a model's VaR and ES out of sample",
    request=BacktestRequest,
    result=BacktestResult,
    resolve=resolve,
    examples={
        "GARCH with t errors, refitted twice": {
            "model": {"family": "haas", "regimes": 1, "distribution": "student"},
            "window": 200,
            "refit_every": 50,
            "levels": [0.99, 0.95],
            "data": examples.DATED,
        }
    },
)
