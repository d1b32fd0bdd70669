"""One asset's own predictive distribution, as a sample of its return over the horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.model.chain import draw_categories
from core.model.data import Data
from core.model.family import Family
from core.model.filter import FilterState
from core.model.innovations import draw_innovations
from core.portfolio.dependence import normal_scores
from core.risk.mixture import OVERFLOW

_BLOCK_CELLS = 200_000  # paths times days in one call, so that its arrays stay in the cache
_DAYS_AT_ONCE = 25  # bounds the memory of the one-day predictive distributions


def stratified_quantiles(paths: int, days: int, seed: int) -> Floats:
    """(paths, days): a Latin hypercube, at the midpoints of its strata.

    All assets are simulated from the same one. Two assets with like models then get like samples,
    and a hedge between them does not take on the difference between two simulations.
    """
    midpoints = np.tile((np.arange(paths) + 0.5) / paths, (days, 1))
    return np.ascontiguousarray(np.random.default_rng([seed, 0]).permuted(midpoints, axis=1).T)


@dataclass(frozen=True)
class Margin:
    """A fitted model without regressors, and the returns that it filters."""

    family: Family
    sample: Floats  # (B, rows, K): posterior draws, or one vector
    resolution: str
    returns: Floats

    def scores(self, control: Control) -> Floats:
        """Each day's normal score, given the days before it."""
        regime_filter = self.family.filter(Data(self.returns))
        with np.errstate(all="ignore"):
            return normal_scores(regime_filter.trace(self.sample, self.resolution, control).pit)

    def forecasts(
        self, origins: Sequence[int], quantiles: Floats, seed: int, control: Control
    ) -> Iterator[Floats]:
        """For each origin, (paths,): the sum of the returns over the days of `quantiles`.

        An origin is the number of returns that are known, and origins never fall. A path that
        overflows is NaN.
        """
        # The filter does not read the return of a day that it predicts.
        regime_filter = self.family.filter(Data(np.r_[self.returns, self.returns[-1]]))
        state = regime_filter.start(self.sample, self.resolution)
        paths, days = quantiles.shape
        vector = np.random.default_rng([seed, 1]).permutation(paths) % len(self.sample)
        if days > 1:
            for origin in origins:
                state = regime_filter.advance(state, origin - state.day, control)
                yield self._simulated(state, vector, quantiles, seed, control)
            return
        # One day ahead is a mixture, so the same innovations serve for every origin.
        rng, layout = np.random.default_rng([seed, 2]), self.family.layout
        innovations = np.array(
            [
                draw_innovations(layout, self.sample, vector, regime, rng, quantiles)[:, 0]
                for regime in np.arange(layout.model.regimes)[:, None, None].repeat(paths, axis=1)
            ]
        )
        uniforms, path, stop = rng.random((paths,)), np.arange(paths), 0
        for origin in origins:
            if origin >= stop:
                state = regime_filter.advance(state, origin - state.day, control)
                stop = min(origin + _DAYS_AT_ONCE, origins[-1] + 1)
                predictive = regime_filter.predict(state, stop - origin, control)
            weights, means, sds = (
                np.ascontiguousarray(x[:, origin - state.day])
                for x in (predictive.weights, predictive.means, predictive.sds)
            )
            if not np.isfinite(weights).all():
                yield np.full(paths, np.nan)
                continue
            component = draw_categories(weights, vector, uniforms)
            u = innovations.take(predictive.regimes[component] * paths + path)
            cell = vector * weights.shape[1] + component
            with np.errstate(all="ignore"):
                returns = _finite(means.take(cell) + sds.take(cell) * u)
            yield returns

    def _simulated(
        self, state: FilterState, vector: Ints, quantiles: Floats, seed: int, control: Control
    ) -> Floats:
        paths, days = quantiles.shape
        future, size = Data(np.zeros(days)), max(_BLOCK_CELLS // days, 1)
        sums, rng = np.empty(paths), np.random.default_rng([seed, 2])
        for first in range(0, paths, size):
            control.poll()
            block = slice(first, first + size)
            with np.errstate(all="ignore"):
                simulated = self.family.simulate(
                    self.sample, vector[block], future, state, rng, quantiles[block]
                )
                sums[block] = simulated.returns.sum(axis=1)
        return _finite(sums)


def _finite(returns: Floats) -> Floats:
    return np.where(np.abs(returns) < OVERFLOW, returns, np.nan)
