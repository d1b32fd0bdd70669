"""Runs a forecast."""

from core.risk.forecast import ForecastSettings, forecast
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.future import future_data
from service.jobs.inputs.series import SERIES, Series
from service.jobs.kinds.forecast import ForecastRequest, ForecastResult
from service.schemas.results import warnings_of
from worker.attempt.context import Context, Outcome


def run(request: ForecastRequest, context: Context) -> Outcome:
    assert request.seed is not None
    fitted = FittedModel.from_bytes(context.blob(FITTED_MODEL))
    if request.fit and not len(fitted.values):
        fitted = fitted.with_all_draws(context.job(request.fit))
    holder = context.job(request.fit) if request.fit and request.data is None else context
    series = Series.from_bytes(holder.blob(SERIES))
    future = future_data(request.future_regressors, request.horizon)
    settings = ForecastSettings(
        future,
        request.levels,
        request.paths,
        context.settings.max_cells,
        request.seed,
        request.side,
    )
    outlook = forecast(
        fitted.family, series.data, fitted.sample, fitted.resolution, settings, context
    )
    steps = [
        {
            **vars(outlook.daily[index]),
            "step": index + 1,
            "regime_probabilities": outlook.regime_probabilities[index].tolist(),
            "cumulative": outlook.cumulative[index],
        }
        for index in range(request.horizon)
    ]
    result = {
        "origin": series.date(-1),
        "observations": len(series),
        "horizon": request.horizon,
        "side": request.side,
        "paths": outlook.paths,
        "seed": request.seed,
        "fit": request.fit,
        "model": fitted.model,
        "warnings": warnings_of(fitted.warnings, series.warnings, outlook.warnings),
        "simulated_moments": list(outlook.simulated),
        "steps": steps,
    }
    return Outcome(ForecastResult.model_validate(result, from_attributes=True))
