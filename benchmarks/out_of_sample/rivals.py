"""The methods that the recommended model is set against.

Each gives an array (periods, 3): VaR and ES at 97.5% and VaR at 99%, of the sum of the returns
over periods that follow the first window and do not overlap.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import signal, stats

from benchmarks.out_of_sample.panels import REFIT_EVERY, WINDOW
from benchmarks.out_of_sample.scores import FAR_TAIL, TAIL
from core.arrays import Floats

_DECAY = 0.94  # RiskMetrics' own
_HISTORY = 500  # days of historical simulation: two years, as is usual in banks
_QUANTILES = 20_000  # stand for the skewed t in a simulation, as arch's own draws are slow


@dataclass(frozen=True)
class Gjr:
    """arch's fit of one window, for returns divided by `sd`, which its optimiser needs."""

    sd: float
    parameters: Floats  # mu, omega, alpha, gamma, beta, eta, lambda
    residuals: Floats  # (WINDOW,) standardised
    variances: Floats  # (REFIT_EVERY,) of each day until the next refit


def fit_arch(returns: Floats) -> list[Gjr]:
    """GJR(1,1) with skewed t errors, on the same windows as ours."""
    fits = []
    for day in range(WINDOW, len(returns), REFIT_EVERY):
        sd = float(returns[day - WINDOW : day].std())
        y = returns[day - WINDOW : day + REFIT_EVERY] / sd
        model = arch_model(y, p=1, o=1, q=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        variances = fit.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0]
        fits.append(Gjr(sd, fit.params.to_numpy(), np.asarray(fit.std_resid)[:WINDOW], variances))
    return fits


def arch_forecasts(fits: list[Gjr], horizon: int, paths: int) -> Floats:
    """Exact for one day, and simulated for more."""
    rows, errors, rng = [], SkewStudent(), np.random.default_rng(1)
    for fit in fits:
        shape = fit.parameters[-2:]
        if horizon == 1:
            near, far = np.asarray(errors.ppf(np.array([TAIL, FAR_TAIL]), shape))
            unit = -np.array([near, errors.partial_moment(1, near, shape) / TAIL, far])
            rows += list(_one_day(fit, unit))
        else:
            shocks = np.asarray(errors.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES, shape))
            rows += _simulated(fit, shocks, horizon, paths, rng)
    return np.array(rows)


def filtered_historical(fits: list[Gjr], horizon: int, paths: int) -> Floats:
    """arch's variance, with shocks drawn from the window's standardised residuals."""
    rng = np.random.default_rng(1)
    if horizon == 1:
        return np.concatenate([_one_day(fit, _risks(fit.residuals)) for fit in fits])
    return np.array(
        [x for fit in fits for x in _simulated(fit, fit.residuals, horizon, paths, rng)]
    )


def historical(returns: Floats, horizon: int) -> Floats:
    """The quantiles of the last days, times the root of the horizon."""
    days = range(WINDOW, len(returns) - horizon + 1, horizon)
    return math.sqrt(horizon) * np.array([_risks(returns[day - _HISTORY : day]) for day in days])


def riskmetrics(returns: Floats, horizon: int) -> Floats:
    """A normal with mean 0 and an exponentially weighted variance, times the horizon."""
    after = signal.lfilter([1 - _DECAY], [1, -_DECAY], returns**2)
    near, far = stats.norm.isf([TAIL, FAR_TAIL])
    sds = np.sqrt(horizon * after[WINDOW - 1 : len(returns) - horizon : horizon])
    return np.outer(sds, [near, stats.norm.pdf(near) / TAIL, far])


def _one_day(fit: Gjr, unit: Floats) -> Floats:
    return fit.sd * (np.outer(np.sqrt(fit.variances), unit) - fit.parameters[0])


def _simulated(
    fit: Gjr, shocks: Floats, horizon: int, paths: int, rng: np.random.Generator
) -> Iterator[Floats]:
    mu, omega, alpha, gamma, beta = fit.parameters[:5]
    growth = np.maximum(alpha + gamma * (shocks < 0), 0.0) * shocks**2 + beta
    for first in fit.variances[::horizon]:
        variance, total = np.full(paths, first), np.full(paths, horizon * mu)
        for drawn in rng.integers(len(shocks), size=(horizon, paths)):
            total += np.sqrt(variance) * shocks[drawn]
            variance = omega + growth[drawn] * variance
        yield fit.sd * _risks(total)


def _risks(sample: Floats) -> Floats:
    near, far = np.quantile(sample, [TAIL, FAR_TAIL])
    return -np.array([near, near - np.maximum(near - sample, 0).mean() / TAIL, far])
