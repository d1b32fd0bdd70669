"""Metropolis-Hastings moves of a whole population at once."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.estimation.mcmc.proposal.cross_fitted import Proposal
from core.estimation.mcmc.surrogate import Tilt
from core.estimation.posterior.target import Target

# A population is an array with a row for each point: z, and then three log densities.
Z, PRIOR, LIKELIHOOD, PROPOSAL = slice(0, -3), -3, -2, -1
STRIDES = np.array([1.0, 0.65, 0.35, 0.12])  # 1 is a jump to an independent draw
_LEAST_CHANCES = np.array([0.12, 0.08, 0.04, 0.01])
_STRANDED = 5.0  # a log importance weight this far above the median holds a point for long


class Mover:
    """Leaves the prior times likelihood^heat invariant."""

    def __init__(self, target: Target, rng: Generator) -> None:
        self.target, self.rng = target, rng
        self.resolution, self.heat = target.filter.ladder[0], 0.0
        self.tilt: Tilt | None = None  # added to the likelihood, where that is only a surrogate
        self.proposal = Proposal(())
        self.chances = np.array([0.45, 0.35, 0.15, 0.05])
        self.tried, self.accepted = np.zeros((2, len(STRIDES)))

    def evaluate(self, z: Floats) -> Floats:
        theta, log_prior = self.target.prior(z)
        points = np.empty((len(z), z.shape[1] + 3))
        points[:, Z], points[:, PRIOR] = z, log_prior
        wanted = np.isfinite(log_prior)
        points[:, LIKELIHOOD] = self.target.log_likelihood(theta, self.resolution, wanted)
        if self.tilt:
            points[:, LIKELIHOOD] += self.tilt(z)
        points[:, PROPOSAL] = self.proposal.log_density(z) if self.proposal.mixtures else 0.0
        return points

    def log_target(self, points: Floats) -> Floats:
        return points[..., PRIOR] + self.heat * points[..., LIKELIHOOD]

    def learn(self, lesson: Floats, components: int, iterations: int, points: Floats) -> None:
        """Refit the proposal that moves `points`, and favour the strides that went furthest.

        Short strides always keep a share: they free a point where the mixture is too thin.
        """
        logs = self.log_target(lesson)
        weights = logs - lesson[:, PROPOSAL]
        stranded = (weights > np.median(weights) + _STRANDED) & bool(self.proposal.mixtures)
        self.proposal = self.proposal.refitted(
            lesson[:, Z], logs, stranded, components, iterations, self.rng
        )
        points[:, PROPOSAL] = self.proposal.log_density(points[:, Z])
        if self.tried.any():
            # An independent draw also changes the mode, and is cheaper in a large batch.
            merit = ((self.accepted + 1) / (self.tried + 8) * STRIDES**2 * [1.6, 1, 1, 1]) ** 2
            self.chances = _LEAST_CHANCES + (1 - _LEAST_CHANCES.sum()) * merit / merit.sum()
            self.tried, self.accepted = np.zeros((2, len(STRIDES)))

    def move(self, points: Floats, kinds: np.ndarray) -> float:
        """Move each point in place by its kind of stride. Returns the mean square taken."""
        z = self.proposal.walk(points[:, Z], STRIDES[kinds], self.rng)
        accept = self._decide(points, self.evaluate(z))
        taken = np.bincount(kinds[accept], minlength=len(STRIDES))
        self.tried += np.bincount(kinds, minlength=len(STRIDES))
        self.accepted += taken
        return float(taken @ STRIDES**2) / len(points)

    def jump(self, points: Floats, proposed: Floats) -> None:
        """Offer each point one of these evaluated draws of the mixture."""
        self.tried[0] += len(points)
        self.accepted[0] += np.count_nonzero(self._decide(points, proposed))

    def draw_kinds(self, count: int, jumps: bool) -> np.ndarray:
        edges = self.chances.cumsum()
        uniforms = self.rng.uniform(0.0 if jumps else edges[0], 1.0, count)
        return np.searchsorted(edges[:-1], uniforms, "right")

    def _decide(self, points: Floats, proposed: Floats) -> np.ndarray:
        log_ratio = self.log_target(proposed) - proposed[:, PROPOSAL]
        log_ratio -= self.log_target(points) - points[:, PROPOSAL]
        accept = log_ratio > -self.rng.standard_exponential(len(points))
        np.copyto(points, proposed, where=accept[:, None])
        return accept
