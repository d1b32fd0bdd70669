"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles follow prior(z) × likelihood(z)^b as the inverse temperature b rises from 0 to 1. Each
stage raises b, resamples by the weights likelihood^(rise), refits the proposal and moves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.mcmc.metropolis import Acceptance, Metropolis
from core.estimation.mcmc.population import LIKELIHOOD, Z, resample
from core.estimation.posterior.target import Target

_KEPT_ESS = 0.5  # the share of the effective size that a stage keeps: the usual choice
# A stage moves until the squared step sizes taken add up to this, where 1 is an independent draw.
_DISTANCE = 0.6
_MOST_STEPS = 12  # in a stage, which bounds its cost where little is accepted
_MOST_STAGES = 1000  # only a guard: a default fit takes about ten
_POINTS_PER_DIMENSION = 24  # of the population, for each component of the mixture
_MOST_COMPONENTS, _EM_ITERATIONS = 8, 3  # a rough proposal will do, as the next stage refits it
_LEAST_RISE, _BISECTIONS = 1e-14, 10  # on a log scale, which finds the rise to about 3%
# Past this sd of the tempered likelihood's error, a resolution would mislead the search. One that
# only ever proposes gets the wider limit, because the next costs many times as much.
_MOST_ERROR, _MOST_PROPOSING_ERROR = 0.5, 1.5
_PROBES = 32  # particles at which that error is measured: one batch of SIMD lanes
_OVERFLOW_ERROR = 1e6  # stands in for an infinite error, so that the sd is a number
_PROGRESS_LEFT = 0.85  # after each stage, since their number is not known


class Tempered(NamedTuple):
    """Particles, with the transition that last moved them and how often it was accepted."""

    metropolis: Metropolis
    points: Floats
    acceptance: Acceptance
    stages: int


def temper(target: Target, z: Floats, rng: Generator, control: Control) -> Tempered | None:
    """Carry draws z (N, D) of the prior to the posterior. None if no likelihood is finite."""
    metropolis = Metropolis(target, target.smooth_resolutions[0], inverse_temperature=0.0)
    points, acceptance = metropolis.evaluate(z), Acceptance()
    components = max(min(len(z) // (_POINTS_PER_DIMENSION * z.shape[1]), _MOST_COMPONENTS), 1)
    for stage in range(1, _MOST_STAGES + 1):
        control.checkpoint(1 - _PROGRESS_LEFT**stage, "searching")
        if not np.isfinite(points[:, LIKELIHOOD]).any():
            return None
        before = metropolis.inverse_temperature
        rise = _largest_rise(points[:, LIKELIHOOD], 1 - before)
        after = 1.0 if rise == 1 - before else before + rise
        metropolis = replace(metropolis, inverse_temperature=after)
        points = points[resample(rise * points[:, LIKELIHOOD], rng)]
        metropolis, points = _refined(metropolis, points, rng)
        metropolis = metropolis.adapted(points, acceptance, components, _EM_ITERATIONS, rng)
        points, acceptance = _move(metropolis, points, rng)
        if after == 1:
            return Tempered(metropolis, points, acceptance, stage)
    return None


def _largest_rise(log_likelihood: Floats, most: float) -> float:
    """The largest rise of the inverse temperature whose weights keep enough effective size."""
    gaps = log_likelihood[np.isfinite(log_likelihood)] - log_likelihood.max()

    def keeps_enough(rise: float) -> bool:
        weights = np.exp(rise * gaps)
        return bool(weights.sum() ** 2 >= _KEPT_ESS * len(gaps) * (weights @ weights))

    if keeps_enough(most):
        return most
    low, high = _LEAST_RISE, most
    for _ in range(_BISECTIONS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


def _move(metropolis: Metropolis, points: Floats, rng: Generator) -> tuple[Floats, Acceptance]:
    points, acceptance, travelled = metropolis.with_proposal_density(points), Acceptance(), 0.0
    for _ in range(_MOST_STEPS):
        points, counts = metropolis.step(points, rng)
        acceptance, travelled = acceptance + counts, travelled + counts.distance
        if travelled > _DISTANCE:
            break
    return points, acceptance


def _refined(metropolis: Metropolis, points: Floats, rng: Generator) -> tuple[Metropolis, Floats]:
    """Go to a finer resolution once the inverse temperature makes the coarse one's error matter."""
    target, power = metropolis.target, metropolis.inverse_temperature
    levels, level = target.smooth_resolutions, target.level(metropolis.resolution)
    probes = points[np.linspace(0, len(points) - 1, _PROBES).astype(np.int64)]
    values = probes[:, LIKELIHOOD]
    while level < len(levels) - 1:
        finer = target.log_likelihood_at(probes[:, Z], levels[level + 1])
        errors = np.nan_to_num(finer - values, posinf=_OVERFLOW_ERROR, neginf=-_OVERFLOW_ERROR)
        only_proposes = level < target.filter.first_final
        if power * np.std(errors) <= (_MOST_PROPOSING_ERROR if only_proposes else _MOST_ERROR):
            break
        level, values = level + 1, finer
    if levels[level] == metropolis.resolution:
        return metropolis, points
    metropolis = replace(metropolis, resolution=levels[level])
    refined = metropolis.evaluate(points[:, Z])
    log_weights = power * (refined[:, LIKELIHOOD] - points[:, LIKELIHOOD])
    return metropolis, refined[resample(log_weights, rng)]
