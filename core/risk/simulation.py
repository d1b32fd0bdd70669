"""Many simulated paths, in blocks that threads share and that do not depend on how many do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.compute.parallel import ordered_map
from core.families import build
from core.model.data import Data
from core.model.family import Family, Paths
from core.model.filter import FilterState
from core.risk.mixture import OVERFLOW

Answer = TypeVar("Answer")

_BLOCK_CELLS = 100_000
_LARGEST = 1e29  # of a pre-sample return


@dataclass(frozen=True)
class Simulator:
    """`state` is a filter's, for `sample`; None starts from the pre-sample values."""

    family: Family
    sample: Floats
    state: FilterState | None
    seed: int

    def vectors(self, paths: range) -> Ints:
        """The vector that each path follows: in turn, shuffled so that a few span every chain."""
        return self._turn[np.arange(paths.start, paths.stop) % len(self.sample)]

    @cached_property
    def _turn(self) -> Ints:
        return np.random.default_rng(self.seed).permutation(len(self.sample))

    def blocks(
        self, future: Data, paths: range, control: Control, stream: int = 0
    ) -> Iterator[tuple[slice, Paths]]:
        """Each block, with its place in `paths`. A stream's path numbers must not be used twice."""

        def draw(vector: Ints, rng: Generator) -> Paths:
            return self.paths(vector, future, rng)

        return self.map_blocks(draw, max(_BLOCK_CELLS // len(future), 1), paths, control, stream)

    def paths(
        self, vector: Ints, future: Data, rng: Generator, quantiles: Floats | None = None
    ) -> Paths:
        """As `Family.simulate`, with NaN from the day on which a path overflows."""
        return _cut(self.family.simulate(self.sample, vector, future, self.state, rng, quantiles))

    def map_blocks(
        self,
        work: Callable[[Ints, Generator], Answer],
        size: int,
        paths: range,
        control: Control,
        stream: int,
    ) -> Iterator[tuple[slice, Answer]]:
        """`work` for each block of `size` paths, given their vectors and a generator of its own."""

        def run(first: int) -> tuple[slice, Answer]:
            numbers = range(first, min(first + size, paths.stop))
            rng = np.random.default_rng([self.seed, stream, first, 1])
            with np.errstate(all="ignore"):
                answer = work(self.vectors(numbers), rng)
            return slice(first - paths.start, first - paths.start + len(numbers)), answer

        for place, answer in ordered_map(run, paths[::size], control):
            control.checkpoint(place.stop / len(paths), "simulating")
            yield place, answer


def _cut(block: Paths) -> Paths:
    """NaN from the day on which a path overflows. A kernel's exp saturates, and looks finite."""
    returns = block.returns
    if all(x < OVERFLOW for x in (block.sds.max(), returns.max(), -returns.min())):
        return block
    sound = np.logical_and.accumulate((block.sds < OVERFLOW) & (np.abs(returns) < OVERFLOW), axis=1)
    returns, means, sds = (np.where(sound, x, np.nan) for x in (returns, block.means, block.sds))
    return Paths(returns, block.regimes, means, sds)


@dataclass(frozen=True)
class Simulated:
    """Arrays (paths, days). Regimes count from 0."""

    returns: Floats
    regimes: Ints
    sds: Floats


def simulate(
    simulator: Simulator, future: Data, paths: int, burn_in: int, control: Control
) -> Simulated:
    """The burn-in holds each regressor at its first value."""
    held = {name: np.r_[np.full(burn_in, x[0]), x] for name, x in future.regressors.items()}
    whole = Data(np.zeros(burn_in + len(future)), held)
    shape = (paths, len(future))
    kept = Simulated(np.empty(shape), np.empty(shape, np.int64), np.empty(shape))
    for place, block in simulator.blocks(whole, range(paths), control):
        kept.returns[place] = block.returns[:, burn_in:]
        kept.regimes[place] = block.regimes[:, burn_in:]
        kept.sds[place] = block.sds[:, burn_in:]
    return kept


def with_long_run_presample(family: Family, theta: Floats) -> Family:
    """Fill the pre-sample values that no data can: with the long-run figures, where they exist."""
    model, layout = family.model, family.layout
    mean, variance = model.presample_mean, model.presample_variance
    if mean is None:
        room = 1 - layout.group(theta, "phi").sum(axis=0)
        levels = layout.single(theta, "mu") / np.where(room > 0, room, np.inf)
        mean = float(np.clip(levels, -_LARGEST, _LARGEST).mean())
    if variance is None:
        variance = family.stationarity(theta).get("variance") or family.least_variance(theta)
        variance = variance if _LARGEST**-2 < variance < _LARGEST**2 else 1.0
    return build(replace(model, presample_mean=mean, presample_variance=float(variance)))


def sample_moments(values: Floats) -> dict[str, float]:
    """NaN where there are too few values."""
    if values.size == 0:
        return dict.fromkeys(("mean", "variance", "volatility", "skewness", "kurtosis"), math.nan)
    with np.errstate(all="ignore"):
        mean, sd = values.mean(), values.std()
        standard = (values - mean) / (sd if np.isfinite(sd) else math.nan)
        square = standard * standard
        return {
            "mean": float(mean),
            "variance": float(sd * sd),
            "volatility": float(sd),
            "skewness": float(square @ standard / values.size),
            "kurtosis": float(square @ square / values.size),
        }
