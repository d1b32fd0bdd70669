"""Proposals for each half of a population, fitted to the other half.

A mixture fitted to the points that it then moves is too dense where they stand, so they leave the
tails too readily, and the population shrinks to the core while every diagnostic looks fine. So the
even rows of a population propose from a mixture fitted to the odd rows, and the other way round.
The exception is a stranded point, in a mode that only its own half has found: it would wait for
thousands of steps, so both mixtures learn from it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats
from core.estimation.mcmc.proposal.fitting import fit_mixture
from core.estimation.mcmc.proposal.mixture import Mixture
from core.estimation.mcmc.proposal.transform import Warp, fit_warp


@dataclass(frozen=True)
class Warped:
    """A law of z: the mixture, seen through the warp."""

    warp: Warp
    mixture: Mixture

    @classmethod
    def fitted(
        cls,
        z: Floats,
        log_target: Floats | None,
        components: int,
        iterations: int,
        rng: Generator,
        start: "Warped | None" = None,
    ) -> "Warped":
        warp = fit_warp(z)
        image, log_slopes = warp.forward(z)
        shares = start.mixture.weigh(start.warp.forward(z)[0]) if start else None
        log_target = None if log_target is None else log_target - log_slopes
        return cls(warp, fit_mixture(image, log_target, components, iterations, rng, shares))

    def log_density(self, z: Floats) -> Floats:
        image, log_slopes = self.warp.forward(z)
        return self.mixture.log_density(image) + log_slopes

    def draw(self, count: int, rng: Generator) -> Floats:
        return self.warp.inverse(self.mixture.draw(count, rng))

    def walk(self, z: Floats, strides: Floats, rng: Generator) -> Floats:
        return self.warp.inverse(self.mixture.walk(self.warp.forward(z)[0], strides, rng))


@dataclass(frozen=True)
class Proposal:
    """Every array that it takes or gives has its rows in pairs."""

    mixtures: tuple[Warped, ...]  # for the even rows, and for the odd

    def refitted(
        self,
        z: Floats,
        log_target: Floats,
        stranded: Bools,
        components: int,
        iterations: int,
        rng: Generator,
    ) -> "Proposal":
        odd = np.arange(len(z)) % 2 == 1
        lessons = zip((odd | stranded, ~odd | stranded), self.mixtures or (None, None), strict=True)
        return Proposal(
            tuple(
                Warped.fitted(z[rows], log_target[rows], components, iterations, rng, start)
                for rows, start in lessons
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

    def pooled_log_density(self, z: Floats) -> Floats:
        """Of a draw from any row."""
        return np.logaddexp(*(mixture.log_density(z) for mixture in self.mixtures)) - np.log(2)


def _paired(halves: list[Floats]) -> Floats:
    rows = np.empty((2 * len(halves[0]), *halves[0].shape[1:]))
    rows[::2], rows[1::2] = halves
    return rows
