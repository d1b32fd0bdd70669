"""The adapt phase: after a round that fell short, tune the steps, and keep or discard its draws."""

import math
from dataclasses import replace

import numpy as np

from core.estimation.mcmc.adaptation import refit_proposal
from core.estimation.mcmc.check import diagnose
from core.estimation.mcmc.population import LIKELIHOOD, Z
from core.estimation.mcmc.sample import draw
from core.estimation.mcmc.state import LEAST_DRAWS, Run, State
from core.estimation.mcmc.walkers import drop_needless_surrogate, improve_surrogate

_WORTH_A_REFIT = 1.3  # a smaller shortfall is made up sooner than a better proposal would pay
# A round with this shortfall was drawn by a poor proposal, or before equilibrium. It becomes
# warm-up, provided that the cap leaves room for this many times its steps.
_FAR_SHORT = 3
_ROUND_GROWTH = 1.7  # the next round then has this many times its steps
_WALKERS_PER_MOVED = 4  # a quarter of them give a missed mode enough draws for a component
# With `method.draws`, the thinning aims at this many draws for one effective draw, up to a limit
# that bounds the time.
_DRAWS_PER_ESS, _MOST_THINNING = 3, 32


def adapt(state: State, run: Run) -> State:
    """Improve the surrogate and the proposal. `kept` becomes None if a new round should begin."""
    if run.method.draws:
        return _tune_for_fixed_draws(state, run)
    diagnosis, kept, thinning = state.diagnosis, state.kept, state.thinning
    assert diagnosis is not None and kept is not None
    state = improve_surrogate(state, run.rng)
    if diagnosis.misses_mode:
        state = _move_walkers_to_candidates(state, run)
    if diagnosis.shortfall > _WORTH_A_REFIT or not diagnosis.in_equilibrium:
        state = refit_proposal(state, run.rng)

    length, new_length = kept.shape[1], run.round_length(len(kept))
    far_short = not diagnosis.shortfall < _FAR_SHORT  # NaN too, from walkers that never moved
    if far_short and diagnosis.steps_left > _FAR_SHORT * length * thinning:
        # Rounded to the nearest whole number.
        thinning = math.ceil(_ROUND_GROWTH * length * thinning / new_length - 0.5)
        return drop_needless_surrogate(replace(state, kept=None, thinning=thinning), run.rng)
    if not diagnosis.in_equilibrium and diagnosis.steps_left > new_length * thinning:
        return replace(state, kept=None)
    return state


def _move_walkers_to_candidates(state: State, run: Run) -> State:
    """Restart some walkers in the missed mode, and let them draw what the proposal needs there."""
    assert state.candidates is not None
    z, count = state.walkers[:, Z].copy(), len(state.walkers) // _WALKERS_PER_MOVED
    z[run.rng.choice(len(z), count, replace=False)] = run.rng.choice(state.candidates.z, count)
    walkers = state.metropolis.evaluate(z)
    log_likelihood = run.target.log_likelihood_at(z, state.resolution)
    usable = np.isfinite(walkers[:, LIKELIHOOD] + log_likelihood)
    state = replace(
        state,
        walkers=np.where(usable[:, None], walkers, state.walkers),
        log_likelihood=np.where(usable, log_likelihood, state.log_likelihood),
    )
    return improve_surrogate(draw(state, run, LEAST_DRAWS // 2)[0], run.rng)


def _tune_for_fixed_draws(state: State, run: Run) -> State:
    """There will be only one round, so a short trial sets its thinning."""
    state, trial = draw(replace(state, held_out=state.metropolis.proposal), run, LEAST_DRAWS)
    ess = np.nan_to_num(diagnose(state, run, trial).mixing.ess_bulk.min(), nan=1.0)
    thinning = math.ceil(state.thinning * trial[..., 0].size / ess / _DRAWS_PER_ESS)
    state = replace(state, thinning=min(thinning, _MOST_THINNING))
    return refit_proposal(improve_surrogate(state, run.rng), run.rng)
