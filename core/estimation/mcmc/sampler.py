"""The `auto` sampler: tempering finds the modes, then walkers draw until the rule is met."""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.control import Control, Span
from core.errors import InputError
from core.estimation.mcmc.evidence import evidence
from core.estimation.mcmc.moves import STRIDES, Mover, Z
from core.estimation.mcmc.resampling import ISLANDS
from core.estimation.mcmc.rounds import Rounds
from core.estimation.mcmc.search import temper
from core.estimation.posterior import convergence
from core.estimation.posterior.target import Target
from core.estimation.results import Estimate, Method
from core.filters.run import TOLERANCE


def sample(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    mover, points, hints, stages = _search(target, method, rng, Span(control, 0.0, 0.35))
    rounds = Rounds(mover, points, hints, method, Span(control, 0.35, 0.97))
    (_, chains, state, drifts), error = rounds.run()
    walkers, names = rounds.walkers, target.layout.names
    theta = target.space.decode(chains.reshape(-1, chains.shape[2])[:, Z])[0]
    draws = target.layout.report(theta).reshape(*chains.shape[:2], len(names))
    remedy = (
        "Raise method.draws, or leave it out to run until they converge."
        if method.draws
        else f"The sampler stopped at its cap of {rounds.most_steps} steps for each walker. Use "
        "fewer regimes, share or fix parameters, tighten the priors, or raise min_ess to lift it."
    )
    converged, warnings = convergence.verdict(names, state, method.min_ess, remedy, drifts)
    control.checkpoint(0.97, "computing the evidence")
    rates = mover.accepted / np.maximum(mover.tried, 1)
    return Estimate(
        theta=theta.mean(axis=0),
        resolution=walkers.resolution,
        converged=converged and error <= TOLERANCE,
        parameters=convergence.summarise(names, draws, state),
        draws=draws,
        criteria=evidence(target, chains, rounds.held_out, walkers.resolution, rng),
        details={
            "sampler": "auto",
            "chains": method.chains,
            "draws": chains.shape[1],
            "walkers": len(walkers.points),
            "thinning": rounds.thin,
            "steps": walkers.steps,
            "most_steps": rounds.most_steps,
            "tempering_stages": stages,
            "likelihood_evaluations": target.evaluations,
            "resolution": walkers.resolution,
            "acceptance": {f"stride {s:g}": float(r) for s, r in zip(STRIDES, rates, strict=True)},
        },
        warnings=warnings,
        likelihood_error=error,
    )


def _search(
    target: Target, method: Method, rng: Generator, control: Control
) -> tuple[Mover, Floats, Floats, int]:
    """The mover, a population of the posterior, the start's points, and the number of stages.

    It sets out from the prior even with a start, whose draws lack any mode that is new since.
    """
    size = target.space.dimension
    z = target.draw_prior(128 * min(max(size * size // 20, 4), 24), rng)[0]
    earlier = z[:0]
    if method.start is not None:
        start = method.start[:: math.ceil(len(method.start) / len(z))]
        earlier = target.space.encode(target.relabel(start), rng)
        z[:ISLANDS] = earlier[-1]
    mover = Mover(target, rng)
    if found := temper(mover, z, control):
        points, stages = found
        hints = mover.evaluate(np.repeat(earlier, 2, axis=0)) if len(earlier) else points[:0]
        return mover, points, hints, stages
    raise InputError(
        ("prior",),
        "The likelihood overflows wherever this prior has mass. Check that the priors and the "
        "fixed values suit the unit of the data.",
    )
