"""Advancing the walkers: many short Markov chains in step, so that every SIMD lane has work.

Where the likelihood is costly they step on a coarser one, the surrogate. The steps between two
draws are then a single proposal, which is accepted with probability

    min(1, [L(z') / S(z')] / [L(z) / S(z)])

for the fine likelihood L and the surrogate S (Liu's surrogate transitions, or delayed
acceptance). The draws follow the fine posterior, whatever the surrogate's error.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.mcmc.metropolis import accepts
from core.estimation.mcmc.population import LIKELIHOOD, Z
from core.estimation.mcmc.state import State
from core.estimation.mcmc.surrogate import fit_correction

_JUMPS_PER_BATCH = 16  # independent draws do not depend on the walkers, so many are made at once
_COMPARISONS_KEPT = 64  # draws of each walker: a few thousand points for the regression
_WORST_SURROGATE_GAP = 3.5  # a walker whose surrogate is this much too low waits some 30 draws
_LEAST_SAVING = 1.2  # a surrogate is dropped unless it is this many times cheaper, in all
_FINE, _COARSE = -2, -1  # the last columns of `State.comparisons`


def advance(state: State, draws: int, rng: Generator, control: Control) -> tuple[State, Floats]:
    """Take `draws` times `thinning` steps. Also returns the draws (walkers, draws, columns)."""
    metropolis, count = state.metropolis, len(state.walkers)
    record = np.empty((count, draws, state.walkers.shape[1]))
    # Drawn independently, so that any run of steps is reversible, as delayed acceptance needs.
    jumps = rng.random((draws, state.thinning)) < metropolis.step_probabilities[0]
    proposals: list[Floats] = []
    owed, acceptance = int(jumps.sum()), state.acceptance
    for n in range(draws):
        control.checkpoint(n / draws, "sampling")
        moved = state.walkers
        for jump in jumps[n]:
            if jump and not proposals:
                z = metropolis.proposal.draw(min(owed, _JUMPS_PER_BATCH) * count, rng)
                proposals = list(metropolis.evaluate(z).reshape(-1, *moved.shape))
                owed -= len(proposals)
            if jump:
                moved, counts = metropolis.jump(moved, proposals.pop(), rng)
            else:
                moved, counts = metropolis.step(moved, rng, local=True)
            acceptance += counts
        state = _accept_by_fine_likelihood(state, moved, rng)
        record[:, n] = state.walkers
        record[:, n, LIKELIHOOD] = state.log_likelihood
    return replace(state, steps=state.steps + draws * state.thinning, acceptance=acceptance), record


def _accept_by_fine_likelihood(state: State, moved: Floats, rng: Generator) -> State:
    metropolis, z = state.metropolis, moved[:, Z]
    if state.resolution == metropolis.resolution:
        return replace(state, walkers=moved, log_likelihood=moved[:, LIKELIHOOD])
    changed = (z != state.walkers[:, Z]).any(axis=1)
    fine = metropolis.target.log_likelihood_at(z, state.resolution, changed)
    coarse = moved[:, LIKELIHOOD] - (metropolis.correction(z) if metropolis.correction else 0.0)
    compared = np.column_stack([z, fine, coarse])[np.isfinite(fine)]
    gaps_before = state.log_likelihood - state.walkers[:, LIKELIHOOD]
    accept = accepts((fine - moved[:, LIKELIHOOD]) - gaps_before, rng)
    return replace(
        state,
        walkers=np.where(accept[:, None], moved, state.walkers),
        log_likelihood=np.where(accept, fine, state.log_likelihood),
        comparisons=(*state.comparisons, compared)[-_COMPARISONS_KEPT:],
    )


def improve_surrogate(state: State, rng: Generator) -> State:
    """Refit the surrogate's correction, and take a finer surrogate if it still holds a walker."""
    state = _refit_correction(state, rng)
    target = state.metropolis.target
    finer = target.smooth_resolutions[target.level(state.metropolis.resolution) + 1 :]
    gaps = state.log_likelihood - state.walkers[:, LIKELIHOOD]
    if finer and gaps.max() - np.median(gaps) > _WORST_SURROGATE_GAP:
        return drop_needless_surrogate(_step_on(state, finer[0], rng), rng)
    return state


def drop_needless_surrogate(state: State, rng: Generator) -> State:
    """Step on the fine likelihood itself, if the surrogate saves too little.

    With thinning n, a draw costs n fine likelihoods, or n coarse ones and a fine one.
    """
    cost, coarse = state.metropolis.target.filter.cost, state.metropolis.resolution
    avoided = cost(state.resolution) * (1 - 1 / state.thinning)
    if coarse != state.resolution and avoided < _LEAST_SAVING * cost(coarse):
        return _step_on(state, state.resolution, rng)
    return state


def _step_on(state: State, resolution: str, rng: Generator) -> State:
    """Change the resolution that the walkers step on."""
    metropolis = replace(state.metropolis, resolution=resolution, correction=None)
    comparisons = tuple(
        np.column_stack(
            [rows[:, :_COARSE], metropolis.target.log_likelihood_at(rows[:, :_FINE], resolution)]
        )
        for rows in (state.comparisons if resolution != state.resolution else ())
    )
    return _refit_correction(replace(state, metropolis=metropolis, comparisons=comparisons), rng)


def _refit_correction(state: State, rng: Generator) -> State:
    """Only between calls of `advance`: delayed acceptance needs one surrogate from end to end."""
    metropolis = state.metropolis
    if state.comparisons:
        rows = np.concatenate(state.comparisons)
        correction = fit_correction(rows[:, :_FINE], rows[:, _FINE] - rows[:, _COARSE])
        metropolis = replace(metropolis, correction=correction)
    walkers, log_likelihood = metropolis.evaluate(state.walkers[:, Z]), state.log_likelihood.copy()
    # Where the surrogate overflows the ratio is undefined, so another of that half takes over.
    lost = ~np.isfinite(walkers[:, LIKELIHOOD])
    for n in np.flatnonzero(lost):
        half = np.arange(n % 2, len(lost), 2)
        if not lost[half].all():
            other = rng.choice(half[~lost[half]])
            walkers[n], log_likelihood[n] = walkers[other], log_likelihood[other]
    return replace(state, metropolis=metropolis, walkers=walkers, log_likelihood=log_likelihood)
