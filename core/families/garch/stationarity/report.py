"""The fields of `POST /v1/stationarity`. The mean equation is left out, as in the papers."""

import math
from typing import Any

import numpy as np

from core.arrays import Floats
from core.families.garch.stationarity.moments import even_moment, lyapunov_exponent
from core.families.garch.stationarity.process import Process
from core.families.garch.stationarity.second_moment import companion_radius, second_moment
from core.model.layout import Layout
from core.model.stationarity import ORDERS, chain_figures, finite

# Given the regimes, their variances follow a linear recursion. The others average their lags with
# probabilities that depend on the returns, and that keeps only the mean, in two of them.
_LINEAR = ("path_dependent", "haas", "swarch")
_LINEAR_IN_THE_MEAN = ("klaassen", "dueker")


def report(layout: Layout, theta: Floats, parallel: bool) -> dict[str, Any]:
    """For one vector (rows, K) of a GARCH family. A figure that does not exist is None."""
    model, process = layout.model, Process.of(layout, theta, parallel)
    given_regimes = model.family in _LINEAR or len(process.regimes) == 1
    linear = process.power is not None and given_regimes
    with np.errstate(all="ignore"):
        radius, variances, notes = _variance(model.family, process, given_regimes)
        moments = [_moment(process, order, radius, linear) for order in ORDERS]
        one_lag = not process.parallel and max(model.arch, model.garch) <= 1
        exponent = lyapunov_exponent(process) if linear and one_lag else math.nan

    if model.transition_regressors:
        notes.append("The transitions vary. These figures use p, which holds at regressors of 0.")
    exact = not notes
    if all(recursion.integrated for recursion in process.recursions):
        notes.append(
            "The variance is integrated: a shock never fades, and no fit is bound to let it."
        )
    if model.variance_regressors:
        notes.append("The variance and the moments' values depend on how the regressors vary.")
        variances, moments = None, [moment | {"value": None} for moment in moments]
    by_regime = np.full(model.regimes, np.nan)
    by_regime[process.regimes] = np.nan if variances is None else variances
    # Without an exponent, a finite variance is still enough for strict stationarity.
    implied = True if given_regimes and exact and radius < 1 else None
    return {
        "spectral_radius": finite(radius),
        "covariance_stationary": radius < 1,
        "exact": exact,
        "variance": None if variances is None else finite(process.probabilities @ variances),
        "regime_variances": [finite(value) for value in by_regime],
        **chain_figures(layout.group(theta, "p")),
        "lyapunov_exponent": finite(exponent),
        "strictly_stationary": implied if math.isnan(exponent) else bool(exponent < 0),
        "moments": moments,
        "notes": notes,
    }


def _variance(
    name: str, process: Process, given_regimes: bool
) -> tuple[float, Floats | None, list[str]]:
    """The spectral radius, E[e² | regime], and why they are not exact, if they are not."""
    if all(recursion.integrated for recursion in process.recursions):
        return 1.0, None, []
    if given_regimes and process.power not in (None, 1) and (moment := even_moment(process, 2)):
        return *moment, []
    radius, levels = second_moment(process)
    if all(recursion.linear_in_variance for recursion in process.recursions):
        variances = None if levels is None else levels * process.factor
        if given_regimes or name in _LINEAR_IN_THE_MEAN:
            return radius, variances, []
        return radius, variances, [f"{name} has no closed form. These figures are klaassen's."]
    logs = [k for k, recursion in enumerate(process.recursions) if recursion.power == 0]
    if not logs:
        note = "The variance has no closed form here. The radius is that of a like GARCH."
        return radius, None, [note]
    roots = [companion_radius(process.beta[:, k, None, None]) for k in logs]
    note = (
        "For egarch the radius is the largest root of a regime's log variance. Below one that is "
        "stable, but the variance has no closed form, and under student errors it is infinite."
    )
    return max(radius, *roots), None, [note]


def _moment(process: Process, order: int, second: float, linear: bool) -> dict[str, Any]:
    moment = even_moment(process, order) if linear else None
    if moment is None:
        limits = [distribution.base.moment_limit() for distribution in process.distributions]
        ruled_out = min(limits) <= order or (linear and second >= 1)
        exists = False if ruled_out else None
        return {"order": order, "spectral_radius": None, "exists": exists, "value": None}
    radius, values = moment
    value = None if values is None else finite(process.probabilities @ values)
    return {"order": order, "spectral_radius": finite(radius), "exists": radius < 1, "value": value}
