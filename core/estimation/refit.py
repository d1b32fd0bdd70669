"""Fitting again: an update of an earlier fit where that is sound, and otherwise a full fit."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.control import Control, Span
from core.estimation.fit import fit
from core.estimation.mcmc.sampler import sample_posterior
from core.estimation.ml.maximise import maximise
from core.estimation.ml.search import SAME_OPTIMUM
from core.estimation.posterior.convergence import Mixing, summarise
from core.estimation.posterior.results import Estimate, Fit, Method
from core.estimation.posterior.target import Target
from core.estimation.update.earlier import CannotUpdateError, Earlier, History, Reason
from core.estimation.update.eligibility import next_history
from core.estimation.update.optimum import update_optimum
from core.estimation.update.posterior import update_posterior
from core.estimation.update.rounding import rounded
from core.estimation.update.size import WantedEss
from core.families import build
from core.model.data import Data
from core.model.family import Family
from core.model.terms import Prior

_ATTEMPTED = 0.1  # the progress that an update reports at most, since a full fit may yet follow
# The earlier optimum says nothing of other data, and may lie outside other bounds.
_UNRELATED = (Reason.OTHER_MODEL, Reason.OTHER_PRIOR, Reason.OTHER_DATA, Reason.OTHER_METHOD)


class Refitted(NamedTuple):
    fit: Fit
    as_earlier: Earlier  # the same fit, for the next one to start from

    @property
    def updated(self) -> bool:
        return self.as_earlier.history.updates > 0


def refit(
    family: Family,
    data: Data,
    prior: Mapping[str, Prior],
    method: Method,
    seed: int,
    control: Control,
    earlier: Earlier | None,
    wanted_ess: WantedEss | None = None,
) -> Refitted:
    """As `fit`, from `earlier` if there is one. The estimate's details say which way it went.

    `wanted_ess` may ask an update for more effective draws than `method` does.
    """
    reason = None
    if earlier is None:
        fitted = fit(family, data, prior, method, seed, control)
        result = Refitted(fitted, _as_earlier(fitted, data, prior, method))
    else:
        try:
            result = _update(family, data, prior, method, seed, control, earlier, wanted_ess)
        except CannotUpdateError as refusal:
            reason, span = refusal.reason, Span(control, _ATTEMPTED, 1.0)
            fitted = _full_fit(family, data, prior, method, seed, span, earlier, reason)
            result = Refitted(fitted, _as_earlier(fitted, data, prior, method))
    details = result.fit.estimate.details | {
        "updated": result.updated,
        "full_fit_reason": reason and reason.value,
        "updates_since_search": result.as_earlier.history.updates,
    }
    estimate = replace(result.fit.estimate, details=details)
    return result._replace(fit=replace(result.fit, estimate=estimate))


def _update(
    family: Family,
    data: Data,
    prior: Mapping[str, Prior],
    method: Method,
    seed: int,
    control: Control,
    earlier: Earlier,
    wanted_ess: WantedEss | None,
) -> Refitted:
    carried: dict[str, Any] = {}  # what the next update needs beyond the fit

    def estimator(target: Target, control: Control) -> Estimate:
        history = next_history(earlier, target, prior, method)
        # A schedule may keep one seed, and a move is not valid with the numbers of an earlier one.
        rng = np.random.default_rng([seed, history.updates, zlib.crc32(data.returns.tobytes())])
        span = Span(control, 0.0, _ATTEMPTED)
        if method.type != "mcmc":
            estimate, history = update_optimum(earlier, history, target, method, rng, span)
            carried.update(history=history)
            return estimate
        new = update_posterior(earlier, history, target, method, wanted_ess, rng, span)
        carried.update(history=new.history, values=new.values, weights=new.weights)
        return new.estimate

    fitted = fit(family, data, prior, method, seed, control, estimator)
    return Refitted(fitted, replace(_as_earlier(fitted, data, prior, method), **carried))


def _full_fit(
    family: Family,
    data: Data,
    prior: Mapping[str, Prior],
    method: Method,
    seed: int,
    control: Control,
    earlier: Earlier,
    reason: Reason,
) -> Fit:
    """A search from nothing, which still takes care not to lose a mode that `earlier` had found."""
    start = _earlier_vectors(earlier, family)
    if method.type == "mcmc":
        if reason is not Reason.OTHER_DATA and start is not None:
            method = replace(method, start=start)
        estimator = None if reason in _UNRELATED else partial(_search_and_round, method, seed)
        return fit(family, data, prior, method, seed, control, estimator)
    estimator = None if reason in _UNRELATED else partial(_search_and_climb, method, seed, start)
    return fit(family, data, prior, method, seed, control, estimator)


def _search_and_round(method: Method, seed: int, target: Target, control: Control) -> Estimate:
    """With the draws rounded as an update's are, or one night would take the room of seven."""
    estimate = sample_posterior(target, method, np.random.default_rng(seed), control)
    assert estimate.draws is not None
    layout, shape = target.layout, estimate.draws.shape
    theta = rounded(target, layout.assemble(estimate.draws.reshape(-1, shape[2])))
    draws = layout.report(theta).reshape(shape)
    # The diagnostics stay those that the verdict was reached by.
    columns = ([one[key] for one in estimate.parameters.values()] for key in Mixing._fields)
    mixing = Mixing(*(np.array(column, dtype=float) for column in columns))
    parameters = summarise(layout.names, draws, mixing)
    return replace(estimate, theta=theta.mean(axis=0), draws=draws, parameters=parameters)


def _search_and_climb(
    method: Method, seed: int, start: Floats | None, target: Target, control: Control
) -> Estimate:
    """The higher of the search's optimum and the one nearest to `start`."""
    rng = np.random.default_rng(seed)
    best = maximise(target, replace(method, start=None), rng, control)
    climbed = maximise(target, replace(method, start=start), rng, Span(control, 1.0, 1.0))
    ends, resolution = np.array([best.theta, climbed.theta]), target.filter.reference
    gain = np.diff(target.log_likelihood(ends, resolution, fast=False))[0]
    return climbed if climbed.converged and gain > SAME_OPTIMUM else best


def _earlier_vectors(earlier: Earlier, family: Family) -> Floats | None:
    """(N, rows, K), or None if the two models' parameters differ. They may differ in family, and
    in what they fix."""
    values = earlier.values
    if earlier.weights is not None:
        values = np.repeat(values, earlier.weights.copies, axis=0)
    known = {**build(earlier.model).layout.fixed, **dict(zip(earlier.names, values.T, strict=True))}
    if known.keys() != {parameter.name for parameter in family.layout.parameters}:
        return None
    start = np.empty((len(values), len(family.layout.names)))
    for index, name in enumerate(family.layout.names):
        start[:, index] = known[name]
    return family.layout.assemble(start)


def _as_earlier(fitted: Fit, data: Data, prior: Mapping[str, Prior], method: Method) -> Earlier:
    return Earlier(
        model=fitted.model,
        data=data,
        given_prior=prior,
        prior=fitted.prior,
        sampler=method.sampler if method.type == "mcmc" else None,
        names=fitted.names,
        values=_values(fitted.estimate, fitted.names),
        resolution=fitted.resolution,
        converged=fitted.converged,
        log_evidence=fitted.criteria["log_evidence"],
        log_evidence_se=fitted.criteria["log_evidence_se"],
        history=History(),
    )


def _values(estimate: Estimate, names: list[str]) -> Floats:
    """(N, len(names)): the draws, or the optimum."""
    if estimate.draws is None or not names:
        return np.array([[estimate.parameters[name]["estimate"] for name in names]])
    return estimate.draws.reshape(-1, len(names))
