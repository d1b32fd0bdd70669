"""The `auto` sampler: tempering finds the modes, then walkers draw until the rule is met."""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.control import Control, Span
from core.errors import InputError
from core.estimation.results import Estimate, Method
from core.estimation.target import Target
from core.filters.run import TOLERANCE
from core.sampling import convergence
from core.sampling.evidence import evidence
from core.sampling.learning import fit_mixture
from core.sampling.moves import STRIDES, Mover, Z
from core.sampling.resampling import ISLANDS
from core.sampling.rounds import Rounds
from core.sampling.tempering import temper


def sample(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    mover, points, stages = _search(target, method, rng, Span(control, 0.0, 0.35))
    rounds = Rounds(mover, points, method, Span(control, 0.35, 0.97))
    chains, state, error = rounds.run()
    walkers, names = rounds.walkers, target.layout.names
    theta = target.space.decode(chains.reshape(-1, chains.shape[2])[:, Z])[0]
    draws = target.layout.report(theta).reshape(*chains.shape[:2], len(names))
    remedy = (
        "Raise method.draws, or leave it out to run until they converge."
        if method.draws
        else f"The sampler stopped at its cap of {rounds.most_steps} steps for each walker. Use "
        "fewer regimes, share or fix parameters, tighten the priors, or raise min_ess to lift it."
    )
    converged, warnings = convergence.verdict(names, state, method.min_ess, remedy)
    control.checkpoint(0.97, "computing the evidence")
    rates = mover.accepted / np.maximum(mover.tried, 1)
    return Estimate(
        theta=theta.mean(axis=0),
        resolution=walkers.resolution,
        converged=converged and error <= TOLERANCE,
        parameters=convergence.summarise(names, draws, state),
        draws=draws,
        criteria=evidence(target, chains, rounds.held_out.pooled(), walkers.resolution, rng),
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
) -> tuple[Mover, Floats, int]:
    """Temper from an earlier posterior if one is given and still near, or else from the prior."""
    size = target.space.dimension
    count = 128 * min(max(size * size // 20, 4), 24)
    start = None if method.start is None else method.start[:: math.ceil(len(method.start) / 4096)]
    earlier = None if start is None else target.space.encode(target.relabel(start), rng)
    if earlier is not None and len(earlier) >= 10 * size:
        base = fit_mixture(earlier, None, min(len(earlier) // (20 * size) + 1, 12), 8, rng)
        mover = Mover(target, rng, base)
        if found := temper(mover, base.draw(count, rng), 4, control):
            return mover, *found
    z = target.draw_prior(count, rng)[0]
    if earlier is not None:
        z[:ISLANDS] = earlier[-1]
    mover = Mover(target, rng)
    if found := temper(mover, z, 1000, control):
        return mover, *found
    raise InputError(
        ("prior",),
        "The likelihood overflows wherever this prior has mass. Check that the priors and the "
        "fixed values suit the unit of the data.",
    )
