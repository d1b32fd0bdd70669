"""One-step forecasts of days that the model had not seen.

Each refit is a whole fit of its window and of nothing else, so neither scaling, pre-sample values,
default priors nor start values can carry a later day into an earlier forecast. The refits are then
independent too, and threads share them.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core.arrays import Floats
from core.control import Control
from core.errors import InputError
from core.estimation.fit import check_fit, fit
from core.estimation.results import Method
from core.families import build
from core.model.data import Data
from core.model.spec import Model
from core.model.terms import Prior
from core.parallel import ordered_map
from core.risk.mixture import Mixture

log = logging.getLogger(__name__)

# Bounds the memory of one call for the predictive mixtures, whose size only the filter knows.
_COMPONENTS_AT_ONCE, _COMPONENTS_OF_A_REGIME = 2_000_000, 100


@dataclass(frozen=True)
class Design:
    model: Model  # pre-sample values that are left out come from each window
    prior: Mapping[str, Prior]
    method: Method
    seed: int
    window: int
    expanding: bool
    refit_every: int
    levels: Sequence[float]

    @property
    def columns(self) -> list[str]:
        risks = [f"{figure}[{level}]" for level in self.levels for figure in ("var", "es")]
        return ["mean", "volatility", "log_density", "pit", *risks]

    def start_of(self, day: int) -> int:
        """Of the window whose last day is the one before `day`."""
        return 0 if self.expanding else day - self.window


@dataclass(frozen=True)
class Refit:
    """A fit of the window before `day`."""

    day: int
    sample: Floats
    resolution: str


@dataclass
class Progress:
    """All that a backtest needs to go on from `day`. Days count from the start of the data."""

    day: int
    figures: Floats  # (len(data) - window, len(columns)), NaN for a day without a forecast
    last: Refit | None = None
    failures: list[dict[str, Any]] = field(default_factory=list)  # day, reason, used (a day)
    unconverged: list[int] = field(default_factory=list)

    @classmethod
    def begin(cls, design: Design, data: Data) -> "Progress":
        return cls(design.window, np.full((len(data) - design.window, len(design.columns)), np.nan))


@dataclass(frozen=True)
class _Success:
    refit: Refit
    converged: bool
    figures: Floats


class _Within(Control):
    """Lets a refit be stopped, and keeps its progress from passing for the whole job's."""

    def __init__(self, parent: Control, alone: bool) -> None:
        self.parent, self.alone = parent, alone

    def checkpoint(self, fraction: float, stage: str) -> None:
        self.poll()

    def poll(self) -> None:
        self.parent.checkpoint(0.0, "refitting")

    def threads(self) -> int:
        return self.parent.threads() if self.alone else 1


def run_backtest(
    design: Design, data: Data, progress: Progress, control: Control
) -> Iterator[Progress]:
    """Fills `progress` in, and yields it after each refit."""
    days = range(progress.day, len(data), design.refit_every)
    within = _Within(control, alone=len(days) == 1)
    outcomes = ordered_map(lambda day: _attempt(design, data, day, within), days, control)
    for day, outcome in zip(days, outcomes, strict=True):
        progress.day = min(day + design.refit_every, len(data))
        rows = slice(day - design.window, progress.day - design.window)
        if isinstance(outcome, _Success):
            progress.last, progress.figures[rows] = outcome.refit, outcome.figures
            progress.unconverged += [day] * (not outcome.converged)
        else:
            used = progress.last
            progress.failures.append({"day": day, "reason": outcome, "used": used and used.day})
            if used:
                progress.figures[rows] = _forecasts(design, data, used, day, within)
        control.checkpoint(rows.stop / len(progress.figures), "refitting")
        yield progress


def _attempt(design: Design, data: Data, day: int, control: Control) -> _Success | str:
    """A refit with its forecasts, or why there is none."""
    window = data[design.start_of(day) : day]
    try:
        if np.ptp(window.returns) == 0:
            return "The returns of the window are constant."
        family = build(design.model, window)
        check_fit(family, window, dict(design.prior), design.method)
        found = fit(family, window, dict(design.prior), design.method, design.seed, control)
    except InputError as error:
        return str(error)
    except (ArithmeticError, ValueError) as error:
        log.warning("a refit failed", exc_info=error)
        return f"The estimator failed with {type(error).__name__}."
    refit = Refit(day, found.sample, found.resolution)
    return _Success(refit, found.converged, _forecasts(design, data, refit, day, control))


def _forecasts(design: Design, data: Data, refit: Refit, day: int, control: Control) -> Floats:
    """From `day` to the next refit, filtered on from the start of the fit's own window."""
    start, stop = design.start_of(refit.day), min(day + design.refit_every, len(data))
    family = build(design.model, data[start : refit.day])
    components = len(refit.sample) * design.model.regimes * _COMPONENTS_OF_A_REGIME
    stride = max(_COMPONENTS_AT_ONCE // components, 20)
    parts = []
    for first in range(day, stop, stride):
        seen = data[start : min(first + stride, stop)]
        bound = family.filter(seen)
        predictive = bound.predictive(refit.sample, refit.resolution, first - start, control)
        mixture, y = Mixture(family, refit.sample, predictive), seen.returns[first - start :]
        risks = [figure for level in design.levels for figure in mixture.risk(level)]
        moments = mixture.mean, mixture.volatility
        parts.append(np.column_stack([*moments, mixture.log_density(y), mixture.cdf(y), *risks]))
    return np.concatenate(parts)
