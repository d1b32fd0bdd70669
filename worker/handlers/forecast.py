"""Runs a forecast."""

from core.risk.forecast import ForecastSettings, forecast
from service.jobs.inputs.future import future_data
from service.jobs.inputs.series import SERIES, Series
from service.jobs.inputs.source import SOURCE, Source
from service.jobs.kinds.forecast import ForecastRequest, ForecastResult
from service.schemas.results import warnings_of
from worker.attempt.context import Context, Outcome


def run(request: ForecastRequest, context: Context) -> Outcome:
    assert request.seed is not None
    source = Source.from_bytes(context.blob(SOURCE))
    if request.fit and not len(source.values):
        source = source.with_all_draws(context.job(request.fit))
    series = Series.from_bytes(context.blob(SERIES))
    future = future_data(request.future_regressors, request.horizon)
    settings = ForecastSettings(
        future, request.levels, request.paths, context.settings.max_cells, request.seed
    )
    found = forecast(
        source.family, series.data, source.sample, source.resolution, settings, context
    )
    steps = [
        {
            **vars(found.daily[index]),
            "step": index + 1,
            "regime_probabilities": found.regime_probabilities[index].tolist(),
            "cumulative": found.cumulative[index],
        }
        for index in range(request.horizon)
    ]
    result = {
        "origin": series.date(-1),
        "observations": len(series),
        "horizon": request.horizon,
        "paths": found.paths,
        "seed": request.seed,
        "fit": request.fit,
        "model": source.model,
        "warnings": warnings_of(source.warnings, series.warnings, found.warnings),
        "simulated_moments": list(found.simulated),
        "steps": steps,
    }
    return Outcome(ForecastResult.model_validate(result, from_attributes=True))
