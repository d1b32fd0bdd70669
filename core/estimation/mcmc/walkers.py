"""The chains of `auto`. Each is several walkers end to end, so that all SIMD lanes have work."""

from collections import deque

import numpy as np

from core.arrays import Bools, Floats
from core.control import Control
from core.estimation.mcmc.moves import LIKELIHOOD, Mover, Z
from core.estimation.mcmc.surrogate import fit_tilt

_BATCH_STEPS = 16  # of jumps, whose proposals do not depend on the walkers and are made together
_MISLED = 3.5  # a surrogate that is this much too low holds a walker for long
_COMPARED = 64  # corrections that the tilt is learnt from


class Walkers:
    """They move on the mover's resolution, and target the posterior at `resolution`.

    Where the two differ, a run of moves is one proposal, accepted by the ratio of the two
    likelihoods (Liu's surrogate transitions), which leaves the finer posterior exact.
    """

    def __init__(self, mover: Mover, points: Floats, resolution: str) -> None:
        self.mover, self.points, self.steps = mover, points, 0
        # The latest corrections: z, then the fine likelihood and the untilted coarse one.
        self._compared = deque[Floats](maxlen=_COMPARED)
        self.retarget(resolution)

    def retarget(self, resolution: str) -> None:
        self.resolution = resolution
        self._exact = self.likelihood(self.points[:, Z], resolution)

    def move_on(self, resolution: str) -> None:
        self.mover.resolution, self.mover.tilt = resolution, None
        if resolution == self.resolution:
            self._compared.clear()
        for rows in self._compared:
            rows[:, -1] = self.likelihood(rows[:, :-2], resolution)
        self.learn_tilt()

    def learn_tilt(self) -> None:
        """Between rounds only: a surrogate must stay the same while it is corrected for."""
        mover = self.mover
        if self._compared:
            rows = np.concatenate(self._compared)
            mover.tilt = fit_tilt(rows[:, :-2], rows[:, -2] - rows[:, -1])
        self.points = mover.evaluate(self.points[:, Z])
        self._reseat(~np.isfinite(self.points[:, LIKELIHOOD]))  # the correction could not judge

    def keep(self, count: int) -> None:
        self.points, self._exact = self.points[:count], self._exact[:count]

    def misled(self) -> bool:
        """Whether the surrogate is so wrong at some walker that the correction pins it there."""
        gaps = self._exact - self.points[:, LIKELIHOOD]
        return bool(gaps.max() - np.median(gaps) > _MISLED)

    def _reseat(self, lost: Bools) -> None:
        for n in np.flatnonzero(lost):
            half = np.arange(n % 2, len(lost), 2)
            if not lost[half].all():
                other = self.mover.rng.choice(half[~lost[half]])
                self.points[n], self._exact[n] = self.points[other], self._exact[other]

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
        changed = (moved[:, Z] != self.points[:, Z]).any(axis=1)
        exact = self.likelihood(moved[:, Z], self.resolution, changed)
        coarse = moved[:, LIKELIHOOD] - (self.mover.tilt(moved[:, Z]) if self.mover.tilt else 0.0)
        self._compared.append(np.column_stack([moved[:, Z], exact, coarse])[np.isfinite(exact)])
        log_ratio = (exact - moved[:, LIKELIHOOD]) - (self._exact - self.points[:, LIKELIHOOD])
        accept = log_ratio > -self.mover.rng.standard_exponential(len(moved))
        self.points[accept] = moved[accept]
        self._exact = np.where(accept, exact, self._exact)

    def likelihood(self, z: Floats, resolution: str, wanted: Bools | None = None) -> Floats:
        target = self.mover.target
        return target.log_likelihood(target.space.decode(z)[0], resolution, wanted)
