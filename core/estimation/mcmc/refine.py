"""The refine phase: measure the likelihood's error at the draws, and lower it if need be."""

import math
from dataclasses import replace

from core.arrays import Floats
from core.estimation.mcmc.population import Z, pooled, reweighted
from core.estimation.mcmc.sample import draw
from core.estimation.mcmc.state import Run, State
from core.estimation.mcmc.walkers import drop_needless_surrogate
from core.estimation.posterior import convergence

_CANDIDATE_PROBES = 256  # draws that `Target.accurate_resolution` picks its probes from
_SETTLING_DRAWS = 2  # discarded after a change of resolution, which shifts the posterior a little
# After a pilot run, a round gets this many times the steps that the pilot needed, since delayed
# acceptance rejects some. A lucky pilot is trusted down to this shortfall only.
_PILOT_MARGIN, _LEAST_PILOT_SHORTFALL = 1.5, 0.7


def refine(state: State, run: Run) -> State:
    """Set `likelihood_error`, which ends the run, or else go on at a finer resolution.

    In that case the kept draws are reweighted to it if they can be, and discarded if not.
    """
    kept = state.kept
    assert kept is not None
    if state.planned_resolution is not None:
        return change_resolution(_end_pilot_run(state, run), run, state.planned_resolution)
    needed, error = needed_resolution(state, run, kept)
    if needed == state.resolution:
        return replace(state, likelihood_error=error)
    if run.method.draws:
        return change_resolution(replace(state, kept=None), run, needed)
    finer = run.target.log_likelihood_at(pooled(kept)[:, Z], needed).reshape(kept.shape[:2])
    return change_resolution(replace(state, kept=reweighted(kept, finer, run.rng)), run, needed)


def needed_resolution(
    state: State, run: Run, draws: Floats, pilot: bool = False
) -> tuple[str, float]:
    """The cheapest resolution that is accurate at draws (walkers, n, columns), and its error."""
    points = pooled(draws)
    spacing = math.ceil(len(points) / _CANDIDATE_PROBES) | 1  # odd, so it takes early and late ones
    theta = run.target.space.decode(points[::spacing, Z])[0]
    return run.target.accurate_resolution(theta, state.resolution, pilot)


def change_resolution(state: State, run: Run, resolution: str) -> State:
    """Make the draws from here on follow the posterior at `resolution`."""
    if resolution == state.resolution:
        return drop_needless_surrogate(state, run.rng)
    log_likelihood = run.target.log_likelihood_at(state.walkers[:, Z], resolution)
    state = replace(state, resolution=resolution, log_likelihood=log_likelihood)
    return draw(drop_needless_surrogate(state, run.rng), run, _SETTLING_DRAWS)[0]


def _end_pilot_run(state: State, run: Run) -> State:
    """Discard the pilot's draws, and set the thinning so that one round is likely to be enough."""
    assert state.kept is not None and state.diagnosis is not None
    shortfall = convergence.shortfall(state.diagnosis.mixing, run.method.min_ess)
    shortfall = min(max(shortfall, _LEAST_PILOT_SHORTFALL), 1.0)
    steps = _PILOT_MARGIN * state.kept.shape[1] * state.thinning * shortfall
    thinning = math.ceil(steps / run.round_length(len(state.walkers)))
    return replace(state, kept=None, planned_resolution=None, thinning=thinning)
