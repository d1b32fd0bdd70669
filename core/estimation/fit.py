"""Fitting a model: the checks before, the choice of estimator, and what every fit reports."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Control, Span
from core.compute.parallel import ordered_map
from core.errors import InputError, WarningMessage, offered
from core.estimation.binding import binding_bounds
from core.estimation.gibbs import SAMPLERS
from core.estimation.mcmc.evidence import evidence_of_draws
from core.estimation.mcmc.sampler import sample_posterior
from core.estimation.ml.bounds import bounds_as_prior
from core.estimation.ml.maximise import maximise
from core.estimation.posterior.results import Estimate, Fit, Method
from core.estimation.posterior.target import Target
from core.estimation.prior_conflict import prior_conflicts
from core.estimation.warnings import miscalibrated, unrepresentative, weakly_identified
from core.model.data import Data
from core.model.family import Family
from core.model.filtering import TOLERANCE, error_warnings, refuse_overflow, run_filter
from core.model.priors import resolve_prior
from core.model.scale import Scale
from core.model.terms import Prior

Estimator = Callable[[Target, Control], Estimate]

SAMPLE_SIZE = 128  # posterior draws behind the series, and behind filters and simulations
_LEAST_OBSERVATIONS, _OBSERVATIONS_PER_PARAMETER = 30, 3  # with fewer, no estimator is of any use
_SD_RANGE = (1e-12, 1e12)  # beyond it, products of variances leave the range of a float
_STATIONARITY_DRAWS = 8192  # give the probability of stationarity to about 0.01
_ESTIMATED = 0.9  # the progress reported when the estimator ends
_MOST_REMEMBERED = 1000  # models that passed `check_fit`, which bounds the memory
_PASSED: set[str] = set()


def check_fit(family: Family, data: Data, prior: Mapping[str, Prior], method: Method) -> None:
    """Raise InputError for whatever can be known to go wrong before the fit starts."""
    # Default priors scale with the data, so a model that has passed with them will again.
    model = family.model
    scale_free = not (prior or model.fixed or model.regressors)
    unscaled = replace(model, presample_mean=None, presample_variance=None)
    key = repr((unscaled, method.type, method.sampler))
    if scale_free and key in _PASSED:
        return _check_series(family, data)
    with np.errstate(all="ignore"):
        target, _ = prepare(family, data, prior, method, Control())
        target.draw_prior(32, np.random.default_rng(0))
    if scale_free and len(_PASSED) < _MOST_REMEMBERED:
        _PASSED.add(key)


def fit(
    family: Family,
    data: Data,
    prior: Mapping[str, Prior],
    method: Method,
    seed: int,
    control: Control,
    estimator: Estimator | None = None,
) -> Fit:
    """Estimate the model by `method`. The same seed gives the same result with any threads.

    An `estimator` takes the place of the method's own search, as an update does.
    """
    # Searches wander through overflowing vectors, which every kernel answers with -inf.
    with np.errstate(all="ignore"):
        control = Span(control, 0.0, 1.0)
        control.checkpoint(0.0, "starting")
        target, warnings = prepare(family, data, prior, method, control)
        estimator = estimator or partial(_estimate, method, seed)
        estimate = estimator(target, Span(control, 0.0, _ESTIMATED))
        control.checkpoint(_ESTIMATED, "summarising")
        return _complete(target, method, estimate, warnings, Span(control, _ESTIMATED, 1.0))


def prepare(
    family: Family, data: Data, prior: Mapping[str, Prior], method: Method, control: Control
) -> tuple[Target, list[WarningMessage]]:
    offered(method.type, ["mcmc", "ml", "em"], ("method", "type"), "The method")
    offered(method.sampler, ["auto", *SAMPLERS], ("method", "sampler"), "The sampler")
    _check_series(family, data)
    family.check_identified()
    resolve_prior(family.layout, data, prior)
    asked = family.layout
    family, warnings = family.for_fit(data)
    settled = set(asked.names) - set(family.layout.names)
    prior = {
        name: value
        for name, value in prior.items()
        if name == "p" or not settled & {p.name for p in asked.lookup(name, ("prior",))}
    }
    if method.type == "mcmc":
        target = Target(family, data, resolve_prior(family.layout, data, prior), control)
        if method.sampler != "auto":
            SAMPLERS[method.sampler].check(family, target.space.prior)
        return target, warnings
    target = Target(family, data, bounds_as_prior(family, data, prior), control, sampled=False)
    if method.type == "em" and not target.filter.has_expectation:
        raise InputError(
            ("method", "type"),
            "EM needs a closed filter with a true likelihood, which this model lacks. Use ml or "
            "mcmc, or a family such as haas or klaassen, or an approximation in model.likelihood.",
        )
    if prior or family.model.default_prior:
        message = f"{method.type} uses only the bounds of the prior, not its density."
        warnings = [*warnings, WarningMessage("prior_as_bounds", message)]
    return target, warnings


def _check_series(family: Family, data: Data) -> None:
    free = len(family.layout.names)
    least = max(_LEAST_OBSERVATIONS, _OBSERVATIONS_PER_PARAMETER * free) if free else 2
    if len(data) < least:
        raise InputError(
            ("data",),
            f"{len(data)} observations are too few to fit {free} parameters. Send at least "
            f"{least}; several hundred are needed to tell regimes apart.",
        )
    sd = float(data.returns.std())
    if sd <= 1e-10 * abs(float(data.returns.mean())):
        raise InputError(("data",), "The series is constant. Send returns that vary.")
    if not _SD_RANGE[0] < sd < _SD_RANGE[1]:
        raise InputError(
            ("data",), f"The returns have an sd of {sd:.3g}. Rescale them, to percent for example."
        )


def _estimate(method: Method, seed: int, target: Target, control: Control) -> Estimate:
    rng = np.random.default_rng(seed)
    if target.space.dimension == 0:
        draws = np.empty((method.chains, method.draws or 1, 0)) if method.type == "mcmc" else None
        return Estimate(target.layout.template, target.filter.reference, True, {}, draws)
    if method.type != "mcmc":
        return maximise(target, method, rng, control)
    if method.sampler == "auto":
        return sample_posterior(target, method, rng, control)
    estimate = SAMPLERS[method.sampler].sample(
        target.family, target.data, target.space, method, seed, control
    )
    assert estimate.draws is not None
    theta = target.layout.assemble(estimate.draws)
    pooled = theta.reshape(-1, *theta.shape[2:])
    resolution, error = target.accurate_resolution(pooled, target.filter.resolutions[0])
    criteria = evidence_of_draws(target, theta, resolution, rng)
    return replace(estimate, resolution=resolution, likelihood_error=error, criteria=criteria)


def _complete(
    target: Target,
    method: Method,
    estimate: Estimate,
    warnings: list[WarningMessage],
    control: Control,
) -> Fit:
    family, data = target.family, target.data
    size, point = target.space.dimension, estimate.theta[None]
    stationarity = family.stationarity(estimate.theta)
    if estimate.draws is None or size == 0:
        filtered = run_filter(family, data, point, target.filter.reference, control)
        sample, resolution, trace = point, filtered.resolution, filtered.trace
        log_likelihood, error = filtered.log_likelihood, filtered.likelihood_error
    else:
        theta = target.layout.assemble(estimate.draws.reshape(-1, len(target.layout.names)))
        sample, resolution = _spread(theta), estimate.resolution
        tasks: list[Callable[[], Any]] = [
            lambda: target.filter.trace(sample, resolution, control),
            lambda: _at_estimate(target, point, resolution),
        ]
        trace, (log_likelihood, error) = ordered_map(lambda task: task(), tasks, control)
        refuse_overflow(trace)
        stationarity["probability"] = float(
            np.mean(family.covariance_stationary(theta[:_STATIONARITY_DRAWS]))
        )
        warnings = warnings + binding_bounds(target, theta, stationarity.get("spectral_radius"))
        warnings += prior_conflicts(target, estimate.theta, trace.pit)
    if estimate.smoothed is not None:
        trace = replace(trace, smoothed=estimate.smoothed)
    error = max(error, estimate.likelihood_error)

    criteria = dict.fromkeys(("aic", "bic", "dic", "log_evidence", "log_evidence_se"))
    criteria |= estimate.criteria
    criteria["aic"] = 2 * size - 2 * log_likelihood
    criteria["bic"] = size * math.log(len(data)) - 2 * log_likelihood
    if (deviance := criteria.pop("mean_deviance", None)) is not None:
        criteria["dic"] = 2 * deviance + 2 * log_likelihood
        warnings = warnings + unrepresentative(log_likelihood, deviance, size)
    if method.type == "mcmc" and size == 0:
        criteria |= {"dic": -2 * log_likelihood, "log_evidence": log_likelihood}
        criteria["log_evidence_se"] = 0.0
    noise = Scale(family.model, data).total_variance
    white_noise = -len(data) * (math.log(2 * math.pi * noise) + 1) / 2
    gain = None if target.filter.quasi else float(trace.log_density.sum()) - white_noise
    warnings = [*estimate.warnings, *error_warnings(error), *warnings]
    warnings += target.filter.warnings(sample)
    informed = method.type == "mcmc" and bool(family.model.default_prior)
    return Fit(
        estimate=estimate,
        model=family.model.to_dict(),
        prior=dict(target.space.prior) if method.type == "mcmc" else None,
        names=target.layout.names,
        sample=sample,
        resolution=resolution,
        trace=trace,
        log_likelihood=log_likelihood,
        likelihood_error=error,
        quasi=target.filter.quasi,
        criteria=criteria,
        stationarity=stationarity,
        converged=estimate.converged and error <= TOLERANCE,
        warnings=warnings
        + weakly_identified(trace, size, gain, informed)
        + miscalibrated(trace.pit),
    )


def _spread(theta: Floats) -> Floats:
    """Evenly spaced draws, in an order whose every beginning is evenly spaced too."""
    count = min(len(theta), SAMPLE_SIZE)
    order = np.argsort(np.argsort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1))
    return theta[order * len(theta) // count]


def _at_estimate(target: Target, point: Floats, resolution: str) -> tuple[float, float]:
    """The log likelihood by the reference filter, and its gap to an independent second one."""
    value = target.log_likelihood(point, target.filter.reference, fast=False)[0]
    error = 0.0
    for finer in (target.filter.finer(resolution), target.filter.finer(target.filter.reference)):
        if finer is not None and finer != target.filter.reference:
            error = abs(target.log_likelihood(point, finer, fast=False)[0] - value)
            if error < TOLERANCE / 5:
                break
    return float(value), float(error)
