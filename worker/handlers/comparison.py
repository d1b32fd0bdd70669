"""Runs a comparison: it starts a fit for each model, and ranks them when they have ended."""

from typing import Any

import numpy as np
from scipy import special

from core.errors import WarningMessage
from service.jobs.kinds.comparison import (
    ComparisonRequest,
    ComparisonResult,
    FailedModel,
    RankedModel,
)
from service.jobs.kinds.fit import FitRequest
from service.schemas.problems import Problem
from service.schemas.results import bears_on_figures, warnings_of
from service.store.stored import StoredJob
from worker.attempt.context import Context, Outcome, Spawn

# The log of a model's weight, for each unit of a criterion.
_WEIGHTS = {"log_evidence": 1.0, "bic": -0.5}


def run(request: ComparisonRequest, context: Context) -> Outcome | Spawn:
    if not (children := context.children()):
        return Spawn([context.prepare("fit", _fit(request, i)) for i in range(len(request.models))])
    results = {i: job.result() for i, job in enumerate(children) if job.status == "succeeded"}
    criterion = "log_evidence" if request.method.type == "mcmc" else "bic"
    warnings = []
    if criterion != "bic" and any(x["criteria"][criterion] is None for x in results.values()):
        criterion = "bic"
        warnings.append(
            WarningMessage("ranked_by_bic", "Not every fit has an evidence, so BIC ranks them.")
        )
    results = {i: x for i, x in results.items() if x["criteria"][criterion] is not None}
    failed = [
        FailedModel(index=i, fit=job.id, model=request.models[i], error=_error(job))
        for i, job in enumerate(children)
        if i not in results
    ]
    if not results:
        first = failed[0].error
        raise Problem(first.status, f"No model could be fitted. The first: {first.detail}")
    ranking = _rank(results, children, criterion)
    result = {
        "observations": results[ranking[0].index]["observations"],
        "seed": request.seed,
        "criterion": criterion,
        "warnings": warnings_of(warnings, _warnings(ranking, failed, criterion), _of_fits(results)),
        "ranking": ranking,
        "failed": failed,
    }
    return Outcome(ComparisonResult.model_validate(result))


def _fit(request: ComparisonRequest, index: int) -> FitRequest:
    return FitRequest(
        data=request.data,
        model=request.models[index],
        prior=request.prior(index),
        method=request.method,
        seed=request.seed,
        labels=request.labels,
        webhook=None,
        deadline_seconds=request.deadline_seconds,
    )


def _error(job: StoredJob) -> Any:
    if job.status == "succeeded":
        return Problem(422, "The fit has no finite likelihood to rank it by.").as_json()
    return job.error or Problem(409, "The fit was cancelled.").as_json()


def _rank(
    results: dict[int, dict[str, Any]], children: list[StoredJob], criterion: str
) -> list[RankedModel]:
    scores = _WEIGHTS[criterion] * np.array([x["criteria"][criterion] for x in results.values()])
    ranking = [
        RankedModel(
            index=index,
            fit=children[index].id,
            probability=probability,
            **{name: result[name] for name in ("model", "criteria", "log_likelihood", "converged")},
        )
        for (index, result), probability in zip(
            results.items(), special.softmax(scores), strict=True
        )
    ]
    return [ranking[place] for place in np.argsort(-scores, kind="stable")]


def _of_fits(results: dict[int, dict[str, Any]]) -> list[WarningMessage]:
    """Each warning of the ranked fits once, with the models that drew it."""
    models: dict[tuple[str, str], list[str]] = {}
    for index, result in results.items():
        for warning in result["warnings"]:
            if warning["code"] != "not_converged" and bears_on_figures(warning["code"]):
                key = warning["code"], warning["message"]
                models.setdefault(key, []).append(f"/models/{index}")
    return [
        WarningMessage(code, f"{', '.join(x)}: {message}") for (code, message), x in models.items()
    ]


def _warnings(
    ranking: list[RankedModel], failed: list[FailedModel], criterion: str
) -> list[WarningMessage]:
    warnings = [
        WarningMessage("model_failed", f"/models/{model.index} is not ranked. {model.error.detail}")
        for model in failed
    ]
    warnings += [
        WarningMessage(
            "not_converged", f"The fit of /models/{x.index} did not converge: doubt its rank."
        )
        for x in ranking
        if not x.converged
    ]
    if criterion == "log_evidence" and len(ranking) > 1:
        best, second = (model.criteria for model in ranking[:2])
        error = np.hypot(best.log_evidence_se or 0.0, second.log_evidence_se or 0.0)
        if (best.log_evidence or 0.0) - (second.log_evidence or 0.0) < 2 * error:
            message = "The two best models are within two standard errors of the evidence: a tie."
            warnings.append(WarningMessage("close_ranking", message))
    return warnings
