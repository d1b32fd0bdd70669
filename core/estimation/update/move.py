"""Moving resampled particles by the sampler's own Metropolis-Hastings steps, to part the copies."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.estimation.mcmc.adaptation import refit_proposal
from core.estimation.mcmc.metropolis import Acceptance, Metropolis
from core.estimation.mcmc.population import LIKELIHOOD, PROPOSAL, Z
from core.estimation.mcmc.state import State
from core.estimation.mcmc.walkers import advance, drop_needless_surrogate, improve_surrogate
from core.estimation.posterior import convergence
from core.estimation.posterior.target import Target

STEPS_PER_ROUND = 4  # which part about two copies in three
MOST_ROUNDS = 12  # by then a full fit would have cost little more
_ROUNDS_PER_REFIT = 2  # a refit of the proposal costs about as much as a round
_PROBES = 64  # particles at which a surrogate's error is measured
_MOST_SURROGATE_ERROR = 1.0  # as an sd. The surrogate's correction then removes most of it
_DRIFT_BLOCKS = 64  # of neighbouring particles, which are independent where single ones are not


class Moved(NamedTuple):
    """The particles after a round, in their first order."""

    theta: Floats  # (N, rows, K)
    log_likelihood: Floats  # (N,)
    drifts: bool  # whether they have moved one way together, which a right sample does not
    steps: int
    acceptance: Acceptance  # since the proposal was last fitted


def move(
    target: Target,
    theta: Floats,
    log_likelihood: Floats,
    resolution: str,
    rng: Generator,
    control: Control,
) -> Iterator[Moved]:
    """Rounds of steps from draws theta (N, rows, K) of the posterior at `resolution`.

    Each particle is a walker. The earlier and the later half of them have no ancestors in common,
    so they are the two halves that propose from a mixture fitted to the other.
    """
    half = math.ceil(len(theta) / 2)
    particles = np.minimum(np.arange(2 * half).reshape(2, half).T.ravel(), len(theta) - 1)
    rows = np.argsort(particles, kind="stable")[: len(theta)]
    z = target.space.encode(theta[particles], rng)
    state = _first_state(target, z, log_likelihood[particles], resolution, rng)
    first = state.walkers.copy()
    first[:, LIKELIHOOD] = state.log_likelihood
    for n in range(MOST_ROUNDS):
        if n % _ROUNDS_PER_REFIT == 0:
            state = refit_proposal(state, rng)
        state, drawn = advance(state, 1, rng, Span(control, n / MOST_ROUNDS, (n + 1) / MOST_ROUNDS))
        state = replace(state, recent_draws=(*state.recent_draws, drawn))
        record = np.stack([first, drawn[:, 0]], axis=1)[rows, :, :PROPOSAL]
        blocks = np.array([x.mean(axis=0) for x in np.array_split(record, _DRIFT_BLOCKS)])
        yield Moved(
            target.space.decode(state.walkers[rows, Z])[0],
            state.log_likelihood[rows],
            convergence.drifting(blocks),
            state.steps,
            state.acceptance,
        )


def _first_state(
    target: Target, z: Floats, log_likelihood: Floats, resolution: str, rng: Generator
) -> State:
    metropolis = Metropolis(target, _surrogate(target, z, log_likelihood, resolution))
    walkers = metropolis.evaluate(z)
    state = State(metropolis, walkers, resolution, log_likelihood, STEPS_PER_ROUND)
    if metropolis.resolution != resolution:
        compared = np.column_stack([z, log_likelihood, walkers[:, LIKELIHOOD]])
        state = improve_surrogate(replace(state, comparisons=(compared,)), rng)
        state = drop_needless_surrogate(state, rng)
    return replace(state, recent_draws=(state.walkers[:, None],))


def _surrogate(target: Target, z: Floats, log_likelihood: Floats, resolution: str) -> str:
    """The cheapest resolution that is near enough to `resolution` to propose for it."""
    probes = np.linspace(0, len(z) - 1, _PROBES).astype(np.int64)
    for coarse in target.smooth_resolutions[: target.level(resolution)]:
        gaps = log_likelihood[probes] - target.log_likelihood_at(z[probes], coarse)
        if gaps.std() <= _MOST_SURROGATE_ERROR:
            return coarse
    return resolution
