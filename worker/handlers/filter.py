"""Runs a filter."""

from core.model.filtering import run_filter
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.series import SERIES, Series
from service.jobs.kinds.filter import FilterRequest, FilterResult
from service.schemas.results import Diagnostics, warnings_of
from worker.attempt.context import Context, Outcome
from worker.handlers.series import residuals_of, series_table


def run(request: FilterRequest, context: Context) -> Outcome:
    assert request.seed is not None
    fitted = FittedModel.from_bytes(context.blob(FITTED_MODEL))
    series = Series.from_bytes(context.blob(SERIES))
    filtered = run_filter(fitted.family, series.data, fitted.sample, fitted.resolution, context)
    result = FilterResult(
        observations=len(series),
        first_date=series.date(0),
        last_date=series.date(-1),
        seed=request.seed,
        fit=request.fit,
        model=fitted.model,
        warnings=warnings_of(fitted.warnings, series.warnings, filtered.warnings),
        log_likelihood=filtered.log_likelihood,
        likelihood_error=filtered.likelihood_error,
        quasi_likelihood=fitted.family.filter(series.data).quasi,
        diagnostics=Diagnostics(residuals=residuals_of(filtered.trace.pit)),
    )
    table = series_table(series, filtered.trace, posterior=len(fitted.sample) > 1)
    return Outcome(result, {"series": table})
