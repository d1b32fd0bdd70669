"""Proposals that no point has helped to fit.

A mixture fitted to the points that it then moves is too dense where they stand, so they leave the
tails too readily, and the population shrinks to the core while every diagnostic looks fine. So the
even rows of a population propose from a mixture fitted to the odd rows, and the other way round.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.sampling.learning import fit_mixture
from core.sampling.mixture import Mixture


@dataclass(frozen=True)
class Proposal:
    """Every array that it takes or gives has its rows in pairs."""

    mixtures: tuple[Mixture, ...]  # for the even rows, and for the odd

    def refitted(
        self, z: Floats, log_target: Floats, components: int, iterations: int, rng: Generator
    ) -> "Proposal":
        return Proposal(
            tuple(
                fit_mixture(z[other::2], log_target[other::2], components, iterations, rng, start)
                for other, start in zip((1, 0), self.mixtures or (None, None), strict=True)
            )
        )

    def log_density(self, z: Floats) -> Floats:
        return _paired(
            [mixture.log_density(z[own::2]) for own, mixture in enumerate(self.mixtures)]
        )

    def draw(self, count: int, rng: Generator) -> Floats:
        return _paired([mixture.draw(count // 2, rng) for mixture in self.mixtures])

    def walk(self, z: Floats, strides: Floats, rng: Generator) -> Floats:
        return _paired(
            [
                mixture.walk(z[own::2], strides[own::2], rng)
                for own, mixture in enumerate(self.mixtures)
            ]
        )

    def pooled(self) -> Mixture:
        parts = [(mixture.weights / 2, mixture.means, mixture.roots) for mixture in self.mixtures]
        return Mixture(*map(np.concatenate, zip(*parts, strict=True)))


def _paired(halves: list[Floats]) -> Floats:
    rows = np.empty((2 * len(halves[0]), *halves[0].shape[1:]))
    rows[::2], rows[1::2] = halves
    return rows
