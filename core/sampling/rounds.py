"""Running the walkers in rounds, each of which teaches the next its proposal."""

import math

import numpy as np

from core.arrays import Floats
from core.control import Control, Span
from core.estimation.results import Method
from core.sampling import convergence
from core.sampling.learning import fit_mixture
from core.sampling.moves import Mover, Z
from core.sampling.walkers import Walkers

_WALKERS = 128
_DRAWS = 32  # of each walker, the least that a verdict rests on
_LEAST_WALKER_ESS = 5  # so that where a walker started is forgotten
_MOST_STEPS = 30_000  # of each walker
_MOST_WORK = 3e11  # in the filter's nominal nanoseconds, at the default min_ess
_MEMORY = 6000  # draws that the proposal is fitted to


class Rounds:
    """A round that is far from the rule becomes warm-up. A near one is kept and extended."""

    def __init__(self, mover: Mover, points: Floats, method: Method, control: Control) -> None:
        self.mover, self.target, self.method, self.control = mover, mover.target, method, control
        self.thin, self._progress = 2, 0.0
        self._memory = points[:0]
        lesson = []
        for _ in range(2):
            mover.move(points, mover.draw_kinds(len(points), jumps=True))
            lesson.append(points.copy())
        islands = mover.rng.permuted(np.arange(len(points)).reshape(method.chains, -1), axis=1)
        chosen = points[islands[:, : math.ceil(_WALKERS / method.chains)].ravel()]
        self.walkers = Walkers(mover, chosen, mover.resolution)
        self._learn(np.array(lesson))
        self.held_out = mover.mixture  # the last proposal that the kept draws had no part in

    @property
    def most_steps(self) -> int:
        bound, walkers = self.target.filter, self.walkers
        cost = bound.cost(self.mover.resolution) + bound.cost(walkers.resolution) / self.thin
        steps = min(_MOST_STEPS, _MOST_WORK / (cost * len(self.target.data) * len(walkers.points)))
        return int(max(steps, 16 * _DRAWS) * max(self.method.min_ess / 400, 1))

    def run(self) -> tuple[Floats, convergence.Mixing, float]:
        """A population (chains, draws, columns), how well it mixed, and its likelihood's error."""
        method, walkers = self.method, self.walkers
        per_chain = len(walkers.points) // method.chains
        pilot = self._draw(_DRAWS // 2 + math.ceil((method.warmup or 0) / per_chain / self.thin))
        self._learn(pilot)
        needed, error = self._resolve(pilot)
        while True:
            self._retarget(needed)
            if method.draws is None:
                chains, state = self._until_converged()
            else:
                chains, state = self._fixed(method.draws, per_chain)
            needed, error = self._resolve(chains)
            if needed == walkers.resolution:
                return chains, state, error

    def _until_converged(self) -> tuple[Floats, convergence.Mixing]:
        min_ess, count = self.method.min_ess, len(self.walkers.points)
        least = max(_DRAWS, math.ceil(2 * min_ess / count))
        self.held_out = self.mover.mixture
        record = latest = self._draw(least)
        while True:
            chains, state = self._judge(record)
            short = convergence.shortfall(state, min_ess)
            short = max(short, _LEAST_WALKER_ESS * count / state.ess_bulk.min())
            left, length = self.most_steps - self.walkers.steps, record.shape[1]
            if short <= 1 or left < 2 * self.thin:
                return chains, state
            if short > 1.3:
                self._learn(latest)
            if not short < 3 and left > 3 * length * self.thin:
                self.held_out, self.thin = (
                    self.mover.mixture,
                    math.ceil(1.7 * length * self.thin / least),
                )
                self._retarget(self.walkers.resolution)
                record = latest = self._draw(least)
                continue
            more = length * min(max(short - 1, 0.3), 1.0)
            latest = self._draw(math.ceil(min(more, left / self.thin)))
            record = np.hstack([record, latest])
            if record.shape[1] > 2.5 * least:
                record, self.thin = record[:, 1::2], 2 * self.thin

    def _fixed(self, draws: int, per_chain: int) -> tuple[Floats, convergence.Mixing]:
        pilot = self._draw(_DRAWS)
        ess = np.nan_to_num(self._judge(pilot)[1].ess_bulk.min(), nan=1.0)
        self.thin = min(math.ceil(self.thin * pilot[..., 0].size / ess / 3), 32)
        self._learn(pilot)
        self.held_out = self.mover.mixture
        return self._judge(self._draw(math.ceil(draws / per_chain), last=True), draws)

    def _resolve(self, record: Floats) -> tuple[str, float]:
        points = record.reshape(-1, record.shape[2])
        theta = self.target.space.decode(points[:: math.ceil(len(points) / 256) | 1, Z])[0]
        return self.target.resolve(theta, self.walkers.resolution)

    def _retarget(self, resolution: str) -> None:
        """Move on the target itself where a surrogate and its correction would cost as much."""
        cost, walkers = self.target.filter.cost, self.walkers
        if resolution != self.mover.resolution and (
            cost(resolution) * (1 - 1 / self.thin) < 1.2 * cost(self.mover.resolution)
        ):
            walkers.move_on(resolution)
        if resolution != walkers.resolution:
            walkers.retarget(resolution)
            self._draw(2)

    def _learn(self, record: Floats) -> None:
        mover, rng = self.mover, self.mover.rng
        fresh = record.reshape(-1, record.shape[2])
        # Later rounds are longer and better, but an earlier one may have seen a rare mode.
        kept = self._memory[rng.permutation(len(self._memory))[: _MEMORY // 3]]
        memory = np.vstack([kept, fresh[rng.permutation(len(fresh))[: _MEMORY - len(kept)]]])
        z, self._memory = memory[:, Z], memory
        components = max(min(len(z) // (20 * z.shape[1]), 20), 1)
        mixture = fit_mixture(z, mover.log_target(memory), components, 7, rng, mover.mixture)
        mover.propose_from(mixture, self.walkers.points)

    def _draw(self, draws: int, last: bool = False) -> Floats:
        start = self._progress
        self._progress = 1.0 if last else start + (1 - start) * min(draws / 100, 0.3)
        return self.walkers.run(draws, self.thin, Span(self.control, start, self._progress))

    def _judge(
        self, record: Floats, length: int | None = None
    ) -> tuple[Floats, convergence.Mixing]:
        chains = record.reshape(self.method.chains, -1, record.shape[2])[:, :length]
        theta = self.target.space.decode(chains.reshape(-1, chains.shape[2])[:, Z])[0]
        return chains, convergence.mixing(
            self.target.layout.report(theta).reshape(*chains.shape[:2], -1)
        )
