"""The chains of `auto`. Each is several walkers end to end, so that all SIMD lanes have work."""

import numpy as np

from core.arrays import Floats
from core.control import Control
from core.sampling.moves import LIKELIHOOD, Mover, Z

_BATCH_STEPS = 16  # of jumps, whose proposals do not depend on the walkers and are made together


class Walkers:
    """They move on the mover's resolution, and target the posterior at `resolution`.

    Where the two differ, a run of moves is one proposal, accepted by the ratio of the two
    likelihoods (Liu's surrogate transitions), which leaves the finer posterior exact.
    """

    def __init__(self, mover: Mover, points: Floats, resolution: str) -> None:
        self.mover, self.points, self.steps = mover, points, 0
        self.retarget(resolution)

    def retarget(self, resolution: str) -> None:
        self.resolution = resolution
        self._exact = self._likelihood(self.points, None)

    def move_on(self, resolution: str) -> None:
        self.mover.resolution = resolution
        self.points = self.mover.evaluate(self.points[:, Z])

    def run(self, draws: int, thin: int, control: Control) -> Floats:
        """(walkers, draws, columns), with the likelihood at `resolution`."""
        mover, count = self.mover, len(self.points)
        record = np.empty((count, draws, self.points.shape[1]))
        # Drawn independently, so that any run of steps is reversible, as the correction needs.
        jumps = mover.rng.random((draws, thin)) < mover.chances[0]
        offers: list[Floats] = []
        owed = int(jumps.sum())
        for n in range(draws):
            control.checkpoint(n / draws, "sampling")
            moved = self.points.copy()
            for jump in jumps[n]:
                if not jump:
                    mover.move(moved, mover.draw_kinds(count, jumps=False))
                    continue
                if not offers:
                    z = mover.proposal.draw(min(owed, _BATCH_STEPS) * count, mover.rng)
                    offers = list(mover.evaluate(z).reshape(-1, *moved.shape))
                    owed -= len(offers)
                mover.jump(moved, offers.pop())
            self._correct(moved)
            record[:, n] = self.points
            record[:, n, LIKELIHOOD] = self._exact
        self.steps += draws * thin
        return record

    def _correct(self, moved: Floats) -> None:
        if self.resolution == self.mover.resolution:
            self.points, self._exact = moved, moved[:, LIKELIHOOD]
            return
        exact = self._likelihood(moved, (moved[:, Z] != self.points[:, Z]).any(axis=1))
        log_ratio = (exact - moved[:, LIKELIHOOD]) - (self._exact - self.points[:, LIKELIHOOD])
        accept = log_ratio > -self.mover.rng.standard_exponential(len(moved))
        self.points[accept] = moved[accept]
        self._exact = np.where(accept, exact, self._exact)

    def _likelihood(self, points: Floats, wanted: np.ndarray | None) -> Floats:
        target = self.mover.target
        return target.log_likelihood(target.space.decode(points[:, Z])[0], self.resolution, wanted)
