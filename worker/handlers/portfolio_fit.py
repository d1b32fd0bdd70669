"""Runs a portfolio fit: it starts a fit for each asset, and joins them when they have ended."""

from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Span
from core.errors import InputError, WarningMessage
from core.portfolio.dependence import Dependence
from service.jobs.kinds.portfolio_fit import PortfolioFitRequest, PortfolioFitResult
from service.schemas.method import EarlierFit
from service.schemas.problems import Problem, from_input_error
from service.schemas.results import warnings_of
from service.store import datasets
from service.store.jobs import NewJob
from service.store.stored import StoredJob
from service.store.transitions import CHILDREN_SHARE
from worker.attempt.context import Context, Outcome, Spawn
from worker.handlers.assets import (
    Asset,
    asset_warnings,
    by_code,
    correlation_table,
    score_table,
)


def run(request: PortfolioFitRequest, context: Context) -> Outcome | Spawn:
    symbols = request.data.symbols or []
    if not (children := context.children()):
        earlier = _earlier_fits(request, context)
        prepared = [_prepare(request, symbol, earlier.get(symbol), context) for symbol in symbols]
        if fits := [job for job in prepared if isinstance(job, NewJob)]:
            return Spawn(fits, bulk=True)
    jobs = {job.request()["data"]["symbol"]: job for job in children}
    assets, results, errors = {}, {}, {}
    for symbol in symbols:
        context.checkpoint(CHILDREN_SHARE, "reading the fits")
        if (job := jobs.get(symbol)) and job.status == "succeeded":
            assets[symbol], results[symbol] = Asset.read(job), _brief(job)
        else:
            errors[symbol] = _error(request, symbol, job, context)
    if not assets:
        symbol, error = next(iter(errors.items()))
        raise Problem(error["status"], f"No asset could be fitted. {symbol}: {error['detail']}")

    days, scores, _ = score_table(list(assets.values()))
    dependence = Dependence.estimate(scores, Span(context, CHILDREN_SHARE, 1.0))
    warnings = asset_warnings(assets, {symbol: x["warnings"] for symbol, x in results.items()})
    failures = {
        symbol: [WarningMessage("asset_failed", f"It has no fit. {error['detail']}")]
        for symbol, error in errors.items()
    }
    result = {
        "observations": len(days),
        "first_date": days[0].item(),
        "last_date": days[-1].item(),
        **{name: getattr(request, name) for name in ("seed", "model", "method")},
        "kind": _kind(request, context),
        "converged": all(x["converged"] for x in results.values()),
        "warnings": warnings_of(by_code(failures | warnings)),
        "assets": [
            results[symbol]
            | {
                "symbol": symbol,
                "relative_volatility": asset.last_volatility / asset.median_volatility,
                "warnings": warnings_of(warnings[symbol]),
            }
            for symbol, asset in assets.items()
        ],
        "failed": [{"symbol": symbol, "error": error} for symbol, error in errors.items()],
        "dependence": _summary(dependence),
    }
    table = correlation_table(days, scores, dependence.mean_correlations(scores[:0]))
    return Outcome(PortfolioFitResult.model_validate(result), {"series": table})


def _earlier_fits(request: PortfolioFitRequest, context: Context) -> dict[str, str]:
    """By symbol, the id of the fit to update."""
    if not isinstance(start := request.method.start, EarlierFit):
        return {}
    return {x["symbol"]: x["fit"] for x in context.job(start.fit).result()["assets"]}


def _prepare(
    request: PortfolioFitRequest, symbol: str, earlier: str | None, context: Context
) -> NewJob | InputError:
    context.checkpoint(0.0, "checking the assets")
    try:
        return context.prepare("fit", request.of(symbol, earlier))
    except InputError as error:
        # The earlier fit may have been deleted, and it only saves time.
        return _prepare(request, symbol, None, context) if earlier else error


def _error(
    request: PortfolioFitRequest, symbol: str, job: StoredJob | None, context: Context
) -> dict[str, Any]:
    if job and job.error:
        return job.error
    # The version of the data is pinned, so an asset that was refused is refused again.
    if not job and isinstance(refusal := _prepare(request, symbol, None, context), InputError):
        return from_input_error(refusal).as_json()
    return Problem(409, "The fit was cancelled.").as_json()


def _brief(job: StoredJob) -> dict[str, Any]:
    result = job.result()
    brief = {name: result[name] for name in ("observations", "last_date", "converged", "warnings")}
    return brief | {"fit": job.id, "updated": result["diagnostics"]["estimator"]["updated"]}


def _kind(request: PortfolioFitRequest, context: Context) -> str:
    with context.database.read() as db:
        row = datasets.find(db, context.owner, request.data.dataset, request.data.version)
    assert row is not None  # the job needs it, so it cannot have been deleted
    return row.kind


def _summary(dependence: Dependence) -> dict[str, Any]:
    root = dependence.root()
    return {
        **dependence.parameters._asdict(),
        **dependence.copula._asdict(),
        "mean_correlation": _mean_of_pairs(root @ root.T),
        "long_run_correlation": _mean_of_pairs(dependence.window.dcc.target),
    }


def _mean_of_pairs(correlation: Floats) -> float | None:
    count = len(correlation)
    return float((np.sum(correlation) - count) / (count * (count - 1))) if count > 1 else None
