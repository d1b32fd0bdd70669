"""What a filter, a forecast or a simulation runs: a stored fit, or a model with its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
from pydantic import model_validator

from core.arrays import Floats
from core.errors import InputError, WarningMessage
from service.jobs.base import JobRequest, Scope
from service.jobs.inputs.extension import extend
from service.jobs.inputs.packing import pack, unpack
from service.jobs.inputs.series import SERIES, Series, resolve_series, values_path
from service.schemas.data import DataSpec
from service.schemas.fields import Id, Parameters, optional
from service.schemas.model import ModelSpec
from service.schemas.results import bears_on_figures
from service.store.stored import StoredJob

if TYPE_CHECKING:
    from core.model.family import Family

FITTED_MODEL = "source"  # among a fit's outputs, and among the inputs of the jobs that use one
# A filter that keeps its states takes about ten times what its likelihood alone does.
_KEEPING_STATES, _LEAST_NS_A_REGIME, _QUICK_NS = 10, 50, 1.5e9
_USUAL_DRAWS = 128  # a forecast reads more, but with a kernel that is as many times as fast


class FittedModelRequest(JobRequest):
    fit: Id | None = optional("The id of a fit, in place of `model` and `parameters`.")
    model: ModelSpec | None = optional()
    parameters: Parameters | None = optional()
    data: DataSpec | None = optional("With `fit`: its own data and then some, never refitted.")

    @model_validator(mode="after")
    def _fit_or_parameters(self) -> Self:
        for name in ("model", "parameters"):
            if self.fit and getattr(self, name) is not None:
                raise InputError((name,), f"A fit has its own {name}. Remove {name} or fit.")
            if not self.fit and getattr(self, name) is None:
                raise InputError((name,), "Give model and parameters, or the id of a fit as fit.")
        return self


Request = TypeVar("Request", bound=FittedModelRequest)


@dataclass(frozen=True)
class FittedModel:
    """One vector, or a posterior sample: `values` is (N, len(names)).

    Values are kept by name, so that a stored fit does not depend on the layout of the core's
    arrays. `resolution` is the one behind a fit's own figures, which a longer filter must repeat.
    """

    model: ModelSpec
    names: list[str]
    values: Floats
    resolution: str | None = None
    warnings: tuple[WarningMessage, ...] = ()

    @classmethod
    def of(cls, family: "Family", sample: Floats, resolution: str | None = None) -> Self:
        layout = family.layout
        return cls(ModelSpec.of(family), layout.names, layout.report(sample), resolution)

    @cached_property
    def family(self) -> "Family":
        return self.model.build()

    @property
    def sample(self) -> Floats:
        """(N, rows, K)."""
        layout = self.family.layout
        return layout.assemble(self.values[:, [self.names.index(name) for name in layout.names]])

    def with_all_draws(self, fit: StoredJob) -> Self:
        """Its `fit`'s whole posterior sample, in the sampler's order; or the point of ML."""
        if len(self.values) == 1 or not self.names:
            return self
        draws = fit.table("draws")
        return replace(self, values=np.column_stack([draws[name] for name in self.names]))

    def without_draws(self) -> Self:
        """For a job that will read them from the fit, which cannot be deleted until it ends."""
        if len(self.values) == 1 or not self.names:
            return self
        return replace(self, values=self.values[:0])

    def is_quick(self, series: Series) -> bool:
        """Whether filtering it takes a second or two at most."""
        regime_filter = self.family.filter(series.data)
        cost = _KEEPING_STATES * regime_filter.cost(self.resolution or regime_filter.reference)
        each = max(cost, _LEAST_NS_A_REGIME * self.model.regimes)
        return len(series) * min(len(self.values), _USUAL_DRAWS) * each <= _QUICK_NS

    def to_bytes(self) -> bytes:
        head = {
            "model": self.model.model_dump(),
            "names": self.names,
            "resolution": self.resolution,
            "warnings": self.warnings,
        }
        return pack(head, self.values)

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        head, (values,) = unpack(content)
        warnings = tuple(WarningMessage(**warning) for warning in head["warnings"])
        model = ModelSpec.model_validate(head["model"])
        return cls(model, head["names"], values, head["resolution"], warnings)


def resolve_fitted_model(
    request: Request, scope: Scope
) -> tuple[Request, FittedModel, Series | None]:
    """The series is None only where there is neither a fit nor data."""
    if request.fit:
        return _from_fit(request, request.fit, scope)
    assert request.model is not None and request.parameters is not None
    request.model.check_limits(scope.settings)
    spec = series = None
    if request.data:
        spec, series = resolve_series(request.data, request.model.regressors, scope)
    family = request.model.build(series.data if series else None)
    fitted = FittedModel.of(family, family.parse(request.parameters)[None])
    fitted = replace(fitted, warnings=_never_visited(fitted))
    return request.model_copy(update={"data": spec, "model": fitted.model}), fitted, series


def inputs_of(fitted: FittedModel, series: Series | None) -> dict[str, bytes]:
    """What the handler reads back: with these, it needs no dataset."""
    return {FITTED_MODEL: fitted.to_bytes(), SERIES: series.to_bytes() if series else b""}


def require_data(series: Series | None) -> Series:
    if series is None:
        raise InputError(("data",), "Give the returns or prices to run the model over, as data.")
    return series


def _never_visited(fitted: FittedModel) -> tuple[WarningMessage, ...]:
    from core.model.chain import TRANSIENT, stationary_probabilities

    model, p = fitted.model, fitted.family.layout.group(fitted.sample[0], "p")
    unvisited = np.flatnonzero(stationary_probabilities(p) < TRANSIENT)
    if model.transitions.initial or not unvisited.size:
        return ()
    message = (
        f"The chain starts from its stationary probabilities, and with these zeros in p it is then "
        f"never in regime {unvisited[0] + 1}. To start there, set model.transitions.initial."
    )
    return (WarningMessage("regime_never_visited", message),)


def _passed_on(fit: StoredJob) -> tuple[WarningMessage, ...]:
    """What every job that builds on a fit must repeat."""
    result = fit.result()
    warnings = [WarningMessage(w["code"], w["message"]) for w in result["warnings"]]
    if not result["converged"] and all(w.code != "not_converged" for w in warnings):
        message = "The fit did not converge, so these figures may be wrong."
        warnings.insert(0, WarningMessage("not_converged", message))
    return tuple(warning for warning in warnings if bears_on_figures(warning.code))


def _from_fit(request: Request, fit_id: str, scope: Scope) -> tuple[Request, FittedModel, Series]:
    fit = scope.succeeded(fit_id, "fit", ("fit",))
    fitted, earlier = (
        FittedModel.from_bytes(fit.blob(FITTED_MODEL)),
        Series.from_bytes(fit.blob(SERIES)),
    )
    fitted = replace(fitted, warnings=_passed_on(fit))
    if request.data is None:
        return request, fitted, earlier
    spec, given = resolve_series(request.data, fitted.model.regressors, scope, beyond=len(earlier))
    series = extend(earlier, given, values_path(spec))
    fitted.family.check_data(series.data)
    return request.model_copy(update={"data": spec}), fitted, series
