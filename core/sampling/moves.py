"""Metropolis-Hastings moves of a whole population at once."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.estimation.target import Target
from core.sampling.mixture import Mixture

STRIDES = np.array([1.0, 0.65, 0.35, 0.12])


@dataclass(frozen=True)
class Population:
    """Points with what is known of each. `log_base` is the density that tempering starts from."""

    z: Floats
    theta: Floats
    log_prior: Floats
    log_likelihood: Floats
    log_base: Floats

    def __len__(self) -> int:
        return len(self.z)

    @property
    def gain(self) -> Floats:
        """The log of the posterior over the base; -inf outside the support."""
        alive = np.isfinite(self.log_likelihood)
        return np.where(alive, self.log_prior + self.log_likelihood - self.log_base, -np.inf)

    def take(self, index: Ints) -> "Population":
        return Population(*(getattr(self, part.name)[index] for part in fields(self)))

    def adopt(self, other: "Population", chosen: Bools) -> None:
        for part in fields(self):
            getattr(self, part.name)[chosen] = getattr(other, part.name)[chosen]


class Mover:
    """Leaves base^(1 - heat) posterior^heat invariant. With no `base`, that is the prior."""

    def __init__(self, target: Target, rng: Generator, base: Mixture | None = None) -> None:
        self.target, self.rng, self.base = target, rng, base
        self.resolution = target.filter.ladder[0]
        self.chances = np.array([0.4, 0.3, 0.2, 0.1])
        self.tried, self.accepted = np.zeros((2, len(STRIDES)))

    def evaluate(self, z: Floats) -> Population:
        theta, log_prior = self.target.prior(z)
        log_likelihood = self.target.log_likelihood(theta, self.resolution, np.isfinite(log_prior))
        log_base = log_prior.copy() if self.base is None else self.base.log_density(z)
        return Population(z, theta, log_prior, log_likelihood, log_base)

    def move(self, points: Population, mixture: Mixture, heat: float, steps: int) -> float:
        """Move the points in place. Returns the mean of the squared strides that each took."""

        def log_weight(which: Population, distances: Floats) -> Floats:
            return which.log_base + heat * which.gain - mixture.shares(distances)[1]

        distances = mixture.distances(points.z)
        weight, travelled = log_weight(points, distances), 0.0
        for _ in range(steps):
            kinds = np.searchsorted(self.chances.cumsum()[:-1], self.rng.random(len(points)))
            proposed = self.evaluate(mixture.propose(points.z, distances, STRIDES[kinds], self.rng))
            new_distances = mixture.distances(proposed.z)
            new_weight = log_weight(proposed, new_distances)
            accept = new_weight - weight > -self.rng.standard_exponential(len(points))
            points.adopt(proposed, accept)
            weight = np.where(accept, new_weight, weight)
            distances = np.where(accept, new_distances, distances)
            self.tried += np.bincount(kinds, minlength=len(STRIDES))
            self.accepted += np.bincount(kinds[accept], minlength=len(STRIDES))
            travelled += float((STRIDES[kinds[accept]] ** 2).sum()) / len(points)
        return travelled

    def tune(self) -> None:
        """Favour the strides that went furthest. Short ones always keep a share, since they are
        what frees a point where the mixture is too thin."""
        distance = (self.accepted + 0.5) / (self.tried + 1) * STRIDES**2
        self.chances = 0.7 * distance**2 / (distance**2).sum() + np.array([0.1, 0.1, 0.07, 0.03])
        self.tried, self.accepted = np.zeros((2, len(STRIDES)))
