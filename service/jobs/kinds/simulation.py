"""A simulation: paths of returns, regimes and volatility drawn from a model."""

from pydantic import Field

from service.jobs.base import Kind, Resolved, Scope
from service.jobs.inputs.fitted_model import FittedModelRequest, inputs_of, resolve_fitted_model
from service.jobs.inputs.future import check_cells, check_future
from service.jobs.kinds import examples
from service.schemas.base import Result
from service.schemas.fields import Regressors, optional
from service.schemas.model import ModelSpec
from service.schemas.results import ResultWarning

_BURN_IN = 500
_QUICK_CELLS = 1_000_000


class SimulationRequest(FittedModelRequest):
    """`model` and `parameters`, or `fit`. With a fit or data, the paths start after their end."""

    length: int = Field(ge=1, lt=2**53)
    paths: int = Field(1, ge=1, lt=2**53)
    burn_in: int | None = optional(
        f"Days drawn and discarded first: {_BURN_IN} by default, or 0 with `data` or with "
        "`transitions.initial`.",
        ge=0,
        lt=2**53,
    )
    regressors: Regressors = Field(
        default_factory=dict, description="A value for each step. The burn-in holds the first."
    )


class SimulationResult(Result):
    """The moments are those of the returns of all the paths that did not overflow."""

    length: int
    paths: int
    burn_in: int
    seed: int
    fit: str | None
    model: ModelSpec
    warnings: list[ResultWarning]
    mean: float | None
    variance: float | None
    volatility: float | None
    skewness: float | None
    kurtosis: float | None = Field(description="3 for a normal distribution.")
    regime_frequencies: list[float]
    overflowed_paths: int


def resolve(request: SimulationRequest, scope: Scope) -> Resolved:
    burn_in = request.burn_in
    if burn_in is None:
        starts_as_given = request.model and request.model.transitions.initial
        burn_in = 0 if request.data or starts_as_given else _BURN_IN
    for name, days in (("length", request.length), ("burn_in", burn_in)):
        path = (name if days >= request.paths else "paths",)
        check_cells(days * request.paths, f"paths times {name}", path, scope.settings)
    request, fitted, series = resolve_fitted_model(request, scope)
    check_future(fitted.family, request.regressors, request.length, "regressors")
    small = (request.length + burn_in) * request.paths <= _QUICK_CELLS
    quick = small and (series is None or fitted.is_quick(series))
    request = request.model_copy(update={"burn_in": burn_in})
    return Resolved(request, quick, inputs_of(fitted, series))


KIND = Kind(
    name="simulation",
    route="simulations",
    summary="Simulate returns from parameters or from a fit",
    request=SimulationRequest,
    result=SimulationResult,
    resolve=resolve,
    examples={"The process of Bauwens et al.": {**examples.BAUWENS, "length": 1500, "seed": 1}},
)
