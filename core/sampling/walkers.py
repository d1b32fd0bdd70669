"""The chains of `auto`. Each is several walkers end to end, so that all SIMD lanes have work."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.control import Control
from core.sampling.mixture import Mixture
from core.sampling.moves import Mover, Population


@dataclass(frozen=True)
class Record:
    """Each walker's draws: z (walkers, n, D), and the logs (walkers, n)."""

    z: Floats
    log_prior: Floats
    log_likelihood: Floats

    def __len__(self) -> int:
        return self.z.shape[1]

    def extended(self, later: "Record") -> "Record":
        return Record(*map(np.hstack, zip(vars(self).values(), vars(later).values(), strict=True)))

    def thinned(self, every: int) -> "Record":
        return Record(*(part[:, every - 1 :: every] for part in vars(self).values()))

    def by_chain(self, chains: int, length: int | None = None) -> "Record":
        parts = vars(self).values()
        return Record(*(part.reshape(chains, -1, *part.shape[2:])[:, :length] for part in parts))


class Walkers:
    """They move on the mover's resolution, and target the posterior at `resolution`.

    Where the two differ, a run of moves is one proposal, accepted by the ratio of the two
    likelihoods (Liu's surrogate transitions), which leaves the finer posterior exact.
    """

    def __init__(self, mover: Mover, points: Population, resolution: str) -> None:
        self.mover, self.points, self.steps = mover, points, 0
        self.retarget(resolution)

    def retarget(self, resolution: str) -> None:
        self.resolution = resolution
        self.exact = self.points.log_likelihood
        if resolution != self.mover.resolution:
            self.exact = self.mover.target.log_likelihood(self.points.theta, resolution)

    def run(self, mixture: Mixture, draws: int, thin: int, control: Control) -> Record:
        count, size = self.points.z.shape
        record = Record(np.empty((count, draws, size)), *np.empty((2, count, draws)))
        for n in range(draws):
            control.checkpoint(n / draws, "sampling")
            self._advance(mixture, thin)
            record.z[:, n], record.log_prior[:, n] = self.points.z, self.points.log_prior
            record.log_likelihood[:, n] = self.exact
        self.steps += draws * thin
        return record

    def _advance(self, mixture: Mixture, steps: int) -> None:
        mover, points = self.mover, self.points
        if self.resolution == mover.resolution:
            mover.move(points, mixture, 1.0, steps)
            return
        moved = points.take(np.arange(len(points)))
        mover.move(moved, mixture, 1.0, steps)
        changed = (moved.z != points.z).any(axis=1)
        exact = mover.target.log_likelihood(moved.theta, self.resolution, changed)
        log_ratio = (exact - moved.log_likelihood) - (self.exact - points.log_likelihood)
        accept = log_ratio > -mover.rng.standard_exponential(len(points))
        points.adopt(moved, accept)
        self.exact = np.where(accept, exact, self.exact)
