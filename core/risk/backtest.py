"""Forecasts of days that the model had not seen.

The days after the first window are cut into periods of `horizon` days, which do not overlap. A
period is forecast from the days before it, with the last refit that is due by its first day.

Each refit is a whole fit of its window and of nothing else, so neither scaling, pre-sample values,
default priors nor start values can carry a later day into an earlier forecast. The refits are then
independent too, and threads share them. The one exception is a coefficient that a window cannot
estimate, which is held at the value of the earlier window that knew it best.

With `update`, each refit is an update of the last that succeeded. That one saw only earlier days,
so there is still no look-ahead, but the refits must run one after another.
"""

import logging
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.compute.parallel import ordered_map
from core.errors import InputError, WarningMessage
from core.estimation.fit import check_fit
from core.estimation.posterior.results import Method
from core.estimation.refit import Refitted, refit
from core.estimation.update.earlier import Earlier
from core.families import build
from core.model.data import Data
from core.model.family import Family
from core.model.filter import Filter
from core.model.spec import Model
from core.model.terms import Prior
from core.risk import held
from core.risk.mixture import Mixture
from core.risk.periods import PERIOD_PATHS, period_figures
from core.risk.side import Side
from core.risk.simulation import Simulator

log = logging.getLogger(__name__)

# Bounds the memory of one call for the predictive mixtures, whose size only the filter knows.
_COMPONENTS_AT_ONCE, _COMPONENTS_OF_A_REGIME = 2_000_000, 100
_NO_VARIANCE = WarningMessage(
    "infinite_variance",
    "The sum over a period has no variance, so its volatility is null: the log variance takes in a "
    "shock whose tail is heavier than exponential. VaR is sound. ES is that of the simulated "
    "paths, which miss the far tail that makes it infinite too.",
)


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
    update: bool = False
    horizon: int = 1
    side: Side = "long"
    paths: int = PERIOD_PATHS  # for each period of several days
    regressors_known: bool = False  # for a whole period; otherwise they keep its first day's values

    @property
    def columns(self) -> list[str]:
        risks = [f"{figure}[{level}]" for level in self.levels for figure in ("var", "es")]
        return ["mean", "volatility", "log_density", "pit", *risks]

    def start_of(self, day: int) -> int:
        """Of the window whose last day is the one before `day`."""
        return 0 if self.expanding else day - self.window

    def periods(self, days: int) -> range:
        """The first day of each whole period, in data of so many days."""
        return range(self.window, days - self.horizon + 1, self.horizon)

    def refit_days(self, days: int) -> list[int]:
        """The days on which a refit is due, without those that no period would use."""
        due = (day - (day - self.window) % self.refit_every for day in self.periods(days))
        return list(dict.fromkeys(due))

    def rows_of(self, refit_day: int, days: int) -> slice:
        """The periods that start from this day until the next refit is due."""
        periods = self.periods(days)
        return slice(*(bisect_left(periods, refit_day + x) for x in (0, self.refit_every)))

    def last_days(self, days: int) -> Ints:
        """The last day of each period, which dates it."""
        return np.array(self.periods(days), dtype=np.int64) + self.horizon - 1

    def period_sums(self, returns: Floats) -> Floats:
        """(periods,): what the forecasts are tested against."""
        stop = self.window + len(self.periods(len(returns))) * self.horizon
        return returns[self.window : stop].reshape(-1, self.horizon).sum(axis=1)


@dataclass(frozen=True)
class Refit:
    """A fit of the window before `day`."""

    day: int
    sample: Floats
    resolution: str
    initial: tuple[float, ...] | None = None  # the first day's probabilities, if the fit chose them


@dataclass
class Progress:
    """All that a backtest needs to go on from `day`. Days count from the start of the data."""

    day: int
    figures: Floats  # (periods, len(columns)), NaN for a period without a forecast
    last: Refit | None = None
    failures: list[dict[str, Any]] = field(default_factory=list)  # day, reason, used (a day)
    unconverged: list[int] = field(default_factory=list)
    # By code: how many refits gave that warning, and the message of the last.
    warned: dict[str, tuple[int, str]] = field(default_factory=dict)
    earlier: Earlier | None = None  # with `update`: the fit behind `last`
    updated: int = 0  # how many refits were updates

    @classmethod
    def begin(cls, design: Design, data: Data) -> "Progress":
        shape = len(design.periods(len(data))), len(design.columns)
        return cls(design.window, np.full(shape, np.nan))


@dataclass(frozen=True)
class _Success:
    refit: Refit
    converged: bool
    warnings: list[WarningMessage]
    figures: Floats
    as_earlier: Earlier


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
    days = [day for day in design.refit_days(len(data)) if day >= progress.day]
    within = _Within(control, alone=len(days) == 1 or design.update)
    refitter = _Refitter(design, data, within)
    outcomes: Iterator[_Success | str]
    if design.update:  # lazy, so that each reads what the loop below has left in `progress`
        outcomes = (refitter.attempt(day, progress.earlier) for day in days)
    else:
        outcomes = ordered_map(refitter.attempt, days, control)
    for day, outcome in zip(days, outcomes, strict=True):
        progress.day = min(day + design.refit_every, len(data))
        rows = design.rows_of(day, len(data))
        if isinstance(outcome, _Success):
            progress.last, progress.figures[rows] = outcome.refit, outcome.figures
            progress.unconverged += [day] * (not outcome.converged)
            if design.update:
                progress.earlier = outcome.as_earlier
                progress.updated += outcome.as_earlier.history.updates > 0
            for code, message in {w.code: w.message for w in outcome.warnings}.items():
                progress.warned[code] = progress.warned.get(code, (0, ""))[0] + 1, message
        else:
            used = progress.last
            progress.failures.append({"day": day, "reason": outcome, "used": used and used.day})
            if used:
                progress.figures[rows] = forecasts_of(design, data, used, day, within)
        control.checkpoint(rows.stop / len(progress.figures), "refitting")
        yield progress


class _Refitter:
    def __init__(self, design: Design, data: Data, control: Control) -> None:
        self.design, self.data, self.control = design, data, control
        self.slopes = held.slopes_of(design.model)
        self._estimates: dict[tuple[held.Slope, int], float] = {}

    def attempt(self, day: int, earlier: Earlier | None = None) -> _Success | str:
        """A refit with its forecasts, or why there is none."""
        refitted = self._fit(day, earlier)
        if isinstance(refitted, str):
            return refitted
        fitted = refitted.fit
        used = Refit(day, fitted.sample, fitted.resolution, Model.from_dict(fitted.model).initial)
        figures = forecasts_of(self.design, self.data, used, day, self.control)
        warnings = fitted.warnings
        if self.design.horizon > 1 and not _has_variance(build(fitted.model), used, self.design):
            warnings = [*warnings, _NO_VARIANCE]
        return _Success(used, fitted.converged, warnings, figures, refitted.as_earlier)

    def _window(self, day: int) -> Data:
        return self.data[self.design.start_of(day) : day]

    def _fit(self, day: int, earlier: Earlier | None = None) -> Refitted | str:
        design, window = self.design, self._window(day)
        if np.ptp(window.returns) == 0:
            return "The returns of the window are constant."
        values = self._held_values(day)
        model, prior = held.holding(design.model, design.prior, values)
        try:
            family = build(model, window)
            check_fit(family, window, prior, design.method)
            fitted = refit(family, window, prior, design.method, design.seed, self.control, earlier)
        except InputError as error:
            return str(error)
        except (ArithmeticError, ValueError) as error:
            log.warning("a refit failed", exc_info=error)
            return f"The estimator failed with {type(error).__name__}."
        if not values:
            return fitted
        message = (
            "A regressor hardly varies in the window, or repeats another, so its coefficient was "
            "held at the best earlier estimate, or at 0 where there was none: "
            f"{', '.join(f'{slope.name} = {value:.3g}' for slope, value in values.items())}."
        )
        warnings = [WarningMessage("coefficient_held", message), *fitted.fit.warnings]
        return fitted._replace(fit=replace(fitted.fit, warnings=warnings))

    def _held_values(self, day: int) -> dict[held.Slope, float]:
        values = {}
        unidentified = held.unidentified(self.design.model, self._window(day))
        for slope in self.slopes:
            known = 0 if slope in unidentified else self._days_known(slope, day)
            if known >= held.LEAST_DAYS:
                continue
            earlier = range(self.design.window, day, self.design.refit_every)
            best = max(reversed(earlier), key=lambda d: self._days_known(slope, d), default=None)
            if best is not None and self._days_known(slope, best) >= held.LEAST_DAYS:
                values[slope] = self._estimate(slope, best)
            elif not known:
                values[slope] = 0.0
        return values

    def _days_known(self, slope: held.Slope, day: int) -> int:
        return len(held.informative_days(self._window(day).regressors[slope.regressor]))

    def _estimate(self, slope: held.Slope, day: int) -> float:
        """One value for all regimes, as their labels need not agree between two windows. The slopes
        of transitions have no such mean, and a collinear regressor has no estimate."""
        window = self._window(day)
        if slope.group == "d" or slope in held.unidentified(self.design.model, window):
            return 0.0
        if (slope, day) not in self._estimates:
            refitted, value = self._fit(day), 0.0
            if not isinstance(refitted, str):
                fitted = refitted.fit
                row = build(fitted.model).layout.row_names.index(slope.name)
                days = held.informative_days(window.regressors[slope.regressor])
                value = float(fitted.estimate.theta[row] @ fitted.trace.smoothed[days].mean(axis=0))
            self._estimates[slope, day] = value
        return self._estimates[slope, day]


def forecasts_of(design: Design, data: Data, used: Refit, day: int, control: Control) -> Floats:
    """The rows of the periods from `day` to the next refit, (periods, columns). The filter runs
    on from the start of the fit's own window."""
    start, stop = design.start_of(used.day), min(day + design.refit_every, len(data))
    family = build(replace(design.model, initial=used.initial), data[start : used.day])
    seen = family.filter(data[start:stop])
    if design.horizon > 1:
        return _of_periods(design, data, family, seen, used, day, control)
    components = len(used.sample) * design.model.regimes * _COMPONENTS_OF_A_REGIME
    stride = max(_COMPONENTS_AT_ONCE // components, 20)
    state, parts = seen.start(used.sample, used.resolution), []
    for first in range(day, stop, stride):
        state = seen.advance(state, first - start - state.day, control)
        y = data.returns[first : min(first + stride, stop)]
        mixture = Mixture(family, used.sample, seen.predict(state, len(y), control))
        earned = mixture.of_side(design.side)
        risks = [figure for level in design.levels for figure in earned.risk(level)]
        moments = mixture.mean, mixture.volatility
        parts.append(np.column_stack([*moments, mixture.log_density(y), mixture.cdf(y), *risks]))
    return np.concatenate(parts)


def _of_periods(
    design: Design,
    data: Data,
    family: Family,
    seen: Filter,
    used: Refit,
    day: int,
    control: Control,
) -> Floats:
    """Simulated forecasts of the periods that the refit of `day` serves. Each has its own random
    stream, so that their simulation errors average out in the tests."""
    rows, start = design.rows_of(day, len(data)), design.start_of(used.day)
    state, figures = seen.start(used.sample, used.resolution), []
    for first in design.periods(len(data))[rows]:
        state = seen.advance(state, first - start - state.day, control)
        period = data[first : first + design.horizon]
        ahead = {
            name: x if design.regressors_known else np.full_like(x, x[0])
            for name, x in period.regressors.items()
        }
        figures.append(
            period_figures(
                Simulator(family, used.sample, state, design.seed),
                seen,
                Data(np.zeros(design.horizon), ahead),
                float(period.returns.sum()),
                design.levels,
                design.side,
                design.paths,
                first,
                control,
            )
        )
    table = np.array(figures)
    if not _has_variance(family, used, design):
        table[:, design.columns.index("volatility")] = np.nan
    return table


def _has_variance(family: Family, used: Refit, design: Design) -> bool:
    steps = family.steps_with_variance(used.sample)
    return steps is None or steps >= design.horizon
