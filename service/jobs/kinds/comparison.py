"""A comparison: several models fitted to one series, and ranked."""

from typing import Literal

from pydantic import Field

from core.errors import InputError
from service.jobs.base import JobRequest, Kind, Resolved, Scope
from service.jobs.inputs.estimation import check_estimation
from service.jobs.inputs.series import resolve_series
from service.jobs.kinds import examples
from service.schemas.base import Result
from service.schemas.data import DataSpec
from service.schemas.fields import optional
from service.schemas.method import MethodSpec
from service.schemas.model import ModelSpec
from service.schemas.prior import Priors
from service.schemas.problems import ProblemDetails
from service.schemas.results import Criteria, ResultWarning

MAX_MODELS = 100


class ComparisonRequest(JobRequest):
    data: DataSpec
    models: list[ModelSpec] = Field(min_length=1, max_length=MAX_MODELS)
    priors: list[Priors] | None = optional("One for each model; `{}` takes the defaults.")
    method: MethodSpec = Field(default_factory=MethodSpec)

    def prior(self, index: int) -> Priors:
        return self.priors[index] if self.priors else {}


class Contender(Result):
    index: int = Field(description="Its place in `models`, from 0.")
    fit: str = Field(description="The id of its own job.")
    model: ModelSpec


class RankedModel(Contender):
    criteria: Criteria
    probability: float = Field(description="Among the ranked models, from equal prior odds.")
    log_likelihood: float | None
    converged: bool


class FailedModel(Contender):
    error: ProblemDetails


class ComparisonResult(Result):
    observations: int
    seed: int
    criterion: Literal["log_evidence", "bic"]
    warnings: list[ResultWarning]
    ranking: list[RankedModel] = Field(description="Best first.")
    failed: list[FailedModel]


def resolve(request: ComparisonRequest, scope: Scope) -> Resolved:
    if request.method.start is not None:
        raise InputError(("method", "start"), "No start suits every model. Remove it.")
    if request.priors is not None and len(request.priors) != len(request.models):
        raise InputError(("priors",), f"Give one for each of the {len(request.models)} models.")
    regressors = list(dict.fromkeys(x for model in request.models for x in model.regressors))
    spec, series = resolve_series(request.data, regressors, scope)
    method, models, quasi = request.method.with_defaults(), [], []
    for index, model in enumerate(request.models):
        try:
            family = check_estimation(model, request.prior(index), method, series.data, spec, scope)
        except InputError as error:
            raise _within(index, error) from error
        models.append(ModelSpec.of(family))
        quasi.append(family.filter(series.data).quasi)
    if any(quasi) and not all(quasi):
        raise InputError(
            ("models", quasi.index(True), "likelihood"),
            "This is a quasi likelihood, which cannot be ranked against a true one. Use exact.",
        )
    filled = {"data": spec, "models": models, "method": method}
    return Resolved(request.model_copy(update=filled), quick=True)  # it only starts and ranks fits


def _within(index: int, error: InputError) -> InputError:
    """A fit's refusal, pointed at a comparison's fields."""
    if error.path[:1] in (("model",), ("prior",)):
        return InputError((f"{error.path[0]}s", index, *error.path[1:]), str(error))
    return InputError(error.path, f"For /models/{index}: {error}")


KIND = Kind(
    name="comparison",
    route="comparisons",
    summary="Fit several models to one series, and rank them",
    request=ComparisonRequest,
    result=ComparisonResult,
    resolve=resolve,
    examples={
        "One regime against two, by BIC": {
            "models": [
                {"family": "haas", "regimes": 1, "distribution": "student"},
                {"family": "haas", "regimes": 2},
            ],
            "method": {"type": "ml"},
            "data": examples.RETURNS,
        }
    },
)
