"""A filter: regime probabilities and one-step predictions at known parameters."""

import datetime

from pydantic import Field

from service.jobs.base import Kind, Resolved, Scope
from service.jobs.inputs.fitted_model import (
    FittedModelRequest,
    inputs_of,
    require_data,
    resolve_fitted_model,
)
from service.jobs.kinds import examples
from service.schemas.base import Result
from service.schemas.model import ModelSpec
from service.schemas.results import Diagnostics, ResultWarning


class FilterRequest(FittedModelRequest):
    """`data`, `model` and `parameters`; or `fit`, with longer `data`."""


class FilterResult(Result):
    observations: int
    first_date: datetime.date | None
    last_date: datetime.date | None
    seed: int
    fit: str | None
    model: ModelSpec
    warnings: list[ResultWarning]
    log_likelihood: float | None
    likelihood_error: float | None = Field(description="Of the numerical integration, if any.")
    quasi_likelihood: bool = Field(description="If so, it cannot be set against a true one.")
    diagnostics: Diagnostics


def resolve(request: FilterRequest, scope: Scope) -> Resolved:
    request, fitted, series = resolve_fitted_model(request, scope)
    quick = fitted.is_quick(require_data(series))
    return Resolved(request, quick, inputs_of(fitted, series))


KIND = Kind(
    name="filter",
    route="filters",
    summary="Filter and smooth a series at known parameters, or carry a fit forward",
    request=FilterRequest,
    result=FilterResult,
    resolve=resolve,
    examples={
        "Five days at known parameters": {
            **examples.BAUWENS,
            "data": {"returns": [0.3, -1.2, 0.4, -3.1, 2.2]},
        },
        "From prices, with dates": {
            **examples.BAUWENS,
            "data": {
                "prices": [101.2, 100.4, 100.9],
                "dates": ["2024-01-02", "2024-01-03", "2024-01-04"],
            },
        },
    },
)
