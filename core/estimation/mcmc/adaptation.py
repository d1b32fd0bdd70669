"""Refitting the proposal to the walkers' own draws."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.estimation.mcmc.metropolis import Acceptance
from core.estimation.mcmc.population import pooled
from core.estimation.mcmc.state import State

_SAMPLE_SIZE = 4000  # points that each half's mixture is fitted to; more cost more than they gain
# Later draws are better, but an earlier one may have seen a rare mode, so this many always stay.
_LEAST_EARLIER = _SAMPLE_SIZE // 3
_POINTS_PER_DIMENSION = 25  # that one component of the mixture needs for its scale matrix
_MOST_COMPONENTS = 16  # beyond this, the mixture's density costs as much as a cheap likelihood
_EM_ITERATIONS = 4  # few, because each fit starts from the last


def refit_proposal(state: State, rng: Generator) -> State:
    """Add the recent draws to the adaptation sample, and fit the proposal to that."""
    if not state.recent_draws:
        return state
    columns = state.walkers.shape[1]
    recent = np.hstack(state.recent_draws).transpose(1, 0, 2).reshape(-1, 2, columns)
    earlier = recent[:0] if state.adaptation_sample is None else state.adaptation_sample
    earlier = earlier[
        rng.permutation(len(earlier))[: max(_SAMPLE_SIZE - len(recent), _LEAST_EARLIER)]
    ]
    sample = np.vstack(
        [earlier, recent[rng.permutation(len(recent))[: _SAMPLE_SIZE - len(earlier)]]]
    )
    affordable = len(sample) // (_POINTS_PER_DIMENSION * state.metropolis.target.space.dimension)
    components = max(min(affordable, _MOST_COMPONENTS), 1)
    metropolis = state.metropolis.adapted(
        pooled(sample), state.acceptance, components, _EM_ITERATIONS, rng
    )
    return replace(
        state,
        metropolis=metropolis,
        walkers=metropolis.with_proposal_density(state.walkers),
        adaptation_sample=sample,
        recent_draws=(),
        adapted_at=state.steps,
        acceptance=Acceptance(),
    )
