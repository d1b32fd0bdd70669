"""A second look for modes, by optimisation, and an importance sample of what tempering missed.

Tempering loses a mode that holds no particle until late. Three kinds are common in real series:

- one that fits well but lies far in the prior's tail, such as a regime of two-day crashes;
- a narrow one, such as regimes that last for years;
- one where the coarse likelihood that the search runs on is far too low.

An optimiser finds a mode by the size of its basin and not by its mass, so it fails in other ways.
Its optima give Laplace approximations, and importance sampling from those weighs them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Bools, Floats
from core.estimation.mcmc.population import LIKELIHOOD, PRIOR, Z
from core.estimation.mcmc.proposal.cross_fitted import Proposal
from core.estimation.mcmc.proposal.mixture import Mixture
from core.estimation.posterior.bfgs import Effort, Runs, ascend
from core.estimation.posterior.target import Target

# In real windows a mode that tempering lost drew about one start in ten, so six starts for each of
# ten parameters seldom miss it. They are not screened by their density, which halved that share.
_STARTS_PER_DIMENSION, _FEWEST_STARTS, _MOST_STARTS = 6, 32, 128
_START_WIDTH = 2.0  # times the prior's spread, to reach modes in its tails
# Modes differ in what the regimes stand for, and hardly in these where the regimes share them.
# Starts far out in them only spend iterations, or stall.
_ALIKE_IN_ALL_MODES = ("mu", "nu", "xi")
_PRIOR_DRAWS = 256  # that give the prior's centre and spread
_UNIT = 4.0  # of the optimiser's coordinates, in spreads: its longest step is then about one
_FIRST_VARIANCE = 0.03  # in squared spreads: BFGS's first guess of the posterior's
_BARRIER = 0.1  # lets a start slide along the edge of the stationarity region, and not stall there
_TOLERANCE = 0.05  # of the log density: an optimum is only the centre of a proposal
_ITERATIONS_PER_DIMENSION, _FEWEST_ITERATIONS, _MOST_ITERATIONS = 4, 20, 80  # most are near by then
# An optimum this far below the highest is dropped. That leaves room for a wide mode beside a
# narrow one, and for the coarse likelihood's error.
_LOWEST_OPTIMUM = 12.0
_MOST_LOG_MASS = 12.0  # of what was missed, relative to the rest, so that it cannot overflow
_MOST_MODES = 12  # which bounds the cost of weighing them
# Curvature is differenced over this share of a conditional sd, which is well above the noise of
# single precision. A trial step, in spreads, finds those sds.
_HESSIAN_STEP, _TRIAL_STEP = 0.3, 0.02
_LEAST_CURVATURE = 0.5  # in 1 / spread²: no posterior is much wider than its prior
_DRAWS_PER_MODE = 128  # which gives a mode's mass within a factor of about three
# The coarse likelihood is not trusted if it is this much too low on this share of the mass. In one
# real window an error of 5 in a minor mode was the only sign of a main one, where it was 19.
_LARGE_ERROR, _MOST_UNDERSTATED_MASS = 4.0, 0.01


class ImportanceSample(NamedTuple):
    """Points z (N, D) with ∫ f ≈ Σ f(z) exp(log_volumes), over the region that they stand for."""

    z: Floats
    log_volumes: Floats

    def take(self, rows: Bools) -> "ImportanceSample":
        """The part of the sample in these rows."""
        return ImportanceSample(self.z[rows], self.log_volumes[rows])


def sample_modes(
    target: Target, coarse: str, fine: str, particles: Floats, rng: Generator
) -> tuple[ImportanceSample, Floats]:
    """Draws around the posterior's optima, and their log likelihoods (N,) at resolution `fine`.

    The optimiser runs on `coarse`. If that is far too low in a mode that it did find, it may hide
    another altogether, so the optimiser runs again on `fine`. `particles` (N, D) are
    draws of the modes that are known.
    """
    prior_draws = target.draw_prior(_PRIOR_DRAWS, rng)[0]
    sample, log_likelihood = ImportanceSample(prior_draws[:0], np.empty(0)), np.empty(0)
    known = prior_draws[:0]
    for resolution in dict.fromkeys((coarse, fine)):
        surface = _Surface(target, resolution, prior_draws)
        mixture = _laplace_mixture(surface, _optima(surface, known, particles, rng))
        if mixture is None:
            continue
        known, drawn = mixture.means, _draw_in_order(target, mixture, rng)
        values = target.log_likelihood_at(drawn.z, fine) if len(drawn.z) else np.empty(0)
        if not np.isfinite(values).any():
            continue
        sample, log_likelihood = drawn.take(np.isfinite(values)), values[np.isfinite(values)]
        if resolution == fine:
            break
        shares = special.softmax(target.prior(sample.z)[1] + log_likelihood + sample.log_volumes)
        errors = log_likelihood - target.log_likelihood_at(sample.z, resolution)
        if shares @ (errors > _LARGE_ERROR) < _MOST_UNDERSTATED_MASS:
            break
    return sample, log_likelihood


def _draw_in_order(target: Target, mixture: Mixture, rng: Generator) -> ImportanceSample:
    z = mixture.draw(_DRAWS_PER_MODE * len(mixture.weights), rng)
    theta, log_prior = target.space.decode(z)
    valid = np.isfinite(log_prior)
    log_volumes = -mixture.log_density(z[valid]) - math.log(len(z))
    # Where the order of the regimes cuts through a mode, relabelling gives its far piece.
    ordered = target.space.encode(target.relabel(theta[valid]), rng)
    ordered_prior = target.prior(ordered)[1]
    log_volumes += log_prior[valid] - ordered_prior  # the Jacobian of the relabelling
    return ImportanceSample(ordered, log_volumes).take(np.isfinite(ordered_prior))


def unreached(
    sample: ImportanceSample, log_density: Floats, points: Floats, proposal: Proposal, share: float
) -> Floats:
    """The posterior mass (N,) at each point of `sample` that the population `points` lacks.

    A point is unreached, and otherwise gets 0, if its importance weight under the proposal is above
    all but `share` of the population's: jumps seldom land there. `log_density` (N,) is the sample's
    log posterior, with the population's likelihood. The masses are relative to the population's
    own, whose log is taken as its median log weight.
    """
    log_weights = points[:, PRIOR] + points[:, LIKELIHOOD]
    log_weights -= proposal.pooled_log_density(points[:, Z])
    log_mass, highest = np.quantile(log_weights, [0.5, 1 - share], method="nearest")
    beyond = log_density - proposal.pooled_log_density(sample.z) > highest
    # Capped, since it makes no difference by how much a missed mode outweighs the rest.
    log_masses = np.where(beyond, log_density + sample.log_volumes - log_mass, -np.inf)
    return np.exp(log_masses - max(special.logsumexp(log_masses) - _MOST_LOG_MASS, 0.0))


class _Surface:
    """The log posterior with the regimes in any order, and the optimiser's coordinates w for it."""

    def __init__(self, target: Target, resolution: str, prior_draws: Floats) -> None:
        self.target, self.resolution = target, resolution
        low, self.centre, high = np.quantile(prior_draws, [0.16, 0.5, 0.84], axis=0)
        self.spread = np.maximum((high - low) / 2, 1e-300)

    def coordinates(self, z: Floats) -> Floats:
        return (z - self.centre) / (_UNIT * self.spread)

    def decode(self, w: Floats) -> tuple[Floats, Floats]:
        """The points z, and their margins in the stationarity region."""
        z = self.centre + _UNIT * self.spread * w
        theta, log_prior = self.target.space.decode(z)
        return z, np.where(np.isfinite(log_prior), self.target.family.region(theta)[0], 0.0)

    def log_density(self, z: Floats) -> Floats:
        theta, log_prior = self.target.space.decode(z)
        wanted = np.isfinite(log_prior)
        return log_prior + self.target.log_likelihood(theta, self.resolution, wanted)


def _optima(surface: _Surface, known: Floats, particles: Floats, rng: Generator) -> Floats:
    """Local maxima z (n, D), best first, from widened draws of the prior and the `known` ones.

    A shared mean or shape starts from the `particles`, and is free to move from there.
    """
    target, size = surface.target, surface.target.space.dimension
    shared = np.array([s.name in _ALIKE_IN_ALL_MODES for s in target.space.scalars])
    count = min(max(_STARTS_PER_DIMENSION * int((~shared).sum()), _FEWEST_STARTS), _MOST_STARTS)
    w = surface.coordinates(target.draw_prior(count, rng)[0])
    typical = surface.coordinates(particles)[:, shared]
    wide = _START_WIDTH * w
    w[:, shared] = wide[:, shared] = typical[np.arange(count) * len(typical) // count]
    w = np.where(surface.decode(wide)[1][:, None] > 0, wide, w)
    w = np.vstack([w, surface.coordinates(known)])
    variances = np.full(size, _FIRST_VARIANCE / _UNIT**2)
    variances[shared] = np.minimum(variances[shared], typical.var(axis=0))
    runs = Runs.at(w, np.tile(np.diag(variances), (len(w), 1, 1)))
    iterations = min(max(_ITERATIONS_PER_DIMENSION * size, _FEWEST_ITERATIONS), _MOST_ITERATIONS)
    effort = Effort(_BARRIER, _TOLERANCE, iterations, noisy=True)
    ascend(surface.decode, surface.log_density, runs, effort)
    runs = runs.best(len(w))
    z = surface.decode(runs.w)[0]
    z = z[runs.value > runs.value[0] - _LOWEST_OPTIMUM]
    return target.space.encode(target.relabel(target.space.decode(z)[0])) if len(z) else z


def _laplace_mixture(surface: _Surface, optima: Floats) -> Mixture | None:
    """A component for each distinct optimum, with the inverse of its curvature as the scale."""
    means: list[Floats] = []
    roots: list[Floats] = []
    while len(optima) and len(means) < _MOST_MODES:
        values, axes = np.linalg.eigh(_curvature(surface, optima[0]))
        values = np.maximum(np.abs(values), _LEAST_CURVATURE)
        means.append(optima[0])
        roots.append(surface.spread[:, None] * np.linalg.cholesky(axes / values @ axes.T))
        # A typical draw lies at a squared distance of D, so nearer optima are the same mode.
        distances = ((optima - optima[0]) / surface.spread @ axes) ** 2 @ values
        optima = optima[distances > len(values)]
    if not means:
        return None
    return Mixture(np.full(len(means), 1 / len(means)), np.array(means), np.array(roots))


def _curvature(surface: _Surface, z: Floats) -> Floats:
    """Minus the Hessian (D, D) of the log density at z (D,), in units of the prior's spread."""

    def second_differences(steps: Floats) -> Floats:
        offsets = steps * surface.spread
        values = surface.log_density(np.vstack([z, z + offsets, z - offsets]))
        differences = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
        return np.where(np.isfinite(differences), differences, 0.0)

    axes = np.eye(len(z))
    diagonal = np.abs(second_differences(_TRIAL_STEP * axes)) / _TRIAL_STEP**2
    steps = _HESSIAN_STEP / np.sqrt(np.maximum(diagonal, _LEAST_CURVATURE))
    rows, columns = np.triu_indices(len(z))
    first, second = (axes * steps)[rows], (axes * steps)[columns]
    along, across = np.split(second_differences(np.vstack([first + second, first - second])), 2)
    curvature = np.empty_like(axes)
    curvature[rows, columns] = curvature[columns, rows] = (along - across) / 4
    return curvature / np.outer(steps, steps)
