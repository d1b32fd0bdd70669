"""Fitting the proposal mixture to draws."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.estimation.mcmc.proposal.mixture import FREEDOM, Mixture, Weighed

_WIDE_WEIGHT = 0.1  # of a last component over everything, which keeps the tails reachable
_STRESS, _MOST_STRESS = 0.8, 15.0


def fit_mixture(
    z: Floats,
    log_target: Floats | None,
    components: int,
    iterations: int,
    rng: Generator,
    start: Weighed | None = None,
) -> Mixture:
    """EM on the draws z (N, D), with components split or dropped. `start` is z in an earlier fit.

    A walker waits about as long as its importance weight, so what matters is that no region is
    short of proposals. Given the target's log density, a draw therefore counts for more the
    thinner the mixture is there, which halves the autocorrelation time against plain EM.
    """
    size, centre = z.shape[1], z.mean(axis=0)
    inflation = 1 + 1.5 / max(size, 8)  # reaches past the draws, into tails not yet found
    gaps = z - centre
    whole = gaps.T @ gaps / len(z)
    whole += np.diag(1e-8 * whole.diagonal() + 1e-24)
    mixture = Mixture(np.ones(1), centre[None], np.linalg.cholesky(whole)[None])
    if start is not None:  # less its wide component
        shares = start.shares[:-1] + 1e-300
        start = Weighed(start.log_density, shares / shares.sum(axis=0), start.distances[:-1])
    stress = np.ones(len(z))
    for iteration in range(iterations):
        log_density, shares, distances = mixture.weigh(z) if iteration or not start else start
        if log_target is not None and iteration:
            excess = np.nan_to_num(log_target - log_density, nan=-np.inf)
            excess = np.clip(excess - np.median(excess), -20.0, 20.0)
            weights = np.minimum(np.exp(_STRESS * (excess - excess.mean())), _MOST_STRESS)
            stress = (stress + weights / weights.mean()) / 2
        shares *= stress
        pull = (FREEDOM + size) / (FREEDOM + distances)  # each draw's expected precision
        mass = shares.sum(axis=1)
        enough = mass >= min(size + 2.0, mass.max())
        shares, pull = shares[enough], pull[enough]
        if iteration < iterations - 1:
            shares, pull = _split(shares, pull, gaps / whole.diagonal() ** 0.5, components, rng)
        mixture = _maximise(gaps, centre, whole, shares.sum(axis=1), shares * pull)
    return Mixture(
        np.append(mixture.weights * (1 - _WIDE_WEIGHT), _WIDE_WEIGHT),
        np.vstack([mixture.means, centre]),
        np.concatenate([inflation * mixture.roots, np.linalg.cholesky(3 * whole)[None]]),
    )


def _maximise(
    gaps: Floats, centre: Floats, whole: Floats, mass: Floats, weights: Floats
) -> Mixture:
    size = gaps.shape[1]
    totals = np.maximum(weights.sum(axis=1), 1e-300)
    means = weights @ gaps / totals[:, None]
    scatter = np.empty((len(mass), size, size))
    for m, row in enumerate(weights):
        near = np.flatnonzero(row > 1e-3)
        own = gaps[near] - means[m]
        scatter[m] = (own.T * row[near]) @ own
    # A few made-up draws, so that repeated ones cannot make a spike that traps a walker.
    typical = 0.98 * scatter.sum(axis=0) / len(gaps) + 0.02 * whole
    spread = np.einsum("mdd->md", scatter + typical) / (mass + 1)[:, None]
    made_up = size / 2 * (0.3 * typical + 0.7 * spread[:, None] * np.eye(size))
    scales = (scatter + made_up) / (mass + size / 2)[:, None, None]
    return Mixture((mass + 1) / (mass + 1).sum(), centre + means, np.linalg.cholesky(scales))


def _split(
    shares: Floats, pull: Floats, z: Floats, components: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Halve the heaviest components across their longest axes, until there are enough."""
    for m in np.argsort(-shares.sum(axis=1))[: max(components - len(shares), 0)]:
        gaps = z - shares[m] @ z / shares[m].sum()
        side = gaps @ rng.standard_normal(z.shape[1])
        for _ in range(3):
            side = gaps @ ((shares[m] * side) @ gaps)
            side /= np.abs(side).max() + 1e-300
        shares, pull = np.vstack([shares, shares[m] * (side > 0)]), np.vstack([pull, pull[m]])
        shares[m] *= side <= 0
    return shares, pull
