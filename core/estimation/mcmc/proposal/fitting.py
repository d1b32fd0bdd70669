"""Fitting the proposal's mixture of t distributions to draws, by weighted EM."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.estimation.mcmc.proposal.gram import weighted_grams
from core.estimation.mcmc.proposal.mixture import DEGREES_OF_FREEDOM, Memberships, Mixture

# A last, defensive component (Hesterberg, 1995) keeps the tails within reach. It has this weight,
# and this multiple of the covariance of all the draws.
_DEFENSIVE_WEIGHT, _DEFENSIVE_VARIANCE = 0.1, 3
# The others are widened by 1 + 1.5 / D, to reach into tails that have no draws yet. A fixed factor
# would cost more acceptance as D grows. A small D counts as 8.
_INFLATION, _LEAST_DIMENSION = 1.5, 8
# A draw counts by this power of its importance weight, up to a limit, so that no one draw rules.
_EMPHASIS_POWER, _MOST_EMPHASIS = 0.8, 15.0
_WIDEST_LOG_WEIGHT = 20.0  # from the median, so that their mean is finite
# Each scale matrix is shrunk by D / 2 pseudo-draws, so that repeated draws cannot make a spike that
# traps a walker. Their covariance has this share of the pooled one within components, and the rest
# is the component's own diagonal. The pooled one has a little of the overall one, for full rank.
_POOLED_SHARE, _DIAGONAL_SHARE = 0.3, 0.7
_WITHIN_SHARE, _OVERALL_SHARE = 0.98, 0.02
_POWER_ITERATIONS = 3  # a split needs only the rough direction of the longest axis


def fit_mixture(
    z: Floats,
    log_target: Floats | None,
    components: int,
    iterations: int,
    rng: Generator,
    start: Memberships | None = None,
) -> Mixture:
    """EM on draws z (N, D), which splits components up to `components` and drops empty ones.

    `start` has the draws' memberships in an earlier fit. A walker waits about as long as its
    importance weight, so what matters is that no region is short of proposals. Given the target's
    log density (N,), a draw therefore counts for more the thinner the mixture is there, which
    halves the autocorrelation time against plain EM.
    """
    size, centre = z.shape[1], z.mean(axis=0)
    gaps = z - centre
    overall = gaps.T @ gaps / len(z)
    overall += np.diag(1e-8 * overall.diagonal() + 1e-24)  # so that it has a Cholesky factor
    mixture = Mixture(np.ones(1), centre[None], np.linalg.cholesky(overall)[None])
    if start is not None:  # less its defensive component
        shares = start.shares[:-1] + 1e-300
        start = Memberships(start.log_density, shares / shares.sum(axis=0), start.distances[:-1])
    emphasis, terms = np.ones(len(z)), np.vstack([np.ones(len(z)), gaps.T])
    standardised = gaps / overall.diagonal() ** 0.5
    for iteration in range(iterations):
        log_density, shares, distances = mixture.memberships(z) if iteration or not start else start
        if log_target is not None and iteration:
            emphasis = (emphasis + _emphasis(log_target - log_density)) / 2  # damped
        shares *= emphasis
        # A t is a normal with a random precision, and this is each draw's expected one.
        precisions = (DEGREES_OF_FREEDOM + size) / (DEGREES_OF_FREEDOM + distances)
        mass = shares.sum(axis=1)
        enough = mass >= min(size + 2.0, mass.max())  # draws for a covariance matrix
        if not enough.all():
            shares, precisions = shares[enough], precisions[enough]
        if iteration < iterations - 1:
            shares, precisions = _split(shares, precisions, standardised, components, rng)
        mixture = _maximise(terms, centre, overall, shares.sum(axis=1), shares * precisions)
    inflation = 1 + _INFLATION / max(size, _LEAST_DIMENSION)
    defensive = np.linalg.cholesky(_DEFENSIVE_VARIANCE * overall)
    return Mixture(
        np.append(mixture.weights * (1 - _DEFENSIVE_WEIGHT), _DEFENSIVE_WEIGHT),
        np.vstack([mixture.means, centre]),
        np.concatenate([inflation * mixture.roots, defensive[None]]),
    )


def _emphasis(log_weights: Floats) -> Floats:
    """How much each draw counts, with a mean of one."""
    excess = np.fmax(log_weights, -np.inf)  # a NaN counts for least
    median = np.partition(excess, len(excess) // 2)[len(excess) // 2]
    excess = np.clip(excess - median, -_WIDEST_LOG_WEIGHT, _WIDEST_LOG_WEIGHT)
    weights = np.minimum(np.exp(_EMPHASIS_POWER * (excess - excess.mean())), _MOST_EMPHASIS)
    return weights / weights.mean()


def _maximise(
    terms: Floats, centre: Floats, overall: Floats, mass: Floats, weights: Floats
) -> Mixture:
    """The M step, from the components' masses (M,) and weights (M, N).

    `terms` (1 + D, N) are a row of ones and the centred draws.
    """
    size, grams = len(centre), weighted_grams(terms, weights, np.full(len(mass), len(terms)))
    means = grams[:, 0, 1:] / np.maximum(grams[:, 0, :1], 1e-300)
    scatter = grams[:, 1:, 1:] - grams[:, 1:, :1] * means[:, None]
    pooled = _WITHIN_SHARE * scatter.sum(axis=0) / terms.shape[1] + _OVERALL_SHARE * overall
    variances = np.einsum("mdd->md", scatter + pooled) / (mass + 1)[:, None]
    pseudo = _POOLED_SHARE * pooled + _DIAGONAL_SHARE * variances[:, None] * np.eye(size)
    scales = (scatter + size / 2 * pseudo) / (mass + size / 2)[:, None, None]
    return Mixture((mass + 1) / (mass + 1).sum(), centre + means, np.linalg.cholesky(scales))


def _split(
    shares: Floats, precisions: Floats, z: Floats, components: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Halve the heaviest components across their longest axes, until there are enough."""
    for m in np.argsort(-shares.sum(axis=1))[: max(components - len(shares), 0)]:
        gaps = z - shares[m] @ z / shares[m].sum()
        side = gaps @ rng.standard_normal(z.shape[1])
        for _ in range(_POWER_ITERATIONS):
            side = gaps @ ((shares[m] * side) @ gaps)
            side /= np.abs(side).max() + 1e-300
        shares = np.vstack([shares, shares[m] * (side > 0)])
        precisions = np.vstack([precisions, precisions[m]])
        shares[m] *= side <= 0
    return shares, precisions
