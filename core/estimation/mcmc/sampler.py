"""The `auto` sampler: adaptive population MCMC, started by sequential Monte Carlo.

The regimes are integrated out by the filter, so only the parameters are sampled. The run is a
sequence of phases over one `State` (state.py). Each phase is a file of the same name:

    search     tempering and optimisation find the modes, and give the first state
    warm_up    a short run chooses the resolution of the likelihood and the number of walkers
    sample     the walkers draw a round, by Metropolis-Hastings steps from a fitted mixture
    check      R-hat, the effective sample sizes, and tests for drift and for a missed mode
    adapt      if they fall short, the steps are tuned, and the round is extended or discarded
    refine     if they pass, the likelihood's numerical error is measured, and lowered if need be

Most runs go through them in that order, and back from check by adapt to sample until they pass.
`next_phase` holds every such decision. docs/estimation.md gives the reasons for the design.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np
from numpy.random import Generator

from core.compute.control import Control, Span
from core.estimation.mcmc.adapt import adapt
from core.estimation.mcmc.check import check, most_steps
from core.estimation.mcmc.evidence import evidence
from core.estimation.mcmc.metropolis import STEP_SIZES
from core.estimation.mcmc.population import Z, pooled
from core.estimation.mcmc.refine import refine
from core.estimation.mcmc.sample import sample
from core.estimation.mcmc.search import search
from core.estimation.mcmc.state import Run, State
from core.estimation.mcmc.warm_up import warm_up
from core.estimation.posterior import convergence
from core.estimation.posterior.results import Estimate, Method
from core.estimation.posterior.target import Target
from core.model.filtering import TOLERANCE

_SEARCHED, _SAMPLED = 0.35, 0.97  # the progress reported by then: typical shares of the time
_FEWEST_DRAWS_LEFT = 2  # with fewer under the cap, another check could tell nothing new
_DRIFT = "Their later draws differ from their earlier ones."
_MISSED_MODE = "The search found a mode of the posterior that they have not visited."


class Phase(Enum):
    SEARCH = auto()
    WARM_UP = auto()
    SAMPLE = auto()
    CHECK = auto()
    ADAPT = auto()
    REFINE = auto()
    DONE = auto()


_PHASES: dict[Phase, Callable[[State, Run], State]] = {
    Phase.WARM_UP: warm_up,
    Phase.SAMPLE: sample,
    Phase.CHECK: check,
    Phase.ADAPT: adapt,
    Phase.REFINE: refine,
}


def sample_posterior(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    """Draw from the posterior of `target` until the stopping rule of `method` is met."""
    run = Run(target, method, rng, Span(control, _SEARCHED, _SAMPLED))
    state, stages = search(run, Span(control, 0.0, _SEARCHED))
    state = run_phases(state, run)
    control.checkpoint(_SAMPLED, "computing the evidence")
    return _estimate(state, run, stages)


def run_phases(state: State, run: Run) -> State:
    """From a first state to the last. `warm_up.initial_state` makes a first from any population."""
    phase = Phase.SEARCH
    while (phase := next_phase(phase, state, run.method)) is not Phase.DONE:
        state = _PHASES[phase](state, run)
    return state


def next_phase(last: Phase, state: State, method: Method) -> Phase:
    """The phase that follows `last`, which left `state`. It changes nothing and draws nothing."""
    if last is Phase.SEARCH:
        return Phase.WARM_UP
    if last is Phase.ADAPT:
        return Phase.SAMPLE
    if last is Phase.SAMPLE:
        return Phase.CHECK
    if last is Phase.CHECK:
        diagnosis = state.diagnosis
        assert diagnosis is not None
        converged = diagnosis.shortfall <= 1 and diagnosis.in_equilibrium
        at_cap = diagnosis.steps_left < _FEWEST_DRAWS_LEFT * state.thinning
        return Phase.REFINE if converged or at_cap or method.draws else Phase.ADAPT
    # What is left is the warm-up and refinement, which both settle a resolution.
    if state.likelihood_error is not None:
        return Phase.DONE
    if state.kept is not None:  # reweighted draws, which must meet the rule again
        return Phase.CHECK
    return Phase.ADAPT if method.draws else Phase.SAMPLE


def _estimate(state: State, run: Run, stages: int) -> Estimate:
    target, method, diagnosis = run.target, run.method, state.diagnosis
    assert diagnosis is not None and state.likelihood_error is not None
    chains, names, cap = diagnosis.chains, target.layout.names, most_steps(state, run)
    theta = target.space.decode(pooled(chains)[:, Z])[0]
    draws = target.layout.report(theta).reshape(*chains.shape[:2], len(names))
    remedy = (
        "Leave method.draws out, to run until they converge."
        + ("" if diagnosis.misses_mode else " Or raise it.")
        if method.draws
        else f"The sampler stopped at its cap of {cap} steps for each walker. Use "
        "fewer regimes, share or fix parameters, tighten the priors, or ask for a long run with "
        "method.draws, which has no cap."
    )
    objection = _MISSED_MODE if diagnosis.misses_mode else _DRIFT if diagnosis.drifts else None
    converged, warnings = convergence.verdict(
        names, diagnosis.mixing, method.min_ess, remedy, objection
    )
    rates = state.acceptance.accepted / np.maximum(state.acceptance.tried, 1)
    return Estimate(
        theta=theta.mean(axis=0),
        resolution=state.resolution,
        converged=converged and state.likelihood_error <= TOLERANCE,
        parameters=convergence.summarise(names, draws, diagnosis.mixing),
        draws=draws,
        criteria=evidence(target, chains, state.held_out, state.resolution, run.rng),
        details={
            "sampler": "auto",
            "chains": method.chains,
            "draws": chains.shape[1],
            "walkers": len(state.walkers),
            "thinning": state.thinning,
            "steps": state.steps,
            "most_steps": cap,
            "tempering_stages": stages,
            "likelihood_evaluations": target.evaluations,
            "resolution": state.resolution,
            # "stride" is the step size, under the name that results have always had.
            "acceptance": {
                f"stride {size:g}": float(rate)
                for size, rate in zip(STEP_SIZES, rates, strict=True)
            },
        },
        warnings=warnings,
        likelihood_error=state.likelihood_error,
    )
