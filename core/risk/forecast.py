"""Forecasts of each day ahead and of the sum up to it: exact where they can be, else simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.control import Control, Span
from core.errors import WarningMessage
from core.estimation.posterior.convergence import evenly_spaced
from core.estimation.posterior.monte_carlo_error import effective_size, error_of_mean
from core.model.data import Data
from core.model.family import Family, ForecastMoments
from core.model.filter import Filter, FilterState
from core.risk.mixture import Mixture
from core.risk.scenarios import Scenarios
from core.risk.side import Side
from core.risk.simulation import Simulator
from core.risk.tails import Risk, sample_risks

# By default, paths are added until the ES of the sum over so many days has this relative error.
NEAR_DAYS, TARGET_LEVEL, TARGET_ERROR = 10, 0.975, 0.005
_FIRST_PATHS, _TAIL_PATHS, LEAST_TAIL_PATHS = 60_000, 200, 10
_DOUBTFUL_ERROR = 0.05
# Posterior draws are added until the one-day VaR has this relative error. Most series need no more
# than the first lot. The cap on work, in nominal nanoseconds, holds a very long series to seconds.
POSTERIOR_ERROR = 0.003
_FIRST_DRAWS, _LEAST_DRAWS, _MOST_WORK = 512, 128, 1e10


@dataclass(frozen=True)
class ForecastSettings:
    future: Data  # as long as the horizon, with its regressors
    levels: Sequence[float]
    paths: int | None
    max_cells: int
    seed: int
    side: Side = "long"


@dataclass(frozen=True)
class StepForecast:
    mean: float
    volatility: float
    risk: list[Risk]
    mean_se: float = 0.0
    volatility_se: float = 0.0


@dataclass(frozen=True)
class Forecast:
    """Lists run over the steps. NaN stands for a figure that does not exist."""

    daily: list[StepForecast]
    cumulative: list[StepForecast]
    regime_probabilities: Floats
    paths: int
    warnings: list[WarningMessage]
    simulated: tuple[str, ...] = ()  # "mean" and "volatility", where they have no closed form


def forecast(
    family: Family,
    data: Data,
    sample: Floats,
    resolution: str | None,
    settings: ForecastSettings,
    control: Control,
) -> Forecast:
    """`sample` (N, rows, K) is one vector, or a posterior's draws in the sampler's order."""
    control = Span(control, 0.0, 1.0)
    control.checkpoint(0.0, "filtering")
    state, first, tomorrow, ess = _first_step(family, data, sample, resolution, settings, control)
    sample = state.theta
    probabilities = _regime_probabilities(family, sample, tomorrow, settings.future)
    horizon, warnings = len(settings.future), _few_draws(_posterior_error(first))
    if not math.isfinite(first.volatility):
        message = (
            "The variance overflowed, or a regressor took it below zero, so there is no forecast."
        )
        lost = [first] * horizon
        return Forecast(
            lost, lost, probabilities * np.nan, 0, [WarningMessage("overflow", message)]
        )
    if horizon == 1:
        return Forecast([first], [first], probabilities, 0, warnings)

    exact = family.forecast_moments(state, tomorrow, settings.future, Span(control, 0.3, 0.4))
    centre = first.mean if np.isnan([exact.mean, exact.variance]).any() else None
    simulator = Simulator(family, sample, state, settings.seed)
    daily, cumulative, counts = [first], [first], []
    for scenarios in _draw(simulator, settings, centre, ess, Span(control, 0.4, 0.9)):
        for day, total in _figures(
            scenarios, exact, centre, len(daily), settings.levels, ess, control
        ):
            daily.append(day)
            cumulative.append(total)
        counts.append(len(scenarios))
        warnings += _overflow(scenarios)
    finite = family.steps_with_variance(sample)
    if finite is not None and finite < horizon:
        for figures in (daily, cumulative):
            figures[finite:] = [_without_variance(step) for step in figures[finite:]]
        warnings.append(_no_variance(finite + 1))
    warnings += _imprecision(cumulative, min(counts), settings.levels)
    moments = {"mean": exact.mean, "volatility": exact.variance}
    simulated = tuple(name for name, values in moments.items() if np.isnan(values).any())
    return Forecast(daily, cumulative, probabilities, counts[0], warnings, simulated)


def with_next_day(data: Data, future: Data) -> Data:
    """The data and one more day, with the first regressors of `future`, for a filter to predict.
    That day's return is not read."""
    regressors = {name: np.r_[x, future.regressors[name][0]] for name, x in data.regressors.items()}
    return Data(np.r_[data.returns, data.returns[-1]], regressors)


class _FirstStep(NamedTuple):
    state: FilterState  # after the last day, for the draws in use
    forecast: StepForecast
    probabilities: Floats  # (B, K), each draw's of tomorrow's regime
    ess: float  # the effective number of those draws


def _first_step(
    family: Family,
    data: Data,
    draws: Floats,
    resolution: str | None,
    settings: ForecastSettings,
    control: Control,
) -> _FirstStep:
    """Tomorrow's forecast, from as many of the draws as its precision needs."""
    longer = family.filter(with_next_day(data, settings.future))
    resolution = resolution or longer.reference
    most = max(int(_MOST_WORK / (longer.cost(resolution) * len(data))), _LEAST_DRAWS)
    draws, count = evenly_spaced(draws, most), _FIRST_DRAWS
    while True:
        state = longer.state_after(evenly_spaced(draws, count), resolution, len(data), control)
        first = _next_day(family, longer, state, settings, control)
        excess = _posterior_error(first.forecast) / POSTERIOR_ERROR
        if not excess > 1 or count >= len(draws):
            return first
        count = math.ceil(2 * count * excess**2)  # twice, as closer draws are more alike


def _next_day(
    family: Family, longer: Filter, state: FilterState, settings: ForecastSettings, control: Control
) -> _FirstStep:
    predictive = longer.predict(state, 1, control)
    mixture = Mixture(family, state.theta, predictive)
    earned, risks, ess = mixture.of_side(settings.side), [], float(len(state.theta))
    for level in settings.levels:
        var, es = earned.risk(level)
        influences = earned.influences(level, var)
        risks.append(Risk(level, float(var[0]), float(es[0]), *map(error_of_mean, influences)))
        ess = min(ess, *map(effective_size, influences))
    probabilities = predictive.weights[:, 0] @ np.eye(family.model.regimes)[predictive.regimes]
    figures = StepForecast(float(mixture.mean[0]), float(mixture.volatility[0]), risks)
    return _FirstStep(state, figures, probabilities, ess)


def _regime_probabilities(family: Family, sample: Floats, tomorrow: Floats, future: Data) -> Floats:
    """(steps, K), averaged over the vectors, from each one's probabilities (B, K) for step 1."""
    rows = [tomorrow.mean(axis=0)]
    for step in range(1, len(future)):
        transitions = family.layout.transitions(sample, future, step)
        tomorrow = np.einsum("bi,bik->bk", tomorrow, transitions)
        rows.append(tomorrow.mean(axis=0))
    return np.array(rows)


def _posterior_error(first: StepForecast) -> float:
    """The largest error of a VaR, as a share of it. The volatility stands in for a VaR near 0."""
    return max(risk.var_se / max(abs(risk.var), first.volatility) for risk in first.risk)


def _few_draws(error: float) -> list[WarningMessage]:
    if not error > 2 * POSTERIOR_ERROR:
        return []
    message = (
        f"The fit's draws leave the one-day VaR with a standard error of {error:.1%} of it, so "
        "another seed would give another figure. Fit again with a higher method.min_ess."
    )
    return [WarningMessage("few_draws", message)]


def _draw(
    simulator: Simulator,
    settings: ForecastSettings,
    centre: float | None,
    ess: float,
    control: Control,
) -> list[Scenarios]:
    """One set of paths; or, by default beyond the near days, a second and smaller one for those."""
    horizon = len(settings.future)
    if settings.paths:
        scenarios = Scenarios(simulator, settings.future, 0, centre, settings.side)
        scenarios.grow(settings.paths, control)
        return [scenarios]
    days = min(horizon, NEAR_DAYS)
    near = Scenarios(simulator, settings.future[:days], 0, centre, settings.side)
    most = max(settings.max_cells // days // (1 if days == horizon else 2), 1)
    wanted = max(_FIRST_PATHS, math.ceil(_TAIL_PATHS / (1 - max(settings.levels))))
    while len(near) < min(wanted, most):
        near.grow(min(wanted, most), Span(control, 0, 0.5))
        totals, weights = near.totals(-1)
        (risk,) = sample_risks(totals, [TARGET_LEVEL], weights)
        (whole,) = near.risks(totals, weights, [TARGET_LEVEL], ess)
        # More paths cannot lower the posterior's part, so it takes at most half of the target.
        target = (TARGET_ERROR * risk.es) ** 2
        room = target - min(whole.es_se**2 - risk.es_se**2, target / 2)
        # Aim a little beyond the target, since the error is itself an estimate.
        if risk.es_se**2 >= room > 0:
            wanted = math.ceil(1.1 * len(near) * risk.es_se**2 / room)
    if days == horizon:
        return [near]
    far = Scenarios(simulator, settings.future, 1, centre, settings.side)
    room = (settings.max_cells - len(near) * days) // horizon
    far.grow(max(min(len(near), room), 1), Span(control, 0.5, 1))
    return [near, far]


def _figures(
    scenarios: Scenarios,
    exact: ForecastMoments,
    centre: float | None,
    start: int,
    levels: Sequence[float],
    ess: float,
    control: Control,
) -> list[list[StepForecast]]:
    """The daily and the cumulative figures of each step from `start` on."""
    days = scenarios.days
    mean, variance = exact.mean[:, :days], exact.variance[:, :days]
    mean_se, variance_se = np.zeros((2, *mean.shape))
    if centre is not None:
        drawn, errors = scenarios.moments()
        mean, mean_se = _exact_or(mean, drawn.mean, errors.mean)
        variance, variance_se = _exact_or(variance, drawn.variance, errors.variance)
    steps = []
    with np.errstate(all="ignore"):
        volatility = np.sqrt(variance)
        table = np.array([mean, volatility, mean_se, variance_se / (2 * volatility)])
        for step in range(start, days):
            control.checkpoint(0.9, "summarising")
            earned = scenarios.daily(step), scenarios.totals(step)
            pairs = zip(table[:, :, step].T.tolist(), earned, strict=True)
            steps.append(
                [
                    StepForecast(m, sd, scenarios.risks(*y, levels, ess), *se)
                    for (m, sd, *se), y in pairs
                ]
            )
    return steps


def _exact_or(exact: Floats, drawn: Floats, error: Floats) -> tuple[Floats, Floats]:
    return np.where(np.isnan(exact), drawn, exact), np.where(np.isnan(exact), error, 0.0)


def _without_variance(figures: StepForecast) -> StepForecast:
    return replace(figures, volatility=math.nan, volatility_se=math.nan)


def _no_variance(step: int) -> WarningMessage:
    return WarningMessage(
        "infinite_variance",
        f"From step {step} the variance does not exist, so the volatility is null: the log "
        "variance takes in a shock whose tail is heavier than exponential. VaR is sound. ES is "
        "that of the simulated paths, which miss the far tail that makes it infinite too.",
    )


def _overflow(scenarios: Scenarios) -> list[WarningMessage]:
    def lost(step: int) -> int:
        return int(np.count_nonzero(~np.isfinite(scenarios.totals(step)[0])))

    if not lost(-1):
        return []
    first = next(step for step in range(scenarios.days) if lost(step))
    message = (
        f"{lost(-1)} of {len(scenarios)} simulated paths overflowed or had a "
        f"negative variance, the first at step {first + 1}. They count as "
        "the worst of losses, and a figure that they would make infinite is null."
    )
    return [WarningMessage("overflow", message)]


def _imprecision(
    cumulative: list[StepForecast], paths: int, levels: Sequence[float]
) -> list[WarningMessage]:
    warnings = []
    if paths * (1 - max(levels)) < LEAST_TAIL_PATHS:
        message = (
            f"Only {paths * (1 - max(levels)):.2g} of {paths} paths are expected beyond the level "
            f"{max(levels)}, too few for its VaR and ES after step 1. Raise paths."
        )
        warnings.append(WarningMessage("few_paths", message))
    for step, figures in enumerate(cumulative, start=1):
        if not math.isfinite(figures.mean + figures.mean_se) or math.isinf(figures.volatility):
            warnings.append(
                WarningMessage("overflow", f"The moments overflow at step {step}, and are null.")
            )
            break
    for step, figures in enumerate(cumulative, start=1):
        if any(
            risk.es_se > _DOUBTFUL_ERROR * max(abs(risk.es), abs(risk.var)) for risk in figures.risk
        ):
            message = (
                f"At step {step} the cumulative ES has a standard error over {_DOUBTFUL_ERROR:.0%}"
                ". Raise paths or shorten the horizon; if it stays, the tail is too heavy."
            )
            warnings.append(WarningMessage("simulation_error", message))
            break
    return warnings
