"""Runs a fit."""

import numpy as np

from core.diagnostics.convergence import Convergence, check_convergence
from core.estimation.posterior.results import Fit
from core.estimation.refit import refit
from core.families import build
from core.risk.precision import ess_for_var
from service.jobs.inputs.earlier import UPDATE, earlier_fit, update_blob, without_nulls
from service.jobs.inputs.estimation import core_method
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.series import SERIES, Series
from service.jobs.kinds.fit import FitRequest, FitResult
from service.schemas.method import EarlierFit
from service.schemas.prior import plain
from service.schemas.results import warnings_of
from service.store.short_series import shortened
from worker.attempt.context import Context, Outcome
from worker.handlers.series import residuals_of, series_table


def run(request: FitRequest, context: Context) -> Outcome:
    assert request.seed is not None
    series = Series.from_bytes(context.blob(SERIES))
    family = request.model.build(series.data)
    start = request.method.start
    earlier = earlier_fit(context.job(start.fit)) if isinstance(start, EarlierFit) else None
    method, prior = core_method(request.method, family), without_nulls(plain(request.prior))
    refitted = refit(
        family, series.data, prior, method, request.seed, context, earlier, ess_for_var
    )
    estimated = refitted.fit
    result = {
        "observations": len(series),
        "first_date": series.date(0),
        "last_date": series.date(-1),
        "seed": request.seed,
        "model": estimated.model,
        "prior": estimated.prior,
        "method": request.method,
        "converged": estimated.converged,
        "warnings": warnings_of(estimated.warnings, series.warnings),
        "parameters": estimated.estimate.parameters,
        "log_likelihood": estimated.log_likelihood,
        "likelihood_error": estimated.likelihood_error,
        "quasi_likelihood": estimated.quasi,
        "criteria": estimated.criteria,
        "stationarity": estimated.stationarity,
        "diagnostics": {
            "residuals": residuals_of(estimated.trace.pit),
            "convergence": _convergence(estimated),
            "estimator": estimated.estimate.details,
        },
    }
    posterior = estimated.estimate.draws is not None
    tables = {"series": series_table(series, estimated.trace, posterior=posterior)}
    if estimated.estimate.draws is not None:
        tables["draws"] = _draws_table(estimated.estimate.draws, estimated.names)
    # The estimator may have fixed more of the model than the request did.
    fitted = FittedModel.of(build(estimated.model), estimated.sample, estimated.resolution)
    blobs = {FITTED_MODEL: fitted.to_bytes()}
    if refitted.updated:
        blobs[UPDATE] = update_blob(refitted.as_earlier)
    if posterior and earlier is not None:  # a nightly fit, of which there are thousands
        tables["series"] = shortened(tables["series"])
    return Outcome(FitResult.model_validate(result, from_attributes=True), tables, blobs)


def _convergence(estimated: Fit) -> dict[str, Convergence | None] | None:
    draws, summaries = estimated.estimate.draws, estimated.estimate.parameters
    if draws is None:
        return None
    return {
        name: check_convergence(draws[:, :, index], summaries[name].get("ess_bulk"))
        for index, name in enumerate(estimated.names)
    }


def _draws_table(draws: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    chains, count, _ = draws.shape
    table = {
        "chain": np.repeat(np.arange(1, chains + 1), count),
        "draw": np.tile(np.arange(1, count + 1), chains),
    }
    return table | {name: draws[:, :, index].ravel() for index, name in enumerate(names)}
