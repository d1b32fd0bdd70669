"""A fit: a model's parameters, estimated from data."""

import datetime

from pydantic import Field

from service.jobs.base import JobRequest, Kind, Resolved, Scope
from service.jobs.inputs.estimation import check_estimation
from service.jobs.inputs.series import SERIES, resolve_series
from service.jobs.kinds import examples
from service.schemas.base import Result
from service.schemas.data import DataSpec
from service.schemas.method import MethodSpec
from service.schemas.model import ModelOrRecommended, ModelSpec
from service.schemas.prior import Priors
from service.schemas.results import Criteria, FitDiagnostics, ResultWarning
from service.schemas.stationarity import FitStationarity

# Days times parameters squared that ML on a closed filter gets through in about a second.
_QUICK_WORK = 400_000


class FitRequest(JobRequest):
    data: DataSpec
    model: ModelOrRecommended
    prior: Priors = Field(default_factory=dict)
    method: MethodSpec = Field(default_factory=MethodSpec)


class ParameterSummary(Result):
    estimate: float | None = Field(description="The posterior mean, or the ML point.")
    sd: float | None = Field(None, description="The posterior sd, or the robust standard error.")
    quantiles: dict[str, float | None] | None = None
    mcse: float | None = Field(None, description="The Monte Carlo error of the posterior mean.")
    sd_mcse: float | None = Field(None, description="The Monte Carlo error of the posterior sd.")
    ess_bulk: float | None = None
    ess_tail: float | None = None
    r_hat: float | None = None


class FitResult(Result):
    observations: int
    first_date: datetime.date | None
    last_date: datetime.date | None
    seed: int
    model: ModelSpec
    prior: Priors | None = Field(description="Null for ML and EM.")
    method: MethodSpec
    converged: bool
    warnings: list[ResultWarning]
    parameters: dict[str, ParameterSummary]
    log_likelihood: float | None = Field(description="At the estimate.")
    likelihood_error: float | None = Field(description="Of the numerical integration, if any.")
    quasi_likelihood: bool = Field(description="If so, it cannot be set against a true one.")
    criteria: Criteria
    stationarity: FitStationarity
    diagnostics: FitDiagnostics


def resolve(request: FitRequest, scope: Scope) -> Resolved:
    spec, series = resolve_series(request.data, request.model.regressors, scope)
    method = request.method.with_defaults()
    family = check_estimation(request.model, request.prior, method, series.data, spec, scope)
    filled = {"data": spec, "model": ModelSpec.of(family), "method": method}
    small = len(series) * len(family.layout.names) ** 2 <= _QUICK_WORK
    quick = small and family.closed and method.type == "ml"
    return Resolved(request.model_copy(update=filled), quick, {SERIES: series.to_bytes()})


KIND = Kind(
    name="fit",
    route="fits",
    summary="Estimate a model",
    request=FitRequest,
    result=FitResult,
    resolve=resolve,
    examples={
        "The recommended model": {"data": examples.DATED},
        "The path-dependent posterior, with every default": {
            "model": {"family": "path_dependent"},
            "data": examples.DATED,
        },
        "Leverage and fat tails, by maximum likelihood": {
            "model": {
                "family": "haas",
                "variance": {"type": "gjr"},
                "distribution": "student",
                "shared": ["mu", "nu"],
            },
            "method": {"type": "ml"},
            "data": examples.RETURNS,
        },
        "Priors and fixed values of your own": {
            "model": {"family": "klaassen", "fixed": {"alpha1[1]": 0, "beta1[1]": 0}},
            "prior": {
                "omega[1]": {"type": "uniform", "lower": 0.05, "upper": 0.6},
                "p": {"type": "dirichlet", "concentration": [[20, 1], [1, 20]]},
            },
            "seed": 1,
            "labels": {"desk": "equities"},
            "data": examples.RETURNS,
        },
    },
)
