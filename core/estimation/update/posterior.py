"""Updating a posterior by reweighting, resampling and moving its draws (Chopin, 2002).

Each particle's weight is multiplied by

    prior'(θ) likelihood(y' | θ) / (prior(θ) likelihood(y | θ)),

with both likelihoods run over their whole windows. One ratio therefore covers days that were
added, dropped or revised, and the default priors and pre-sample values that move with them. Its
mean is the ratio of the two evidences. The result's draws are resampled by the weights and must
meet the sampler's rule. Where they do not, they are moved until they do, and the weights start
again from one.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Floats, Ints
from core.compute.control import Control, Span
from core.errors import WarningMessage
from core.estimation.mcmc.metropolis import STEP_SIZES, Acceptance
from core.estimation.posterior import convergence
from core.estimation.posterior.monte_carlo_error import error_of_mean
from core.estimation.posterior.results import Estimate, Method
from core.estimation.posterior.target import Target
from core.estimation.update.earlier import CannotUpdateError, Earlier, History, Reason, Weights
from core.estimation.update.eligibility import LEAST_ESS_SHARE
from core.estimation.update.move import MOST_ROUNDS, STEPS_PER_ROUND, move
from core.estimation.update.prior_change import prior_change
from core.estimation.update.rounding import rounded
from core.estimation.update.size import Size, WantedEss, size_of_update
from core.estimation.update.weights import ess_share, pareto_shape, systematic_copies
from core.families import build
from core.model.filtering import TOLERANCE

_FEWEST_PARTICLES = 20  # for the weights' tail to be judged
_FEWEST_TO_MOVE = 800  # half of them must be enough to fit a proposal to
# Draws that cannot be moved are only reweighted while they keep this share of their effective size.
_LEAST_UNMOVED_SHARE = 0.8
# The weights' tail is heavy past Vehtari et al.'s shape. As a shape has no scale, a weight must
# also reach this many times the mean. Heavy weights have collapsed below this share of the ESS.
_HEAVY_SHAPE, _HEAVY_WEIGHT, _LEAST_HEAVY_SHARE = 0.7, 3.0, 0.5
_QUIET_SHARE = 0.5  # of the effective size since the search; a month of ordinary days keeps more
_MOST_UNCOVERED_MASS = 0.02  # which would shift a mean by about 0.05 sd
# A move aims at this shortfall, so that tomorrow needs none. After so many steps, 1 will do.
_AIMED_SHORTFALL, _PATIENT_STEPS = 0.7, 16
_OFFSET_STEP = 2.0**-12  # of a stored log weight: below the noise of a single-precision likelihood
_REWEIGHTED = 0.2  # the progress reported by then
_REMEDY = "Leave method.draws out, to run until they converge."
_INHERITED = "They were updated from a fit that had not converged."


@dataclass(frozen=True)
class UpdatedPosterior:
    """An estimate, and what the next update needs beyond it."""

    estimate: Estimate
    values: Floats  # (M, len(names)) of the particles
    weights: Weights
    history: History


@dataclass(frozen=True)
class _Particles:
    theta: Floats  # (M, rows, K)
    log_likelihood: Floats  # (M,)
    log_weights: Floats  # (M,) whose exponentials have a mean of one
    copies: Ints  # (M,) among the draws
    steps: int = 0  # that each has moved
    acceptance: Acceptance = field(default_factory=Acceptance)

    def draws(self, target: Target, chains: int) -> Floats:
        """(chains, draws, len(names))."""
        values = np.repeat(target.layout.report(self.theta), self.copies, axis=0)
        return values.reshape(chains, -1, values.shape[1])


def update_posterior(
    earlier: Earlier,
    history: History,
    target: Target,
    method: Method,
    wanted_ess: WantedEss | None,
    rng: Generator,
    control: Control,
) -> UpdatedPosterior:
    """The posterior of `target` from that of `earlier`. Raises CannotUpdateError if it is too far.

    `history` is the update's own, as `next_history` gives it.
    """
    control.checkpoint(0.0, "reweighting")
    resolution = _resolution(earlier, target)
    size = size_of_update(earlier, target, method, resolution, wanted_ess)
    old = _earlier_target(earlier, target)
    theta, log_offsets = _earlier_particles(earlier, old, size.draws)

    change = prior_change(old, target, theta)
    log_offsets = log_offsets + change.log_ratios
    wanted = np.isfinite(log_offsets)
    if not wanted.any():
        raise CannotUpdateError(Reason.BOUNDS_MOVED)
    resolution, error = target.accurate_resolution(theta[wanted], resolution)
    log_likelihood = target.log_likelihood(theta, resolution, wanted)
    log_weights = np.where(wanted, log_offsets + log_likelihood, -np.inf)
    log_ratio = float(special.logsumexp(log_weights)) - math.log(len(theta))  # of the evidences
    weights = np.exp(log_weights - log_ratio)

    share, shape = ess_share(weights), pareto_shape(weights)
    heavy = (shape or 0.0) > _HEAVY_SHAPE and weights.max() > _HEAVY_WEIGHT
    since_search = share * history.ess_share
    if not since_search >= LEAST_ESS_SHARE or (heavy and share < _LEAST_HEAVY_SHARE):
        raise CannotUpdateError(Reason.WEIGHTS_COLLAPSED)
    uncovered = history.uncovered_mass + float(np.mean(weights * change.near_widened_bound))
    if uncovered > _MOST_UNCOVERED_MASS:
        raise CannotUpdateError(Reason.BOUNDS_MOVED)
    carried_se = math.hypot(history.evidence_se or earlier.log_evidence_se or 0.0, change.error)
    evidence_se = math.hypot(carried_se, error_of_mean(weights))
    may_lag = since_search < _QUIET_SHARE
    history = replace(history, uncovered_mass=uncovered, evidence_se=carried_se, may_lag=may_lag)

    copies = systematic_copies(weights, size.draws, rng)
    particles = _Particles(theta, log_likelihood, log_weights - log_ratio, copies)
    mixing = _mixing(particles.draws(target, method.chains))
    if not earlier.converged or size.draws < _FEWEST_TO_MOVE:
        if heavy or share < _LEAST_UNMOVED_SHARE or len(theta) < size.draws:
            raise CannotUpdateError(Reason.TOO_FEW_DRAWS)
    elif heavy or size.shortfall(mixing) > 1:
        span = Span(control, _REWEIGHTED, 1.0)
        particles, mixing = _moved(particles, target, method.chains, size, resolution, rng, span)
        history = replace(history, ess_share=history.ess_share * share, evidence_se=evidence_se)

    estimate = _estimate(particles, mixing, target, method, resolution, error, earlier.converged)
    criteria = dict(estimate.criteria)
    if earlier.log_evidence is not None:
        criteria |= {"log_evidence": earlier.log_evidence + log_ratio}
        criteria |= {"log_evidence_se": evidence_se}
    details = estimate.details | {"weight_ess_share": share, "pareto_k": shape}
    warnings = estimate.warnings + [_lag_warning(since_search)] * may_lag
    return UpdatedPosterior(
        replace(estimate, criteria=criteria, details=details, warnings=warnings),
        target.layout.report(particles.theta),
        _weights(particles),
        history,
    )


def _lag_warning(share: float) -> WarningMessage:
    message = (
        "The posterior has moved far since the last full search, as it does in a crash: the "
        f"weights keep {share:.0%} of its effective size. An update can then lag, and leave the "
        "VaR a few percent low. The next fit that starts from this one will be a full search, so "
        "run it now where that matters."
    )
    return WarningMessage("update_may_lag", message)


def _earlier_target(earlier: Earlier, target: Target) -> Target:
    assert earlier.prior is not None
    family, _ = build(earlier.model).for_fit(earlier.data)
    return Target(family, earlier.data, earlier.prior, target.control)


def _resolution(earlier: Earlier, target: Target) -> str:
    levels = target.filter.resolutions
    return earlier.resolution if earlier.resolution in levels else levels[0]


def _earlier_particles(earlier: Earlier, old: Target, count: int) -> tuple[Floats, Floats]:
    """At most `count` vectors, and their log weights less their log likelihoods."""
    values = earlier.values_of(old.layout.names)
    if min(len(values), count) < _FEWEST_PARTICLES:
        raise CannotUpdateError(Reason.TOO_FEW_DRAWS)
    if earlier.weights is not None and len(values) <= count:
        return old.layout.assemble(values), earlier.weights.log_offsets
    if earlier.weights is not None:  # fewer draws are asked for than last time
        values = np.repeat(values, earlier.weights.copies, axis=0)
    theta = old.layout.assemble(convergence.evenly_spaced(values, count))
    theta = rounded(old, old.relabel(theta))  # another release may have ordered regimes otherwise
    log_likelihood = old.log_likelihood(theta, earlier.resolution or old.filter.reference)
    return theta, np.where(np.isfinite(log_likelihood), -log_likelihood, -np.inf)


def _moved(
    particles: _Particles,
    target: Target,
    chains: int,
    size: Size,
    resolution: str,
    rng: Generator,
    control: Control,
) -> tuple[_Particles, convergence.Mixing]:
    """The resampled particles, after enough steps to meet the rule with some room."""
    rows = np.repeat(np.arange(len(particles.theta)), particles.copies)
    theta, log_likelihood = particles.theta[rows], particles.log_likelihood[rows]
    equal = np.zeros(len(rows)), np.ones(len(rows), dtype=np.int64)
    for moved in move(target, theta, log_likelihood, resolution, rng, control):
        if moved.drifts:  # towards mass that the weights did not know of
            break
        theta = rounded(target, moved.theta)
        particles = _Particles(theta, moved.log_likelihood, *equal, moved.steps, moved.acceptance)
        mixing = _mixing(particles.draws(target, chains))
        aim = _AIMED_SHORTFALL if moved.steps < _PATIENT_STEPS else 1.0
        if size.shortfall(mixing) <= aim:
            return particles, mixing
    raise CannotUpdateError(Reason.UPDATE_NOT_CONVERGED)


def _mixing(draws: Floats) -> convergence.Mixing:
    """The sampler's diagnostics. Their noise may not take an ESS past the distinct draws."""
    flat = draws.reshape(-1, draws.shape[2])
    distinct = 1 + (flat[1:] != flat[:-1]).any(axis=1).sum()
    bulk, tail, r_hat = convergence.mixing(draws)
    return convergence.Mixing(np.minimum(bulk, distinct), np.minimum(tail, distinct), r_hat)


def _weights(particles: _Particles) -> Weights:
    offsets = particles.log_weights - particles.log_likelihood
    offsets = np.where(np.isfinite(particles.log_weights), offsets, -np.inf)
    return Weights(np.rint(offsets / _OFFSET_STEP) * _OFFSET_STEP, particles.copies)


def _estimate(
    particles: _Particles,
    mixing: convergence.Mixing,
    target: Target,
    method: Method,
    resolution: str,
    error: float,
    start_converged: bool,
) -> Estimate:
    names, draws = target.layout.names, particles.draws(target, method.chains)
    objection = None if start_converged else _INHERITED
    converged, warnings = convergence.verdict(names, mixing, method.min_ess, _REMEDY, objection)
    log_likelihood = np.repeat(particles.log_likelihood, particles.copies)
    rates = particles.acceptance.accepted / np.maximum(particles.acceptance.tried, 1)
    return Estimate(
        theta=np.repeat(particles.theta, particles.copies, axis=0).mean(axis=0),
        resolution=resolution,
        converged=converged and error <= TOLERANCE,
        parameters=convergence.summarise(names, draws, mixing),
        draws=draws,
        criteria={"mean_deviance": -2 * float(log_likelihood.mean())},
        details={  # all that a full fit has, since a schedule's results are a mix of the two
            "sampler": "auto",
            "chains": method.chains,
            "draws": draws.shape[1],
            "walkers": len(particles.theta),
            "thinning": max(particles.steps, 1),
            "steps": particles.steps,
            "most_steps": MOST_ROUNDS * STEPS_PER_ROUND,
            "tempering_stages": 0,
            "likelihood_evaluations": target.evaluations,
            "resolution": resolution,
            "acceptance": {
                f"stride {size:g}": float(rate)
                for size, rate in zip(STEP_SIZES, rates, strict=True)
            },
        },
        warnings=warnings,
        likelihood_error=error,
    )
