"""The search phase: find the posterior's modes, with no starting values.

Tempering from the prior gives a population. Where regimes allow rival modes, an optimiser looks for
any that tempering lost (`modes.py`), and some particles are moved there. They need not be the right
number: once the proposal covers a mode, the walkers' jumps give it its weight.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.errors import InputError
from core.estimation.mcmc.metropolis import Metropolis
from core.estimation.mcmc.modes import ImportanceSample, sample_modes, unreached
from core.estimation.mcmc.population import ISLANDS, LIKELIHOOD, Z
from core.estimation.mcmc.state import Run, State
from core.estimation.mcmc.tempering import temper
from core.estimation.mcmc.warm_up import initial_state

# A mixture's scale matrices have about D² entries, so the particles grow with that, in blocks.
_BLOCK, _ENTRIES_PER_BLOCK = 128, 20
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 24
_TEMPERING_SHARE = 0.6  # of the search's time, to report progress
_OPTIMISER_LEVEL = 1  # the optimiser begins on this resolution or a coarser one, for speed
_WEIGHING_COST = 5  # modes are weighed at a resolution up to this many times as costly
_POPULATION_PROBES = 128  # particles that they are weighed against
_THINLY_REACHED = 0.03  # the share of particles whose weights mark where the proposal is too thin
# Missed mass below this share is let be. It is far below what matters, as it is often understated.
_NEGLIGIBLE_MASS = 0.005
# The share of the particles that are moved: enough for a few walkers, and never most of them.
_LEAST_MOVED, _MOST_MOVED = 1 / 16, 1 / 2
_CANDIDATES = 64  # points of the missed mass that every later check looks at again
_HIDING_GAP = 2.5  # a surrogate that is this much too low proposes a mode 12 times too seldom


def search(run: Run, control: Control) -> tuple[State, int]:
    """The sampler's first state, and the number of tempering stages that led to it.

    It sets out from the prior even with `method.start`, whose draws lack any mode that is new.
    One particle of each island starts at an earlier draw.
    """
    target, rng, size = run.target, run.rng, run.target.space.dimension
    blocks = min(max(size * size // _ENTRIES_PER_BLOCK, _FEWEST_BLOCKS), _MOST_BLOCKS)
    z = target.draw_prior(_BLOCK * blocks, rng)[0]
    earlier = z[:0]
    if (start := run.method.start) is not None:
        start = start[:: math.ceil(len(start) / len(z))]
        earlier = target.space.encode(target.relabel(start), rng)
        z[:ISLANDS] = earlier[-1]
    tempered = temper(target, z, rng, Span(control, 0.0, _TEMPERING_SHARE))
    if tempered is None:
        raise InputError(
            ("prior",),
            "The likelihood overflows wherever this prior has mass. Check that the priors and the "
            "fixed values suit the unit of the data.",
        )
    metropolis, points, acceptance, stages = tempered
    candidates = None
    if target.layout.model.regimes > 1:
        control.checkpoint(_TEMPERING_SHARE, "searching")
        metropolis, points, candidates = _add_missed_modes(metropolis, points, rng)
    doubled = metropolis.evaluate(np.repeat(earlier, 2, axis=0)) if len(earlier) else points[:0]
    state = initial_state(run, metropolis, points, acceptance, doubled)
    return replace(state, candidates=candidates), stages


def _add_missed_modes(
    metropolis: Metropolis, points: Floats, rng: Generator
) -> tuple[Metropolis, Floats, ImportanceSample | None]:
    """Move some particles to the mass that they lack, on a resolution that does not hide it.

    Also returns a small importance sample of that mass, or None if there is next to none.
    """
    target, cost = metropolis.target, metropolis.target.filter.cost
    levels = target.smooth_resolutions[target.level(metropolis.resolution) :]
    levels = tuple(name for name in levels if cost(name) <= _WEIGHING_COST * cost(levels[0]))
    coarse = target.smooth_resolutions[min(target.level(levels[0]), _OPTIMISER_LEVEL)]
    sample, log_likelihood = sample_modes(target, coarse, levels[-1], points[:, Z], rng)
    if not len(sample.z):
        return metropolis, points, None
    finest = replace(metropolis, resolution=levels[-1])
    probes = finest.evaluate(points[rng.choice(len(points), _POPULATION_PROBES, replace=False), Z])
    log_density = target.prior(sample.z)[1] + log_likelihood
    masses = unreached(sample, log_density, probes, metropolis.proposal, _THINLY_REACHED)
    if not (missed := masses.sum()) > _NEGLIGIBLE_MASS:
        return metropolis, points, None

    # Resampled by their mass, the points stand for equal shares of it.
    rows = rng.choice(len(masses), _CANDIDATES, p=masses / missed)
    log_volumes = sample.log_volumes[rows] + np.log(missed / _CANDIDATES / masses[rows])
    candidates = ImportanceSample(sample.z[rows], log_volumes)
    for resolution in levels:
        gaps = log_likelihood[rows] - target.log_likelihood_at(candidates.z, resolution)
        usual = probes[:, LIKELIHOOD] - target.log_likelihood_at(probes[:, Z], resolution)
        if missed * np.mean(gaps > np.median(usual) + _HIDING_GAP) < _NEGLIGIBLE_MASS:
            break
    metropolis = replace(metropolis, resolution=resolution)

    # Drawn by the root of their mass, so that a few heavy points do not stand for a whole mode.
    count = round(len(points) * np.clip(missed / (1 + missed), _LEAST_MOVED, _MOST_MOVED))
    moved = rng.choice(len(masses), count, p=np.sqrt(masses) / np.sqrt(masses).sum())
    z = points[:, Z].copy()
    z[rng.choice(len(z), count, replace=False)] = sample.z[moved]
    renewed = metropolis.evaluate(z)
    return metropolis, np.where(np.isfinite(renewed[:, [LIKELIHOOD]]), renewed, points), candidates
