"""Maximum likelihood, by quasi-Newton ascent or by EM, and what is reported of an optimum.

`search.py` runs BFGS from the points of `starts.py`, in the coordinates of `reparameterisation.py`
and within `bounds.py`. BFGS or `em.py` then finishes the best, and `standard_errors.py` follows.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.errors import InputError, WarningMessage
from core.estimation.ml.em import expectation_maximisation
from core.estimation.ml.search import SAME_OPTIMUM, UNFINISHED, Search
from core.estimation.ml.standard_errors import robust_errors
from core.estimation.posterior.bfgs import Runs
from core.estimation.posterior.results import Estimate, Method
from core.estimation.posterior.target import Target
from core.model.filtering import TOLERANCE, likelihood_error

_RIVAL = 2.0  # an optimum this close in log likelihood fits about as well
# Up to so many other optima are listed, down to this far below the best, if they are this distinct.
_MOST_LISTED, _LISTED_RANGE, _DISTINCT = 5, 5 * _RIVAL, 2.5 * SAME_OPTIMUM
_EDGE_PROBE = 3e-5  # in w. A constraint binds if a step of this size halves its margin
_SEARCHED, _MAXIMISED = 0.7, 0.9  # the progress reported by then: typical shares of the time
_SPIKES = (
    "The likelihood has higher spikes, where the egarch filter is not invertible. They were passed "
    "over for the highest smooth maximum. A prior that keeps alpha above 0 removes most of them."
)


def maximise(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    """The vector with the highest likelihood within the bounds of `target`, and its errors."""
    search = Search(target, rng, Span(control, 0.0, _SEARCHED))
    details: dict[str, Any] = {"optimiser": "em" if method.type == "em" else "bfgs"}
    if method.type == "em" and method.start is not None:
        runs = search.evaluated(search.runs_at(method.start.mean(axis=0, keepdims=True)))
        runs = runs if np.isfinite(runs.value[0]) else search.explore(None)
    else:
        runs = search.explore(method.start)
    if not np.isfinite(runs.value[0]):
        raise InputError(
            ("model",),
            "The likelihood overflows at every start. Check that the fixed values and the bounds "
            "suit the unit of the data.",
        )
    control.checkpoint(_SEARCHED, "maximising")
    if method.type == "em":
        best, history = expectation_maximisation(
            search, runs.best(1), Span(control, _SEARCHED, _MAXIMISED)
        )
        details["log_likelihoods"] = history
    else:
        best = search.finish(runs)

    control.checkpoint(_MAXIMISED, "computing standard errors")
    coordinates = search.coordinates
    theta = target.relabel(coordinates.decode(best.w[:1])[0])
    w = coordinates.from_z(target.space.encode(theta))[0]
    errors = robust_errors(coordinates, w, search.resolution)
    error = likelihood_error(target.filter, theta, search.resolution, control)
    if len(target.filter.resolutions) > 1:  # the search scored its optima at another resolution
        runs.value += best.value[0] - runs.value[0]
    rivals = _rivals(search, best.joined(runs), best.value[0])
    bounds = _bounds(search, w)
    finished = bool(best.expected_gain[0] < UNFINISHED)
    details |= {
        "starts": search.starts,
        "starts_at_optimum": max(int((runs.value > best.value[0] - SAME_OPTIMUM).sum()), 1),
        "likelihood_evaluations": target.evaluations,
        "resolution": search.resolution,
        "rival_optima": rivals,
        "binding_bounds": bounds,
    }
    warnings = _warnings(finished, errors is None, bounds, rivals, best.value[0])
    if search.highest_spike > best.value[0] + SAME_OPTIMUM:
        warnings.append(WarningMessage("spikes_ignored", _SPIKES))
    values = target.layout.report(theta)[0]
    return Estimate(
        theta=theta[0],
        resolution=search.resolution,
        converged=finished and error <= TOLERANCE,
        parameters={
            name: {
                "estimate": float(values[j]),
                "sd": None if errors is None or np.isnan(errors[j]) else float(errors[j]),
                **dict.fromkeys(("quantiles", "mcse", "sd_mcse", "ess_bulk", "ess_tail", "r_hat")),
            }
            for j, name in enumerate(target.layout.names)
        },
        details=details,
        warnings=warnings,
        likelihood_error=error,
    )


def _rivals(search: Search, runs: Runs, top: float) -> list[dict[str, Any]]:
    runs = runs.take(np.flatnonzero(runs.expected_gain < UNFINISHED)).best(len(runs.w))
    apart = np.diff(runs.value, prepend=top) < -_DISTINCT
    runs = runs.take(np.flatnonzero(apart & (runs.value > top - _LISTED_RANGE))[:_MOST_LISTED])
    if not len(runs.w):
        return []
    layout = search.target.layout
    values = layout.report(search.target.relabel(search.coordinates.decode(runs.w)[0]))
    return [
        {"log_likelihood": float(value), "parameters": dict(zip(layout.names, row, strict=True))}
        for value, row in zip(runs.value, values.tolist(), strict=True)
    ]


def _bounds(search: Search, w: Floats) -> list[str]:
    """The names on a bound, and each joint constraint whose edge the optimum lies on."""
    coordinates = search.coordinates
    names = [search.target.space.scalars[j].name for j in np.flatnonzero(coordinates.binding(w))]
    axes = np.eye(len(w))[~coordinates.binding(w)]
    theta = coordinates.decode(np.vstack([w, w + _EDGE_PROBE * axes, w - _EDGE_PROBE * axes]))[0]
    edges = {
        "stationarity": search.target.family.region(theta)[0],
        "the least variance": np.atleast_1d(coordinates.floor.margin(theta)),
    }
    return names + [name for name, margins in edges.items() if margins.min() < margins[0] / 2]


def _warnings(
    finished: bool, singular: bool, bounds: list[str], rivals: list[dict[str, Any]], top: float
) -> list[WarningMessage]:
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
    return [WarningMessage(code, text) for code, text in messages.items() if isinstance(text, str)]
