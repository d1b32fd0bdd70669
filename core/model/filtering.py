"""Applying a model at given parameters, with the error of its likelihood measured."""

from dataclasses import dataclass, fields, replace

import numpy as np

from core.arrays import Floats
from core.compute.control import Control, Span
from core.errors import InputError, WarningMessage
from core.model.data import Data
from core.model.family import Family
from core.model.filter import Filter, Trace

TOLERANCE = 0.05  # the largest error of a log likelihood that passes without a warning
_REFINED_ERROR = 0.001  # what a filter at one vector refines itself towards
_JUDGED_VECTORS = 16


@dataclass(frozen=True)
class Filtered:
    trace: Trace
    log_likelihood: float  # the sum of the trace's log densities
    likelihood_error: float
    resolution: str
    warnings: list[WarningMessage]


def run_filter(
    family: Family, data: Data, sample: Floats, resolution: str | None, control: Control
) -> Filtered:
    """Filter with the vectors (N, rows, K). With no resolution, the error is kept small."""
    control = Span(control, 0.0, 1.0)
    control.checkpoint(0.0, "filtering")
    regime_filter = family.filter(data)
    chosen = resolution or regime_filter.reference
    with np.errstate(all="ignore"):
        trace = regime_filter.trace(sample, chosen, control)
        refuse_overflow(trace)
        control.checkpoint(0.6, "measuring the error")
        if resolution is None and len(sample) == 1:
            trace, error = _refined(regime_filter, sample, trace, control)
        else:
            error = likelihood_error(regime_filter, sample[:_JUDGED_VECTORS], chosen, control)
    warnings = regime_filter.warnings(sample) + error_warnings(error)
    return Filtered(trace, float(trace.log_density.sum()), error, chosen, warnings)


def likelihood_error(
    regime_filter: Filter, theta: Floats, resolution: str, control: Control
) -> float:
    """The root mean square, over the vectors, of what a finer resolution changes."""
    finer = regime_filter.finer(resolution)
    if finer is None:
        return 0.0
    gaps = regime_filter.log_likelihood(theta, resolution, control)
    gaps -= regime_filter.log_likelihood(theta, finer, control)
    return float(np.sqrt(np.mean(gaps**2)))


def error_warnings(error: float) -> list[WarningMessage]:
    if error <= TOLERANCE:
        return []
    message = (
        f"The log likelihood is integrated numerically, and its error here is about {error:.2g}, "
        f"above {TOLERANCE}. Look for an extreme day in the data, or use fewer regimes or lags."
    )
    return [WarningMessage("likelihood_error", message)]


def refuse_overflow(trace: Trace) -> None:
    broken = ~(np.isfinite(trace.log_density) & np.isfinite(trace.volatility))
    if broken.any():
        raise InputError(
            ("parameters",),
            f"The recursion overflows at observation {int(broken.argmax()) + 1}: at these "
            "parameters the mean or the variance is explosive, or a regressor takes the variance "
            "below zero. Use stationary ones that keep it positive.",
        )


def _refined(
    regime_filter: Filter, theta: Floats, trace: Trace, control: Control
) -> tuple[Trace, float]:
    """Take a finer filter's figures from the first day on which it disagrees.

    Earlier days keep theirs, so that a crash tomorrow does not change today's.
    """
    resolution: str | None = regime_filter.reference
    while resolution and (resolution := regime_filter.finer(resolution)):
        densities = regime_filter.log_densities(theta, resolution, control)[0]
        # Errors fall as the square of the cell width, so a halving shows three quarters of them.
        drift = np.abs(np.cumsum(densities - trace.log_density)) * 4 / 3
        if drift.max() <= _REFINED_ERROR or not regime_filter.affordable(resolution):
            return trace, float(drift[-1])
        day, finer = (
            int(np.argmax(drift > _REFINED_ERROR)),
            regime_filter.trace(theta, resolution, control),
        )
        joined = {
            part.name: np.concatenate(
                [getattr(trace, part.name)[:day], getattr(finer, part.name)[day:]]
            )
            for part in fields(Trace)
        }
        trace = replace(Trace(**joined), smoothed=finer.smoothed, path=finer.path)
    return trace, 0.0
