"""The warm-up: start walkers from a population, and choose the resolution that they will need.

`initial_state` takes any population that roughly follows the posterior. The search makes one.
"""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.estimation.mcmc.adaptation import refit_proposal
from core.estimation.mcmc.metropolis import Acceptance, Metropolis
from core.estimation.mcmc.population import ISLANDS, Z
from core.estimation.mcmc.refine import change_resolution, needed_resolution
from core.estimation.mcmc.sample import draw
from core.estimation.mcmc.state import LEAST_DRAWS, Run, State

_WALKERS = 128  # enough that the Python overhead of a step is small beside its likelihoods
_FIRST_THINNING = 2  # a good proposal is accepted about every second step
_FIRST_STEPS = 2  # of the whole population, whose points the first proposal is fitted to
_WARM_UP_DRAWS = LEAST_DRAWS // 2
# Past this many nominal nanoseconds for a likelihood the overhead no longer matters, and half as
# many walkers need half as much warm-up.
_COSTLY_LIKELIHOOD = 30_000
# Where the fine likelihood costs this many times the surrogate, a pilot run on the surrogate alone
# tunes the proposal and the thinning first.
_PILOT_COST_RATIO = 10


def initial_state(
    run: Run, metropolis: Metropolis, points: Floats, acceptance: Acceptance, earlier: Floats
) -> State:
    """Walkers chosen from the population `points`, and a proposal fitted to all of it.

    `earlier` is a population in which each point stands twice, once for each half. It only joins
    the adaptation sample, so that the proposal covers the modes of an earlier fit.
    """
    plausible = metropolis.log_density(earlier[::2]) > metropolis.log_density(points).min()
    visited = []
    for _ in range(_FIRST_STEPS):
        points, counts = metropolis.step(points, run.rng)
        acceptance += counts
        visited.append(points)
    count = run.walker_count(_WALKERS)
    rows = run.rng.permutation(len(points) // ISLANDS)
    walkers = points.reshape(len(rows), ISLANDS, -1)[np.resize(rows, count // ISLANDS)]
    walkers = walkers.reshape(count, -1)
    state = State(
        metropolis=metropolis,
        walkers=walkers,
        resolution=metropolis.resolution,
        log_likelihood=run.target.log_likelihood_at(walkers[:, Z], metropolis.resolution),
        thinning=_FIRST_THINNING,
        adaptation_sample=earlier.reshape(-1, 2, points.shape[1])[plausible],
        recent_draws=(np.stack(visited, axis=1),),
        acceptance=acceptance,
    )
    return refit_proposal(state, run.rng)


def warm_up(state: State, run: Run) -> State:
    """Draw a short round that is not kept, and plan the run by the likelihood's error at it."""
    method, cost = run.method, run.target.filter.cost
    asked = (method.warmup or 0) * method.chains / len(state.walkers) / state.thinning
    state, draws = draw(state, run, _WARM_UP_DRAWS + math.ceil(asked))
    state = refit_proposal(state, run.rng)
    needed, _ = needed_resolution(state, run, draws, pilot=True)
    if cost(needed) * len(run.target.data) > _COSTLY_LIKELIHOOD:
        count = run.walker_count(_WALKERS // 2)
        state = replace(
            state,
            walkers=state.walkers[:count],
            log_likelihood=state.log_likelihood[:count],
            thinning=2 * state.thinning,  # the fine likelihood is computed once for each draw
        )
        if not method.draws and cost(needed) > _PILOT_COST_RATIO * cost(
            state.metropolis.resolution
        ):
            return replace(state, planned_resolution=needed)
    return change_resolution(state, run, needed)
