"""The check phase: how far the kept draws are from the stopping rule, and from the cap."""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.estimation.mcmc.modes import unreached
from core.estimation.mcmc.population import ISLANDS, PROPOSAL, Z, pooled
from core.estimation.mcmc.state import LEAST_DRAWS, Diagnosis, Run, State
from core.estimation.posterior import convergence
from core.estimation.posterior.results import Method

_LEAST_ESS_PER_WALKER = 10  # so that each walker has forgotten where it started
# A mode with less than a tenth of the mass moves a mean by at most a third of the true sd.
_MOST_MISSED_MASS = 0.1
# The candidates are set against this many draws, and count where they are rarer than this share.
_COMPARED_DRAWS, _THINLY_REACHED = 512, 0.01
# The cap counts work and not time, so that a slow machine gives the same numbers as a fast one.
_MOST_STEPS = 30_000  # of each walker
_MOST_WORK = 3e11  # in the filter's nominal nanoseconds: five minutes of one core
_LOWEST_CAP = 16 * LEAST_DRAWS  # even the costliest likelihood gets a few rounds


def check(state: State, run: Run) -> State:
    """Set `state.diagnosis` from `state.kept`."""
    assert state.kept is not None
    return replace(state, diagnosis=diagnose(state, run, state.kept, run.method.draws))


def diagnose(state: State, run: Run, draws: Floats, length: int | None = None) -> Diagnosis:
    """Join the draws (walkers, n, columns) into chains, cut to `length`, and measure them.

    Walkers are sorted by island first, so that with four chains each has an island of its own.
    """
    target, method = run.target, run.method
    by_island = draws[np.argsort(np.arange(len(draws)) % ISLANDS, kind="stable")]
    chains = by_island.reshape(method.chains, -1, draws.shape[2])[:, :length]
    theta = target.space.decode(pooled(chains)[:, Z])[0]
    mixing = convergence.mixing(target.layout.report(theta).reshape(*chains.shape[:2], -1))
    return Diagnosis(
        chains=chains,
        mixing=mixing,
        drifts=convergence.drifting(draws[..., :PROPOSAL]),  # the proposal itself changes
        misses_mode=_misses_mode(state, run, draws),
        shortfall=max(
            convergence.shortfall(mixing, method.min_ess),
            _LEAST_ESS_PER_WALKER * len(draws) / mixing.ess_bulk.min(),
        ),
        steps_left=most_steps(state, run) - state.steps,
    )


def _misses_mode(state: State, run: Run, draws: Floats) -> bool:
    """Whether the search's candidates hold much mass where the draws have next to none."""
    if state.candidates is None:
        return False
    theta, log_prior = run.target.prior(state.candidates.z)
    log_density = log_prior + run.target.log_likelihood(theta, state.resolution)
    # An odd stride, so that it does not fall in step with the even length of a walker's record.
    points = pooled(draws)[:: math.ceil(len(pooled(draws)) / _COMPARED_DRAWS) | 1]
    missed = unreached(state.candidates, log_density, points, state.held_out, _THINLY_REACHED).sum()
    return bool(missed / (1 + missed) > _MOST_MISSED_MASS)


def most_steps(state: State, run: Run) -> int:
    """The cap on each walker's steps. A `min_ess` above the default raises it in proportion."""
    cost = run.target.filter.cost
    per_day = cost(state.metropolis.resolution) + cost(state.resolution) / state.thinning
    steps = min(_MOST_STEPS, _MOST_WORK / (per_day * len(run.target.data) * len(state.walkers)))
    return int(max(steps, _LOWEST_CAP) * max(run.method.min_ess / Method.min_ess, 1))
