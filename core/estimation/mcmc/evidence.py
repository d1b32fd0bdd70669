"""The log evidence, by bridge sampling (Meng and Wong, 1996), and the DIC's mean deviance."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Floats
from core.estimation.mcmc.population import LIKELIHOOD, PRIOR, Z
from core.estimation.mcmc.proposal.cross_fitted import Proposal, TransformedMixture
from core.estimation.posterior.convergence import LEAST_LENGTH, mean_ess
from core.estimation.posterior.target import Target

# 512 draws of the proposal for each 12 parameters are about as many as the effective draws.
_PROPOSALS, _DIMENSIONS_PER_BATCH = 512, 12
_PRIOR_DRAWS = 1000  # inside the stationarity region, which gives its mass to 3% or better
# For another sampler's draws: how many are used on each side, and the mixture that is fitted.
_MOST_DRAWS, _COMPONENTS, _EM_ITERATIONS = 2000, 3, 8
_MOST_ITERATIONS, _SETTLED = 100, 1e-6  # of the bridge's fixed point, far below its standard error


def evidence(
    target: Target, chains: Floats, proposal: Proposal, resolution: str, rng: Generator
) -> dict[str, float | None]:
    """`mean_deviance`, and `log_evidence` with `log_evidence_se` if the draws allow them.

    The evidence is the integral of prior × likelihood. `chains` (chains, n, columns) are draws of
    the posterior. `proposal` must have been fitted to other draws, or the estimate is biased.
    """
    size = target.space.dimension
    drawn = chains[..., PRIOR] + chains[..., LIKELIHOOD]
    drawn -= proposal.pooled_log_density(chains[..., Z].reshape(-1, size)).reshape(drawn.shape)
    z = proposal.draw(_PROPOSALS * math.ceil(size / _DIMENSIONS_PER_BATCH), rng)
    z, theta, log_prior = target.ordered(z, proposal.swap)
    proposed = target.log_likelihood(theta, resolution, np.isfinite(log_prior))
    proposed += log_prior - proposal.pooled_log_density(z)
    criteria: dict[str, float | None] = {
        "mean_deviance": -2 * float(chains[..., LIKELIHOOD].mean())
    }
    if (
        drawn.shape[1] < LEAST_LENGTH
        or not np.isfinite(proposed).any()
        or not np.isfinite(drawn).all()
    ):
        return criteria
    value, error = _bridge(drawn, proposed)
    # The prior is normalised over the region, of which the ordered part is one labelling.
    _, mass, mass_error = target.draw_prior(_PRIOR_DRAWS, rng)
    criteria["log_evidence"] = value + math.log(target.labellings / mass)
    criteria["log_evidence_se"] = math.hypot(error, mass_error)
    return criteria


def evidence_of_draws(
    target: Target, theta: Floats, resolution: str, rng: Generator
) -> dict[str, float | None]:
    """For another sampler's draws (chains, n, rows, K). The first half of each fits the mixture."""
    half = theta.shape[1] // 2
    if half < 2 * target.space.dimension:
        return {}
    early, late = (
        part[:, :: math.ceil(part.shape[0] * part.shape[1] / _MOST_DRAWS)].reshape(
            -1, *theta.shape[2:]
        )
        for part in (theta[:, :half], theta[:, half:])
    )
    mixture = TransformedMixture.fitted(
        target.space.encode(early, rng), None, _COMPONENTS, _EM_ITERATIONS, rng
    )
    z = target.space.encode(late, rng)
    logs = target.space.decode(z)[1], target.log_likelihood(late, resolution)
    chains = np.column_stack([z, *logs, np.zeros(len(z))]).reshape(len(theta), -1, z.shape[1] + 3)
    return evidence(target, chains, Proposal((mixture, mixture)), resolution, rng)


def _bridge(drawn: Floats, proposed: Floats) -> tuple[float, float]:
    """From log importance weights at posterior draws (chains, n) and at the mixture's own.

    The error is that of Frühwirth-Schnatter (2004), with the draws' effective size.
    """
    effective = float(np.nan_to_num(mean_ess(drawn[..., None])[0], nan=drawn.size))
    odds = math.log(effective / len(proposed))
    value = float(np.median(drawn))
    for _ in range(_MOST_ITERATIONS):
        at_proposed = special.expit(proposed - value + odds)
        at_drawn = special.expit(value - drawn - odds)
        step = np.log(at_proposed.mean() / at_drawn.mean()) - odds
        value += float(step)
        if not abs(step) > _SETTLED:
            break
    effective = float(np.nan_to_num(mean_ess(at_drawn[..., None])[0], nan=drawn.size))
    variance = at_proposed.var() / at_proposed.mean() ** 2 / len(proposed)
    return value, math.sqrt(variance + at_drawn.var() / at_drawn.mean() ** 2 / effective)
