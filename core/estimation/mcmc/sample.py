"""The sample phase: begin a round of draws, or make the present one longer."""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.compute.control import Span
from core.estimation.mcmc.adaptation import refit_proposal
from core.estimation.mcmc.state import Run, State
from core.estimation.mcmc.walkers import advance

# The proposal is refitted after this many steps, or this share of all so far if that is more. So
# adaptation dies away, as ergodicity needs (Roberts and Rosenthal, 2007).
_LEAST_INTERVAL, _INTERVALS = 64, 6
_NEARLY_DUE = 0.7  # of an interval: a refit now is better than one long overdue
# A round grows by its shortfall, within these shares of its length: less would be checked too
# often, and more could overshoot, since the shortfall is noisy.
_LEAST_GROWTH, _MOST_GROWTH = 0.3, 1.0
_LONGEST_ROUND = 2.5  # times a new round's length. Then every other draw is dropped, for memory
# The run's length is unknown, so each draw reports this share of what is left, up to a limit.
_DRAWS_TO_FINISH, _MOST_PROGRESS = 100, 0.3


def sample(state: State, run: Run) -> State:
    """Add to `state.kept`, or fill it if it is None."""
    walkers, method = len(state.walkers), run.method
    if state.kept is None:
        state = replace(state, held_out=state.metropolis.proposal)
        if method.draws:
            count = math.ceil(method.draws / (walkers // method.chains))
        else:
            count = run.round_length(walkers)
        state, kept = draw(state, run, count, last=bool(method.draws))
        return replace(state, kept=kept)

    diagnosis, kept = state.diagnosis, state.kept
    assert diagnosis is not None
    wanted = kept.shape[1] * min(max(diagnosis.shortfall - 1, _LEAST_GROWTH), _MOST_GROWTH)
    state, more = draw(state, run, math.ceil(min(wanted, diagnosis.steps_left / state.thinning)))
    kept = np.hstack([kept, more])
    if kept.shape[1] > _LONGEST_ROUND * run.round_length(walkers):
        return replace(state, kept=kept[:, 1::2], thinning=2 * state.thinning)
    return replace(state, kept=kept)


def draw(state: State, run: Run, count: int, last: bool = False) -> tuple[State, Floats]:
    """`count` draws of each walker, (walkers, count, columns), with the proposal refitted when due.

    `last` says that these draws end the run, which only the reported progress depends on.
    """
    begun = state.progress
    ended = 1.0 if last else begun + (1 - begun) * min(count / _DRAWS_TO_FINISH, _MOST_PROGRESS)
    interval = max(_LEAST_INTERVAL, state.steps / _INTERVALS)
    chunks = min(max(round(count * state.thinning / interval), 1), count)
    edges, parts = np.linspace(begun, ended, chunks + 1), []
    for n, chunk in enumerate(np.array_split(range(count), chunks)):
        if state.steps - state.adapted_at > _NEARLY_DUE * interval:
            state = refit_proposal(state, run.rng)
        state, part = advance(state, len(chunk), run.rng, Span(run.control, edges[n], edges[n + 1]))
        state = replace(state, recent_draws=(*state.recent_draws, part))
        parts.append(part)
    return replace(state, progress=ended), np.hstack(parts)
