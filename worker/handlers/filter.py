"""Runs a filter."""

from core.model.filtering import run_filter
from service.jobs.inputs.series import SERIES, Series
from service.jobs.inputs.source import SOURCE, Source
from service.jobs.kinds.filter import FilterRequest, FilterResult
from service.schemas.results import Diagnostics, warnings_of
from worker.attempt.context import Context, Outcome
from worker.handlers.series import residuals_of, series_table


def run(request: FilterRequest, context: Context) -> Outcome:
    assert request.seed is not None
    source = Source.from_bytes(context.blob(SOURCE))
    series = Series.from_bytes(context.blob(SERIES))
    filtered = run_filter(source.family, series.data, source.sample, source.resolution, context)
    result = FilterResult(
        observations=len(series),
        first_date=series.date(0),
        last_date=series.date(-1),
        seed=request.seed,
        fit=request.fit,
        model=source.model,
        warnings=warnings_of(source.warnings, series.warnings, filtered.warnings),
        log_likelihood=filtered.log_likelihood,
        likelihood_error=filtered.likelihood_error,
        quasi_likelihood=source.family.filter(series.data).quasi,
        diagnostics=Diagnostics(residuals=residuals_of(filtered.trace.pit)),
    )
    return Outcome(result, {"series": series_table(series, filtered.trace)})
