"""Metropolis-Hastings steps of a whole population at once.

Every proposal is reversible under one fitted distribution q, so a move from z to z' is accepted
with probability min(1, w(z') / w(z)), where w = target density / q is the importance weight. A
step size of 1 is an independent draw from q, which can change mode. Smaller ones are
Crank-Nicolson steps, which also work where q fits badly.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.estimation.mcmc.population import DENSITY_COLUMNS, LIKELIHOOD, PRIOR, PROPOSAL, Z
from core.estimation.mcmc.proposal.cross_fitted import Proposal
from core.estimation.mcmc.surrogate import SurrogateCorrection
from core.estimation.posterior.target import Target

# From an independent draw down to a step that is nearly always accepted, about halving the move.
STEP_SIZES = np.array([1.0, 0.65, 0.35, 0.12])
# How often each is tried until acceptance rates are known.
_FIRST_PROBABILITIES = np.array([0.45, 0.35, 0.15, 0.05])
# Short steps always keep a share, because they free a point where q is too thin.
_LEAST_PROBABILITIES = np.array([0.12, 0.08, 0.04, 0.01])
# An independent draw is worth more than its distance: it changes mode, and is cheaper in a batch.
_BONUSES = np.array([1.6, 1.0, 1.0, 1.0])
# Pseudo-counts, so that a step size that was seldom tried is not judged by chance.
_PRIOR_ACCEPTED, _PRIOR_TRIED = 1, 8
# A point whose log weight is this far above the median waits about e^5 = 150 steps to move.
_STUCK_LOG_WEIGHT = 5.0


@dataclass(frozen=True)
class Acceptance:
    """Counts of proposals, with one entry for each of `STEP_SIZES`."""

    tried: Floats = field(default_factory=lambda: np.zeros(len(STEP_SIZES)))
    accepted: Floats = field(default_factory=lambda: np.zeros(len(STEP_SIZES)))

    def __add__(self, other: "Acceptance") -> "Acceptance":
        return Acceptance(self.tried + other.tried, self.accepted + other.accepted)

    @property
    def distance(self) -> float:
        """The mean squared step size that was taken, where a rejection counts as 0."""
        return float(self.accepted @ STEP_SIZES**2 / self.tried.sum())


@dataclass(frozen=True)
class Metropolis:
    """A Markov transition that leaves prior(z) × likelihood(z)^inverse_temperature invariant.

    The likelihood is the one at `resolution`, plus the `correction` if there is one.
    """

    target: Target
    resolution: str
    inverse_temperature: float = 1.0
    correction: SurrogateCorrection | None = None
    proposal: Proposal = field(default_factory=Proposal)
    step_probabilities: Floats = field(default_factory=_FIRST_PROBABILITIES.copy)

    def evaluate(self, z: Floats) -> Floats:
        """The population (N, D + 3) at the points z (N, D), in order if the proposal needs that."""
        z, theta, log_prior = self.target.ordered(z, self.proposal.swap)
        points = np.empty((len(z), z.shape[1] + DENSITY_COLUMNS))
        points[:, Z], points[:, PRIOR] = z, log_prior
        wanted = np.isfinite(log_prior)
        points[:, LIKELIHOOD] = self.target.log_likelihood(theta, self.resolution, wanted)
        if self.correction:
            points[:, LIKELIHOOD] += self.correction(z)
        points[:, PROPOSAL] = self.proposal.log_density(z) if self.proposal.halves else 0.0
        return points

    def log_density(self, points: Floats) -> Floats:
        """The invariant log density (N,) of a population, less a constant."""
        return points[..., PRIOR] + self.inverse_temperature * points[..., LIKELIHOOD]

    def with_proposal_density(self, points: Floats) -> Floats:
        """The population with its PROPOSAL column renewed, as it must be after `adapted`."""
        points = points.copy()
        points[:, PROPOSAL] = self.proposal.log_density(points[:, Z])
        return points

    def adapted(
        self,
        sample: Floats,
        acceptance: Acceptance,
        components: int,
        iterations: int,
        rng: Generator,
    ) -> "Metropolis":
        """Refit the proposal to the population `sample`, and favour the steps that went furthest.

        A step size's probability goes with the square of its expected squared jump.
        """
        log_density = self.log_density(sample)
        log_weights = log_density - sample[:, PROPOSAL]
        stuck = log_weights > np.median(log_weights) + _STUCK_LOG_WEIGHT
        stuck &= bool(self.proposal.halves)
        proposal = self.proposal.refitted(
            sample[:, Z], log_density, stuck, components, iterations, rng, self.target.swap
        )
        if not acceptance.tried.any():
            return replace(self, proposal=proposal)
        rates = (acceptance.accepted + _PRIOR_ACCEPTED) / (acceptance.tried + _PRIOR_TRIED)
        merit = (rates * STEP_SIZES**2 * _BONUSES) ** 2
        shares = (1 - _LEAST_PROBABILITIES.sum()) * merit / merit.sum()
        return replace(self, proposal=proposal, step_probabilities=_LEAST_PROBABILITIES + shares)

    def step(
        self, points: Floats, rng: Generator, *, local: bool = False
    ) -> tuple[Floats, Acceptance]:
        """One step of each point, of a random size. `local` leaves out independent draws."""
        edges = self.step_probabilities.cumsum()
        uniforms = rng.uniform(edges[0] if local else 0.0, 1.0, len(points))
        sizes = np.searchsorted(edges[:-1], uniforms, "right")
        proposed = self.evaluate(self.proposal.step(points[:, Z], STEP_SIZES[sizes], rng))
        return self._accept(points, proposed, sizes, rng)

    def jump(self, points: Floats, proposed: Floats, rng: Generator) -> tuple[Floats, Acceptance]:
        """Offer each point its row of `proposed`, a population of independent draws from q."""
        return self._accept(points, proposed, np.zeros(len(points), dtype=np.int64), rng)

    def _accept(
        self, points: Floats, proposed: Floats, sizes: Ints, rng: Generator
    ) -> tuple[Floats, Acceptance]:
        log_ratio = self.log_density(proposed) - proposed[:, PROPOSAL]
        log_ratio -= self.log_density(points) - points[:, PROPOSAL]
        accept = accepts(log_ratio, rng)
        tried, accepted = (
            np.bincount(part, minlength=len(STEP_SIZES)).astype(float)
            for part in (sizes, sizes[accept])
        )
        return np.where(accept[:, None], proposed, points), Acceptance(tried, accepted)


def accepts(log_ratio: Floats, rng: Generator) -> Bools:
    """True with probability min(1, exp(log_ratio)), and never where the ratio is NaN."""
    return log_ratio > -rng.standard_exponential(len(log_ratio))
