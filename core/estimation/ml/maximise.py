"""Maximum likelihood, by quasi-Newton ascent or by EM, and what is reported of an optimum."""

from typing import Any

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.errors import InputError, Notice
from core.estimation.ml.em import expectation_maximisation
from core.estimation.ml.search import SAME_OPTIMUM, Search
from core.estimation.ml.standard_errors import robust_errors
from core.estimation.posterior.bfgs import Climbers, climb
from core.estimation.posterior.results import Estimate, Method
from core.estimation.posterior.target import Target
from core.model.filtering import TOLERANCE, likelihood_error

_RIVAL = 2.0  # an optimum this close in log likelihood fits about as well
_UNFINISHED = 0.005  # the expected gain past which an ascent has not converged
_SPIKES = (
    "The likelihood has higher spikes, where the egarch filter is not invertible. They were passed "
    "over for the highest smooth maximum. A prior that keeps alpha above 0 removes most of them."
)


def maximise(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    search = Search(target, rng, Span(control, 0.0, 0.7))
    details: dict[str, Any] = {"optimiser": "em" if method.type == "em" else "bfgs"}
    if method.type == "em" and method.start is not None:
        found = search.climbers_at(method.start.mean(axis=0, keepdims=True))
        climb(search.chart, search.objective, found, 1e-4, 0.0, 0)
        found = found if np.isfinite(found.value[0]) else search.explore(None)
    else:
        found = search.explore(method.start)
    if not np.isfinite(found.value[0]):
        raise InputError(
            ("model",),
            "The likelihood overflows at every start. Check that the fixed values and the bounds "
            "suit the unit of the data.",
        )
    control.checkpoint(0.7, "maximising")
    if method.type == "em":
        best, history = expectation_maximisation(search, found.best(1), Span(control, 0.7, 0.9))
        details["log_likelihoods"] = history
    else:
        best = search.polish(found)

    control.checkpoint(0.9, "computing standard errors")
    chart = search.chart
    theta = target.relabel(chart.theta(best.w[:1])[0])
    w = chart.from_z(target.space.encode(theta))[0]
    errors = robust_errors(chart, w, search.resolution)
    error = likelihood_error(target.filter, theta, search.resolution, control)
    if len(target.filter.resolutions) > 1:  # the search scored its optima at another resolution
        found.value += best.value[0] - found.value[0]
    rivals = _rivals(search, best.joined(found), best.value[0])
    bounds = _bounds(search, w)
    finished = bool(best.remaining[0] < _UNFINISHED)
    details |= {
        "starts": search.starts,
        "starts_at_optimum": max(int((found.value > best.value[0] - SAME_OPTIMUM).sum()), 1),
        "likelihood_evaluations": target.evaluations,
        "resolution": search.resolution,
        "rival_optima": rivals,
        "binding_bounds": bounds,
    }
    warnings = _notices(finished, errors is None, bounds, rivals, best.value[0])
    if search.highest_spike > best.value[0] + SAME_OPTIMUM:
        warnings.append(Notice("spikes_ignored", _SPIKES))
    values = target.layout.report(theta)[0]
    return Estimate(
        theta=theta[0],
        resolution=search.resolution,
        converged=finished and error <= TOLERANCE,
        parameters={
            name: {
                "estimate": float(values[j]),
                "sd": None if errors is None or np.isnan(errors[j]) else float(errors[j]),
                **dict.fromkeys(("quantiles", "mcse", "ess_bulk", "ess_tail", "r_hat")),
            }
            for j, name in enumerate(target.layout.names)
        },
        details=details,
        warnings=warnings,
        likelihood_error=error,
    )


def _rivals(search: Search, found: Climbers, top: float) -> list[dict[str, Any]]:
    found = found.take(np.flatnonzero(found.remaining < _UNFINISHED)).best(len(found.w))
    apart = np.diff(found.value, prepend=top) < -2.5 * SAME_OPTIMUM
    found = found.take(np.flatnonzero(apart & (found.value > top - 5 * _RIVAL))[:5])
    if not len(found.w):
        return []
    layout = search.target.layout
    values = layout.report(search.target.relabel(search.chart.theta(found.w)[0]))
    return [
        {"log_likelihood": float(value), "parameters": dict(zip(layout.names, row, strict=True))}
        for value, row in zip(found.value, values.tolist(), strict=True)
    ]


def _bounds(search: Search, w: Floats) -> list[str]:
    """The names on a bound, and each joint constraint whose edge is within a hair."""
    chart = search.chart
    names = [search.target.space.scalars[j].name for j in np.flatnonzero(chart.binding(w))]
    axes = np.eye(len(w))[~chart.binding(w)]
    theta = chart.theta(np.vstack([w, w + 3e-5 * axes, w - 3e-5 * axes]))[0]
    edges = {
        "stationarity": search.target.family.region(theta)[0],
        "the least variance": np.atleast_1d(chart.floor.margin(theta)),
    }
    return names + [name for name, margins in edges.items() if margins.min() < margins[0] / 2]


def _notices(
    finished: bool, singular: bool, bounds: list[str], rivals: list[dict[str, Any]], top: float
) -> list[Notice]:
    close = [rival for rival in rivals if rival["log_likelihood"] > top - _RIVAL]
    messages = {
        "not_converged": not finished
        and "The optimiser stopped while the likelihood was still rising, so do not rely on these "
        "figures. Use fewer regimes, share or fix parameters, or use mcmc.",
        "singular_hessian": singular
        and "The Hessian is singular at the optimum: the data do not determine every parameter, "
        "so the standard errors are null. Use fewer regimes or lags, or use mcmc.",
        "bound_binds": bounds
        and f"The optimum lies on the bound of {', '.join(bounds)}. A parameter on a bound has no "
        "standard error, and those of the others are conditional on it.",
        "rival_optima": close
        and f"Other optima fit almost as well: the next is {top - close[0]['log_likelihood']:.2f} "
        "lower in log likelihood. diagnostics.estimator lists them; mcmc averages over them.",
    }
    return [Notice(code, text) for code, text in messages.items() if isinstance(text, str)]
