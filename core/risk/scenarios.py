"""What simulated paths say of the days ahead, where no closed form does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.model.data import Data
from core.model.family import ForecastMoments
from core.model.innovations import innovations_at
from core.risk.importance import accumulate, draw_days, draw_one_day, draw_plain_days
from core.risk.side import SIGNS, Side
from core.risk.simulation import Simulator
from core.risk.tails import Draws, Risk, sample_risks

_BLOCK_CELLS = 150_000  # a block takes 3 ms to set up, and a default forecast has four


class _Block(NamedTuple):
    """Some weighted paths. The last axis of each array runs over them."""

    totals: Floats  # (days, paths): what the position has earned up to each day
    weights: Floats  # (days, paths): of the shocks up to each day
    daily: Floats  # (days, paths): what it earns on each day, had that day's shock been drawn anew
    daily_weights: Floats  # (paths,): of that shock
    last_regimes: Ints  # (paths,), as are the next two
    last_means: Floats  # of the sum of the returns, given all but the last day's shock
    last_sds: Floats


class Scenarios:
    """A growing set of paths over two days or more, in which one side's losses are oversampled.

    A day's own VaR and ES need large shocks on that very day, which few paths have. Its shock is
    independent of its mean and sd, so for those figures each path draws another, from the tail.
    """

    def __init__(
        self,
        simulator: Simulator,
        future: Data,
        stream: int,
        centre: float | None,
        side: Side = "long",
    ) -> None:
        """`centre` is a rough daily mean, to keep the sums exact; None skips the moments."""
        self._simulator, self._future, self._stream = simulator, future, stream
        self._centre, self._sign = centre, SIGNS[side]
        self._draw_days = draw_plain_days if _is_explosive(simulator) else draw_days
        self._blocks: list[_Block] = []
        self._vectors: Ints = np.empty(0, np.int64)
        # Σ w x, Σ w² x and Σ w² x², for x = 1, the mean and the second moment, daily and
        # cumulative.
        self._sums = np.zeros((3, 3, 2, len(future)))

    def __len__(self) -> int:
        return len(self._vectors)

    @property
    def days(self) -> int:
        return len(self._future)

    def grow(self, paths: int, control: Control) -> None:
        """To this many in all."""
        simulator, numbers = self._simulator, range(len(self), paths)
        drawn = simulator.map_blocks(
            self._draw, max(_BLOCK_CELLS // self.days, 1), numbers, control, self._stream
        )
        for _, (block, sums) in drawn:
            self._blocks.append(block)
            self._sums += sums
        self._vectors = simulator.vectors(range(paths))

    def totals(self, step: int) -> tuple[Floats, Floats]:
        """What the position has earned by the end of this step, from 0, and the paths' weights."""
        totals = np.concatenate([block.totals[step] for block in self._blocks])
        return totals, np.concatenate([block.weights[step] for block in self._blocks])

    def daily(self, step: int) -> tuple[Floats, Floats]:
        """What it earns in this step alone, which is not the first, and the paths' weights."""
        weights = [block.weights[step - 1] * block.daily_weights for block in self._blocks]
        return np.concatenate([block.daily[step] for block in self._blocks]), np.concatenate(
            weights
        )

    def risks(
        self, earned: Floats, weights: Floats, levels: Sequence[float], ess: float
    ) -> list[Risk]:
        """Of one value for each path, where the posterior sample has the effective size `ess`."""
        if len(self._simulator.sample) == 1:
            return sample_risks(earned, levels, weights)
        return sample_risks(earned, levels, weights, Draws(self._vectors, ess))

    def moments(self) -> tuple[ForecastMoments, ForecastMoments]:
        """Of the returns: the estimates Σ w x / Σ w, and their standard errors."""
        assert self._centre is not None
        steps, (weighted, squared, squares) = np.arange(1, self.days + 1), self._sums
        with np.errstate(all="ignore"):
            mean, second = means = weighted[1:] / weighted[0]
            spreads = squares[1:] - 2 * means * squared[1:] + means**2 * squared[0]
            errors = np.sqrt(np.maximum(spreads, 0.0)) / weighted[0]
            centres = self._centre * np.array([np.ones_like(steps), steps])
            return ForecastMoments(mean + centres, second - mean**2), ForecastMoments(*errors)

    def cdf(self, total: float) -> float:
        """The chance that the returns of all the days sum to less, strictly between 0 and 1."""
        earned, weights = self.totals(-1)
        worse = ~(earned >= self._sign * total)  # an overflow is the worst of losses
        # The observed sum counts as one more path, with half of it on each side.
        own = weights[np.argmin(np.nan_to_num(np.abs(earned - self._sign * total), nan=np.inf))]
        chance = float((weights @ worse + own / 2) / (weights.sum() + own))
        return chance if self._sign > 0 else 1 - chance

    def log_density(self, total: float) -> float:
        """Of that sum. Given all but the last shock, it has that shock's density, so the mean over
        the paths needs no smoothing."""
        regimes = np.concatenate([block.last_regimes for block in self._blocks])
        means = np.concatenate([block.last_means for block in self._blocks])
        sds = np.concatenate([block.last_sds for block in self._blocks])
        layout, weights = self._simulator.family.layout, self.totals(-2)[1]
        logs = np.full(len(self), -np.inf)
        with np.errstate(all="ignore"):
            u = (total - means) / sds
            for k in range(layout.model.regimes):
                paths = np.flatnonzero((regimes == k) & np.isfinite(u))
                distribution = layout.distribution(self._simulator.sample, k)[self._vectors[paths]]
                logs[paths] = distribution.log_pdf(u[paths]) + np.log(weights[paths] / sds[paths])
            return float(special.logsumexp(logs) - np.log(weights.sum()))

    def _draw(self, vector: Ints, rng: Generator) -> tuple[_Block, Floats]:
        """A block, and its part of the sums. A short position takes the opposite quantiles, so
        that its paths mirror those of a long one in the mirrored model."""
        simulator, sign = self._simulator, self._sign
        q, weights = self._draw_days(rng, self.days, len(vector))
        again, daily_weights = draw_one_day(rng, len(vector))
        if sign < 0:
            q, again = 1 - q, 1 - again
        paths = simulator.paths(vector, self._future, rng, q.T)
        returns, means, sds = (x.T.copy() for x in (paths.returns, paths.means, paths.sds))
        layout = simulator.family.layout
        every = np.tile(np.arange(layout.model.regimes), (len(vector), 1))
        again = np.repeat(again[:, None], layout.model.regimes, axis=1)
        u = innovations_at(layout, simulator.sample, vector, every, again)
        daily = u.take(paths.regimes.T + np.arange(0, u.size, u.shape[1]))
        daily *= sds
        daily += means
        totals = accumulate(np.add, returns)
        last = paths.regimes[:, -1].copy(), totals[-2] + means[-1], sds[-1].copy()
        sums = self._sums_of(totals, means, sds, weights)
        totals *= sign
        daily *= sign
        return _Block(totals, weights, daily, daily_weights, *last), sums

    def _sums_of(self, totals: Floats, means: Floats, sds: Floats, weights: Floats) -> Floats:
        """The moments are those given the state, which integrates each day's shock out."""
        sums, model = np.zeros_like(self._sums), self._simulator.family.model
        if self._centre is None:
            return sums
        means, variances = means - self._centre, sds * sds
        expected = accumulate(np.add, means.copy())
        if model.ar or model.residuals_have_memory:  # then a shock moves the later means too
            second = (totals - self._centre * np.arange(1, self.days + 1)[:, None]) ** 2
        else:
            second = expected * expected + accumulate(np.add, variances.copy())
        sums[0, 0], sums[1, 0] = weights.sum(axis=1), np.vecdot(weights, weights)
        for row, moments in enumerate([(means, means * means + variances), (expected, second)]):
            for order, x in enumerate(moments, start=1):
                weighted = weights * x
                sums[0, order, row] = np.vecdot(weights, x)
                sums[1:, order, row] = np.vecdot(weights, weighted), np.vecdot(weighted, weighted)
        return sums


def _is_explosive(simulator: Simulator) -> bool:
    """Whether one shock can raise the variance by more than its square: through a log variance, or
    through a variance in the mean, which other regimes take for a residual. The rarest paths then
    overflow, or make the ES infinite, so looking for them would leave no figure at all."""
    family = simulator.family
    squared = family.model.in_mean == "variance" and family.model.regimes > 1
    return squared or family.has_spikes or family.steps_with_variance(simulator.sample) is not None
