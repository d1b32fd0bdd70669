"""Posterior means and sds by a run that searches three times as long as a fit, in other ways.

Three searches are pooled: tempering from the prior with four times a fit's particles, tempering
from a flattened prior, which a fit does not do, and optimisation from many starts. Importance
sampling from all of them weighs the modes. A population of 1,024 then takes Metropolis steps, and
is reweighted to a finer likelihood. It shares the proposal and the Metropolis step with the
sampler, but none of its phases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from core.arrays import Floats
from core.estimation.mcmc.metropolis import Acceptance, Metropolis
from core.estimation.mcmc.population import LIKELIHOOD, PRIOR, PROPOSAL, Z, resample
from core.estimation.mcmc.proposal.cross_fitted import TransformedMixture
from core.estimation.mcmc.proposal.mixture import Mixture
from core.estimation.posterior.bfgs import Effort, Runs, ascend
from core.estimation.posterior.target import Target

PARTICLES = 1024
STARTS = 64
FLATTENED = 0.3  # the prior's power, which about doubles its sds
BLOCKS, STEPS = 5, 6  # of the last population; its proposal is refitted before each block
# Levels of resolution: while tempering is hot, for the rest of the searches, and for the pool.
HOT_LEVEL, SEARCH_LEVEL, POOL_LEVEL, HIGHEST_LEVEL = 1, 2, 3, 6
SETTLING_LEVEL = 5  # finer, since a coarse likelihood can hide a mode
UNIT = 4  # of the optimiser's coordinates, in z


class Summary(NamedTuple):
    mean: Floats  # in the order of `layout.names`
    sd: Floats
    z: Floats  # draws (PARTICLES, D)


def long_run(target: Target, rng: Generator) -> Summary:
    """The posterior, from the three searches."""
    plain = _temper(target, 2 * PARTICLES, 1.0, rng)
    flattened = _temper(target, PARTICLES, FLATTENED, rng)
    samples = plain[-1], np.vstack(plain), flattened[-1], np.vstack(flattened[::2])
    laplace = _laplace(target, STARTS, target.smooth_resolutions[SEARCH_LEVEL], rng)
    fitted = [TransformedMixture.fitted(z, None, 8, 6, rng) for z in samples]
    return _equilibrate(target, *_weigh(target, [*fitted, laplace], rng), POOL_LEVEL, rng)


def settle(target: Target, samples: Sequence[Floats], rng: Generator) -> Summary:
    """The posterior over every mode in the draws z of runs that disagree.

    The population starts with an equal share of each, and its jumps give each mode its mass.
    """
    metropolis = Metropolis(target, target.smooth_resolutions[SETTLING_LEVEL])
    z = np.vstack([rng.choice(sample, 2 * PARTICLES // len(samples)) for sample in samples])
    points, others = np.split(metropolis.evaluate(rng.permutation(z)), 2)
    return _equilibrate(target, points, others, SETTLING_LEVEL, rng)


def _weigh(
    target: Target, parts: Sequence[TransformedMixture | Mixture], rng: Generator
) -> tuple[Floats, Floats]:
    """A population by importance sampling from `parts`, and one in which minor modes count more."""
    count, metropolis = PARTICLES, Metropolis(target, target.smooth_resolutions[POOL_LEVEL])
    pool = metropolis.evaluate(rng.permutation(np.vstack([q.draw(3 * count, rng) for q in parts])))
    log_weights = metropolis.log_density(pool)
    log_weights -= special.logsumexp([q.log_density(pool[:, Z]) for q in parts], axis=0)
    log_weights[np.isnan(log_weights)] = -np.inf
    # Truncated as Ionides (2008) does, so that no one draw fills the population.
    log_weights = np.minimum(log_weights, special.logsumexp(log_weights) - math.log(len(pool)) / 2)
    points = pool[rng.choice(len(pool), count, p=special.softmax(log_weights))]
    return points, pool[rng.choice(len(pool), count // 2, p=special.softmax(log_weights / 2))]


def _equilibrate(
    target: Target, points: Floats, others: Floats, level: int, rng: Generator
) -> Summary:
    """Metropolis steps of `points`, by a proposal that is also fitted to `others`."""
    levels = target.smooth_resolutions
    metropolis = Metropolis(target, levels[level])
    others[:, PROPOSAL] = np.inf  # so that none counts as stuck

    def finer(points: Floats) -> Floats:
        return target.log_likelihood_at(points[:, Z], levels[min(level + 2, len(levels) - 1)])

    visited: list[Floats] = []
    acceptance = Acceptance()
    for block in range(BLOCKS):
        while block in (0, 2) and level < HIGHEST_LEVEL:
            if _ess_share(finer(points[:256]) - points[:256, LIKELIHOOD]) >= 0.7:
                break
            level += 1
            metropolis = replace(metropolis, resolution=levels[level])
            points = metropolis.evaluate(points[:, Z])
        sample = np.vstack([points, *visited[-3:-2], others])
        metropolis, acceptance = metropolis.adapted(sample, acceptance, 8, 6, rng), Acceptance()
        points = metropolis.with_proposal_density(points)
        for _ in range(STEPS):
            points, counts = metropolis.step(points, rng)
            acceptance += counts
            visited.append(points)
    kept = np.vstack([visited[-1], visited[-1 - STEPS]])
    weights = special.softmax(finer(kept) - kept[:, LIKELIHOOD])
    values = target.layout.report(target.space.decode(kept[:, Z])[0])
    mean = weights @ values
    z = kept[rng.choice(len(kept), PARTICLES, p=weights), Z]
    return Summary(mean, np.sqrt(weights @ (values - mean) ** 2), z)


@dataclass(frozen=True)
class _Flattened(Metropolis):
    prior_power: float = 1.0

    def log_density(self, points: Floats) -> Floats:
        return super().log_density(points) + (self.prior_power - 1) * points[..., PRIOR]


def _temper(target: Target, count: int, prior_power: float, rng: Generator) -> list[Floats]:
    """Raise the likelihood's power to 1, and then the prior's. Returns the later stages' z."""
    levels = target.smooth_resolutions
    metropolis = _Flattened(target, levels[HOT_LEVEL], 0.0, prior_power=prior_power)
    points = metropolis.evaluate(_widened(target, count, prior_power, rng))
    stages, acceptance = [], Acceptance()
    while min(power := metropolis.inverse_temperature, metropolis.prior_power) < 1:
        if power < 1:
            power, log_weights = _raised(power, points[:, LIKELIHOOD])
            metropolis = replace(metropolis, inverse_temperature=power)
        else:
            prior_power, log_weights = _raised(prior_power, points[:, PRIOR])
            metropolis = replace(metropolis, prior_power=prior_power)
        points = points[resample(log_weights, rng)]
        if power > 0.25 and metropolis.resolution == levels[HOT_LEVEL]:
            metropolis = replace(metropolis, resolution=levels[SEARCH_LEVEL])
            finer = metropolis.evaluate(points[:, Z])
            points = finer[resample(power * (finer - points)[:, LIKELIHOOD], rng)]
        adapted = metropolis.adapted(points, acceptance, 6, 3, rng)
        assert isinstance(adapted, _Flattened)
        metropolis, acceptance, distance = adapted, Acceptance(), 0.0
        points = metropolis.with_proposal_density(points)
        for _ in range(12):
            points, counts = metropolis.step(points, rng)
            acceptance, distance = acceptance + counts, distance + counts.distance
            if distance > 0.8:
                break
        if power > 0.3:
            stages.append(points[:, Z])
    return stages


def _raised(power: float, log_factor: Floats) -> tuple[float, Floats]:
    """The next power, which halves the effective size, and the log weights of that rise."""
    finite = log_factor[np.isfinite(log_factor)]
    if _ess_share((1 - power) * finite) >= 0.5:
        return 1.0, (1 - power) * log_factor
    ends = math.log(1e-30), math.log(1 - power)
    rise = math.exp(optimize.brentq(lambda x: _ess_share(math.exp(x) * finite) - 0.5, *ends))
    return power + rise, rise * log_factor


def _ess_share(log_weights: Floats) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum() / len(log_weights))


def _widened(target: Target, count: int, prior_power: float, rng: Generator) -> Floats:
    """Rough draws of the prior to that power: exact where it is normal in z."""
    z = target.draw_prior(count, rng)[0]
    wider = z.mean(axis=0) + (z - z.mean(axis=0)) / math.sqrt(prior_power)
    return np.where(np.isfinite(target.prior(wider)[1])[:, None], wider, z)


def _laplace(target: Target, count: int, resolution: str, rng: Generator) -> Mixture:
    """A t at each of the twelve best optima, scaled by BFGS's own estimate of the curvature."""

    def log_density(z: Floats) -> Floats:
        theta, log_prior = target.prior(z)
        return log_prior + target.log_likelihood(theta, resolution, np.isfinite(log_prior))

    z = np.vstack([_widened(target, 4 * count, power, rng) for power in (1.0, 0.25)])
    best_of_eight = log_density(z).reshape(count, 8).argmax(axis=1)
    z = z.reshape(count, 8, -1)[np.arange(count), best_of_eight]
    runs = Runs.at(z / UNIT, np.tile(np.eye(z.shape[1]) * 1e-3, (count, 1, 1)))
    effort = Effort(barrier=0.0, tolerance=1e-2, iterations=70, noisy=True)
    ascend(lambda w: (UNIT * w, np.ones(len(w))), log_density, runs, effort)
    runs = runs.best(count)
    distinct: list[int] = []
    for n in np.flatnonzero(runs.value > runs.value[0] - 12):
        gaps = runs.w[n] - runs.w
        if all(gaps[m] @ np.linalg.solve(runs.inverse_hessian[m], gaps[m]) > 4 for m in distinct):
            distinct.append(int(n))
    runs = runs.take(np.array(distinct[:12]))
    values, axes = np.linalg.eigh(UNIT**2 * runs.inverse_hessian)
    scales = (axes * values.clip(1e-6, 2)[:, None]) @ axes.transpose(0, 2, 1)
    return Mixture(np.full(len(scales), 1 / len(scales)), UNIT * runs.w, np.linalg.cholesky(scales))
