"""Runs a simulation."""

import numpy as np

from core.compute.control import Span
from core.errors import WarningMessage
from core.risk.simulation import Simulator, sample_moments, simulate, with_long_run_presample
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.future import future_data
from service.jobs.inputs.series import SERIES, Series
from service.jobs.kinds.simulation import SimulationRequest, SimulationResult
from service.schemas.model import ModelSpec
from service.schemas.results import warnings_of
from worker.attempt.context import Context, Outcome


def run(request: SimulationRequest, context: Context) -> Outcome:
    assert request.seed is not None and request.burn_in is not None
    simulator, warnings = _simulator(request.seed, context)
    future = future_data(request.regressors, request.length)
    drawn = simulate(simulator, future, request.paths, request.burn_in, Span(context, 0.2, 0.9))
    finite = np.isfinite(drawn.returns).all(axis=1)
    overflowed = int(request.paths - finite.sum())
    if overflowed:
        message = (
            f"{overflowed} of {request.paths} paths overflowed: they are null from there on, and "
            "are left out of the moments. The model explodes at these parameters."
        )
        warnings.append(WarningMessage("overflow", message))
    visits = np.bincount(drawn.regimes.ravel(), minlength=simulator.family.model.regimes)
    result = SimulationResult(
        length=request.length,
        paths=request.paths,
        burn_in=request.burn_in,
        seed=request.seed,
        fit=request.fit,
        model=ModelSpec.of(simulator.family),
        warnings=warnings_of(warnings),
        regime_frequencies=(visits / visits.sum()).tolist(),
        overflowed_paths=overflowed,
        **sample_moments(drawn.returns[finite].ravel()),
    )
    table = {
        "path": np.repeat(np.arange(1, request.paths + 1, dtype=np.int32), request.length),
        "step": np.tile(np.arange(1, request.length + 1, dtype=np.int32), request.paths),
        "return": drawn.returns.ravel(),
        "regime": drawn.regimes.ravel().astype(np.int32) + 1,
        "volatility": drawn.sds.ravel(),
    }
    return Outcome(result, {"paths": table})


def _simulator(seed: int, context: Context) -> tuple[Simulator, list[WarningMessage]]:
    fitted = FittedModel.from_bytes(context.blob(FITTED_MODEL))
    family, sample, state = fitted.family, fitted.sample, None
    warnings = list(fitted.warnings)
    if stored := context.blob(SERIES):
        series = Series.from_bytes(stored)
        regime_filter = family.filter(series.data)
        warnings += series.warnings
        control = Span(context, 0, 0.2)
        control.checkpoint(0.0, "filtering")
        state = regime_filter.state_after(
            sample, fitted.resolution or regime_filter.reference, len(series), control
        )
    else:
        family = with_long_run_presample(family, sample[0])
    return Simulator(family, sample, state, seed), warnings
