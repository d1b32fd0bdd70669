"""A proposal for each half of a population, fitted to the other half.

A mixture fitted to the points that it then moves is too dense where they stand. They leave the
tails too readily, and the population shrinks to the core while every diagnostic looks fine. So the
even rows of a population propose from a mixture fitted to the odd rows, and the other way round.
The exception is a stuck point, in a mode that only its own half has found: it would wait for
thousands of steps, so both mixtures are fitted to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.estimation.mcmc.proposal.fitting import fit_mixture
from core.estimation.mcmc.proposal.labelling import compact
from core.estimation.mcmc.proposal.mixture import Mixture
from core.estimation.mcmc.proposal.transform import Transform, fit_transform


@dataclass(frozen=True)
class TransformedMixture:
    """The distribution of z whose image T(z) follows a mixture: q(z) = m(T(z)) |det T'(z)|."""

    transform: Transform
    mixture: Mixture

    @classmethod
    def fitted(
        cls,
        z: Floats,
        log_target: Floats | None,
        components: int,
        iterations: int,
        rng: Generator,
        start: "TransformedMixture | None" = None,
    ) -> "TransformedMixture":
        """Fit the transform to z (N, D), and then the mixture to their image: see `fit_mixture`."""
        transform = fit_transform(z)
        image, log_jacobian = transform.forward(z)
        memberships = start.mixture.memberships(start.transform.forward(z)[0]) if start else None
        log_target = None if log_target is None else log_target - log_jacobian
        mixture = fit_mixture(image, log_target, components, iterations, rng, memberships)
        return cls(transform, mixture)

    def log_density(self, z: Floats) -> Floats:
        """log q (N,) at z (N, D)."""
        image, log_jacobian = self.transform.forward(z)
        return self.mixture.log_density(image) + log_jacobian

    def draw(self, count: int, rng: Generator) -> Floats:
        """Independent draws (count, D)."""
        return self.transform.inverse(self.mixture.draw(count, rng))

    def step(self, z: Floats, step_sizes: Floats, rng: Generator) -> Floats:
        """Proposals (N, D) from z (N, D) that are reversible under q: see `Mixture.step`."""
        image = self.transform.forward(z)[0]
        return self.transform.inverse(self.mixture.step(image, step_sizes, rng))


@dataclass(frozen=True)
class Proposal:
    """Row n of every array that it takes or gives belongs to `halves[n % 2]`.

    With a `swap`, z and z[swap] are one point in two labellings (`labelling.py`). Its density is
    then q(z) + q(z[swap]), and the caller puts the points that are proposed in order.
    """

    halves: tuple[TransformedMixture, ...] = ()  # empty until the first fit
    swap: Ints | None = None

    def refitted(
        self,
        z: Floats,
        log_target: Floats,
        stuck: Bools,
        components: int,
        iterations: int,
        rng: Generator,
        swap: Ints | None = None,
    ) -> "Proposal":
        """Fit each half to the other's rows of z (N, D), and to every row that is `stuck`."""
        if swap is not None:
            z = compact(z if self.swap is None else self._labelled(z, rng), swap)
        odd = np.arange(len(z)) % 2 == 1
        samples = zip((odd | stuck, ~odd | stuck), self.halves or (None, None), strict=True)
        halves = tuple(
            TransformedMixture.fitted(z[rows], log_target[rows], components, iterations, rng, q)
            for rows, q in samples
        )
        return Proposal(halves, swap)

    def log_density(self, z: Floats) -> Floats:
        """The log density (N,) of each row of z (N, D) under its own half's distribution."""
        return _interleaved([self._under(q, z[half::2]) for half, q in enumerate(self.halves)])

    def draw(self, count: int, rng: Generator) -> Floats:
        """Independent draws (count, D), for an even count."""
        return _interleaved([q.draw(count // 2, rng) for q in self.halves])

    def step(self, z: Floats, step_sizes: Floats, rng: Generator) -> Floats:
        """Proposals (N, D) from z (N, D), with step sizes (N,)."""
        if self.swap is not None:
            z = self._labelled(z, rng)
        return _interleaved(
            [q.step(z[half::2], step_sizes[half::2], rng) for half, q in enumerate(self.halves)]
        )

    def pooled_log_density(self, z: Floats) -> Floats:
        """The log density (N,) of the even mixture of both halves, which a random row follows."""
        return np.logaddexp(*(self._under(q, z) for q in self.halves)) - np.log(2)

    def _under(self, q: TransformedMixture, z: Floats) -> Floats:
        return q.log_density(z) if self.swap is None else np.logaddexp(*self._both(q, z))

    def _both(self, q: TransformedMixture, z: Floats) -> Floats:
        """log q (2, N) at z (N, D), and at the same points in the other labelling."""
        return q.log_density(np.vstack([z, z[:, self.swap]])).reshape(2, -1)

    def _labelled(self, z: Floats, rng: Generator) -> Floats:
        """Each point in a labelling that is drawn in proportion to q, so that a step from there is
        reversible under the sum."""
        both = [self._both(q, z[half::2]) for half, q in enumerate(self.halves)]
        log_odds = _interleaved([swapped - given for given, swapped in both])
        return np.where((log_odds > rng.logistic(size=len(z)))[:, None], z[:, self.swap], z)


def _interleaved(halves: list[Floats]) -> Floats:
    rows = np.empty((sum(map(len, halves)), *halves[0].shape[1:]))
    rows[::2], rows[1::2] = halves
    return rows
