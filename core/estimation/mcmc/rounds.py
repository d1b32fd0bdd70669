"""Running the walkers in rounds, each of which teaches the next its proposal."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.control import Control, Span
from core.estimation.mcmc.moves import PROPOSAL, Mover, Z
from core.estimation.mcmc.resampling import ISLANDS, reweighted
from core.estimation.mcmc.walkers import Walkers
from core.estimation.posterior import convergence
from core.estimation.results import Method

_WALKERS = 128
_COSTLY = 30_000  # nominal nanoseconds for a likelihood, past which half as many walkers go on
_REHEARSED = 10  # times the cost of the surrogate
_DRAWS = 32  # of each walker, the least that a verdict rests on
_LEAST_WALKER_ESS = 10  # so that where a walker started is forgotten
_MOST_STEPS = 30_000  # of each walker
_MOST_WORK = 3e11  # in the filter's nominal nanoseconds, at the default min_ess
_LESSON = 64  # steps between fits of the proposal. Later they are a sixth of all so far
_MEMORY = 4000  # draws that each mixture is fitted to
_DRAWS_A_DIMENSION = 25  # that each component of a mixture needs


class Judged(NamedTuple):
    record: Floats  # (walkers, draws, columns)
    chains: Floats  # (chains, draws, columns)
    state: convergence.Mixing
    drifts: bool


class Rounds:
    """A round that is far from the rule becomes warm-up. A near one is kept and extended."""

    def __init__(
        self, mover: Mover, points: Floats, hints: Floats, method: Method, control: Control
    ) -> None:
        """`hints` are pairs of points that only teach the proposal: the modes of an earlier fit."""
        self.mover, self.target, self.method, self.control = mover, mover.target, method, control
        self.thin, self._progress = 2, 0.0
        plausible = mover.log_target(hints[::2]) > mover.log_target(points).min()
        self._memory = hints.reshape(-1, 2, points.shape[1])[plausible]
        lesson = []
        for _ in range(2):
            mover.move(points, mover.draw_kinds(len(points), jumps=True))
            lesson.append(points.copy())
        count = self._count(_WALKERS)
        rows = mover.rng.permutation(len(points) // ISLANDS)
        chosen = points.reshape(len(rows), ISLANDS, -1)[np.resize(rows, count // ISLANDS)]
        chosen = chosen.reshape(count, -1)
        self.walkers = Walkers(mover, chosen, mover.resolution)
        self._unlearnt, self._learnt_at = [np.stack(lesson, axis=1)], 0
        self._learn()
        self.held_out = mover.proposal  # the last proposal that the kept draws had no part in

    @property
    def most_steps(self) -> int:
        bound, walkers = self.target.filter, self.walkers
        cost = bound.cost(self.mover.resolution) + bound.cost(walkers.resolution) / self.thin
        steps = min(_MOST_STEPS, _MOST_WORK / (cost * len(self.target.data) * len(walkers.points)))
        return int(max(steps, 16 * _DRAWS) * max(self.method.min_ess / 400, 1))

    def run(self) -> tuple[Judged, float]:
        """The draws, and their likelihood's error."""
        method, walkers = self.method, self.walkers
        warmup = (method.warmup or 0) * method.chains / len(walkers.points) / self.thin
        pilot = self._draw(_DRAWS // 2 + math.ceil(warmup))
        self._learn()
        needed, error = self._resolve(pilot, pilot=True)
        cost = self.target.filter.cost
        if cost(needed) * len(self.target.data) > _COSTLY:
            walkers.keep(self._count(_WALKERS // 2))
            self.thin *= 2
            if method.draws is None and cost(needed) > _REHEARSED * cost(self.mover.resolution):
                self._rehearse()
        self._retarget(needed)
        kept = None
        while True:
            judged = self._fixed(method.draws) if method.draws else self._until_converged(kept)
            record = judged.record
            needed, error = self._resolve(record)
            if needed == walkers.resolution:
                return judged, error
            if not method.draws:
                finer = walkers.likelihood(record.reshape(-1, record.shape[2])[:, Z], needed)
                kept = reweighted(record, finer.reshape(record.shape[:2]), self.mover.rng)
            self._retarget(needed)

    def _count(self, about: int) -> int:
        """A number of walkers that the islands and the chains share evenly."""
        unit = math.lcm(ISLANDS, self.method.chains)
        return unit * max(round(about / unit), 1)

    def _rehearse(self) -> None:
        """Learn the proposal and the thinning on the surrogate alone, where rounds are cheap."""
        record, _, state, _ = self._until_converged()
        short = convergence.shortfall(state, self.method.min_ess)
        steps = 1.5 * record.shape[1] * self.thin * min(max(short, 0.7), 1.0)
        self.thin = math.ceil(steps / self._least)

    @property
    def _least(self) -> int:
        return max(_DRAWS, math.ceil(2 * self.method.min_ess / len(self.walkers.points)))

    def _until_converged(self, record: Floats | None = None) -> Judged:
        min_ess, count, least = self.method.min_ess, len(self.walkers.points), self._least
        while True:
            if record is None:
                self.held_out = self.mover.proposal
                record = self._draw(least)
            judged = self._judge(record)
            state = judged.state
            short = convergence.shortfall(state, min_ess)
            short = max(short, _LEAST_WALKER_ESS * count / state.ess_bulk.min())
            left, length = self.most_steps - self.walkers.steps, record.shape[1]
            if (short <= 1 and not judged.drifts) or left < 2 * self.thin:
                return judged
            self._mend_surrogate()
            if short > 1.3 or judged.drifts:
                self._learn()
            if left > 3 * length * self.thin and not short < 3:
                self.thin = math.ceil(1.7 * length * self.thin / least - 0.5)
                self._retarget(self.walkers.resolution)
                record = None
                continue
            if judged.drifts and left > least * self.thin:
                record = None
                continue
            more = length * min(max(short - 1, 0.3), 1.0)
            record = np.hstack([record, self._draw(math.ceil(min(more, left / self.thin)))])
            if record.shape[1] > 2.5 * least:
                record, self.thin = record[:, 1::2], 2 * self.thin

    def _fixed(self, draws: int) -> Judged:
        per_chain = len(self.walkers.points) // self.method.chains
        pilot = self._draw(_DRAWS)
        ess = np.nan_to_num(self._judge(pilot).state.ess_bulk.min(), nan=1.0)
        self.thin = min(math.ceil(self.thin * pilot[..., 0].size / ess / 3), 32)
        self._mend_surrogate()
        self._learn()
        self.held_out = self.mover.proposal
        return self._judge(self._draw(math.ceil(draws / per_chain), last=True), draws)

    def _resolve(self, record: Floats, pilot: bool = False) -> tuple[str, float]:
        points = record.reshape(-1, record.shape[2])
        theta = self.target.space.decode(points[:: math.ceil(len(points) / 256) | 1, Z])[0]
        return self.target.resolve(theta, self.walkers.resolution, pilot)

    def _mend_surrogate(self) -> None:
        bound = self.target.filter
        self.walkers.learn_tilt()
        rung = bound.ladder.index(self.mover.resolution) + 1
        if self.walkers.misled() and rung < len(bound.ladder) - bound.rough_rungs:
            self.walkers.move_on(bound.ladder[rung])
            self._retarget(self.walkers.resolution)

    def _retarget(self, resolution: str) -> None:
        """Move on the target itself where a surrogate and its correction would cost as much."""
        cost, walkers = self.target.filter.cost, self.walkers
        # First, so that `move_on` sees the new target and drops the tilt when it reaches it.
        if changed := resolution != walkers.resolution:
            walkers.retarget(resolution)
        if resolution != self.mover.resolution and (
            cost(resolution) * (1 - 1 / self.thin) < 1.2 * cost(self.mover.resolution)
        ):
            walkers.move_on(resolution)
        if changed:
            self._draw(2)

    def _learn(self) -> None:
        """From the draws since the last time. The memory keeps its rows in pairs."""
        if not self._unlearnt:
            return
        rng, columns = self.mover.rng, self._memory.shape[2]
        fresh = np.hstack(self._unlearnt).transpose(1, 0, 2).reshape(-1, 2, columns)
        self._unlearnt, self._learnt_at = [], self.walkers.steps
        # Later draws are better, but an earlier one may have seen a rare mode.
        room = max(_MEMORY - len(fresh), _MEMORY // 3)
        kept = self._memory[rng.permutation(len(self._memory))[:room]]
        self._memory = np.vstack([kept, fresh[rng.permutation(len(fresh))[: _MEMORY - len(kept)]]])
        components = max(
            min(len(self._memory) // (_DRAWS_A_DIMENSION * self.target.space.dimension), 16), 1
        )
        self.mover.learn(self._memory.reshape(-1, columns), components, 6, self.walkers.points)

    def _draw(self, draws: int, last: bool = False) -> Floats:
        start = self._progress
        self._progress = 1.0 if last else start + (1 - start) * min(draws / 100, 0.3)
        lesson = max(_LESSON, self.walkers.steps / 6)
        count = min(max(round(draws * self.thin / lesson), 1), draws)
        edges, parts = np.linspace(start, self._progress, count + 1), []
        for n, part in enumerate(np.array_split(range(draws), count)):
            if self.walkers.steps - self._learnt_at > 0.7 * lesson:
                self._learn()
            span = Span(self.control, edges[n], edges[n + 1])
            parts.append(self.walkers.run(len(part), self.thin, span))
            self._unlearnt.append(parts[-1])
        return np.hstack(parts)

    def _judge(self, record: Floats, length: int | None = None) -> Judged:
        by_island = record[np.argsort(np.arange(len(record)) % ISLANDS, kind="stable")]
        chains = by_island.reshape(self.method.chains, -1, record.shape[2])[:, :length]
        theta = self.target.space.decode(chains.reshape(-1, chains.shape[2])[:, Z])[0]
        draws = self.target.layout.report(theta).reshape(*chains.shape[:2], -1)
        drifts = convergence.drifting(record[..., :PROPOSAL])  # the proposal itself changes
        return Judged(record, chains, convergence.mixing(draws), drifts)
