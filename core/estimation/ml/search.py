"""Finding the highest of a likelihood's many maxima, by BFGS from many starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.estimation.ml.reparameterisation import Reparameterisation
from core.estimation.ml.starts import perturbed_starts, random_starts, smaller_target, split_starts
from core.estimation.posterior.bfgs import (
    STEP,
    Effort,
    Runs,
    ascend,
    forward_difference_loss,
    neighbours,
)
from core.estimation.posterior.target import Target
from core.model.filtering import TOLERANCE

SAME_OPTIMUM = 0.02  # log likelihoods closer than this are taken for one optimum
UNFINISHED = 0.005  # the expected gain past which a run has not converged
FINAL_BARRIER = 1e-4  # an optimum on the region's edge loses about this much log likelihood

_TYPICAL_DRAWS = 64  # of the prior, which set the units of the coordinates
# One regime, no MA term and this few parameters give one maximum, and a few starts are enough.
_SIMPLE_DIMENSION, _SIMPLE_STARTS = 6, 3
_STARTS_PER_DIMENSION, _FEWEST_STARTS = 4, 16  # more parameters give more maxima
_STARTS_PER_SURVIVOR = 3  # the rest are dropped after the first few iterations
_RESULTS_PER_START = 4  # kept over the rounds, which is more than they can add
# Further rounds follow until this many runs reach the best optimum, and later until one more does.
_MOST_EXTRA_ROUNDS, _RECURRENCES = 4, 3
# With spikes and several regimes there are so many maxima that a lower one often recurs first, and
# the highest may draw one start in a hundred. So all of this many rounds are run.
_RUGGED_ROUNDS = 12
# The stages of a round. The barrier fades as the runs near their optima. The first stage has this
# many iterations and one for each parameter, which BFGS needs to learn the curvature.
_FIRST_ITERATIONS = 8
_FIRST_BARRIER, _FIRST_TOLERANCE = 0.1, 1e-2
_SECOND_STAGE = Effort(barrier=0.003, tolerance=1e-3, iterations=100, noisy=True)
_THIRD_STAGE = Effort(barrier=0.003, tolerance=3e-4, iterations=150)
_EVALUATE_ONLY = Effort(FINAL_BARRIER, tolerance=0.0, iterations=0)

# Of a long list of resolutions, the first two misplace the optima, so the search takes the third.
_LONG_LIST, _SEARCH_LEVEL = 5, 2
_MISRANKING_ERROR = 0.3  # an error of the likelihood that could change the order of optima
# So many distinct optima, within this of the best, are finished: a finer resolution may rank anew.
_FINISHED, _FINISHED_RANGE = 4, 3
_FINAL_ITERATIONS = 400
_NOISY_LEVEL = 6  # from here on a filter loses digits, and needs the steps of single precision
# The final tolerance follows the digits that the likelihood has.
_EXACT_TOLERANCE, _INTEGRATED_TOLERANCE, _NOISY_TOLERANCE = 1e-7, 1e-5, 2e-4

_INFORMATION_RIDGE = 10  # keeps the first step short where the scores say little
_LARGEST_SCORE = 1e4  # of one day, so that an overflow does not set the curvature
_SCORES_AT_ONCE = 2_000_000  # daily densities, for memory
_SPIKE = 1000.0  # the steepest slope of one day's log density; real optima stay under about 400


class Search:
    """Rounds of many short runs, of which the best go on, until the best optimum recurs.

    Call `explore` and then `finish`. `resolution` rises as the likelihood's error requires.
    """

    def __init__(self, target: Target, rng: Generator, control: Control) -> None:
        self.target, self.rng, self.control = target, rng, control
        self.typical = target.draw_prior(_TYPICAL_DRAWS, rng)[0]
        self.coordinates = Reparameterisation(target, self.typical)
        self.levels = target.smooth_resolutions
        level = _SEARCH_LEVEL if len(target.filter.resolutions) > _LONG_LIST else 0
        self.resolution = self.levels[min(level, len(self.levels) - 1)]
        self.starts, self.highest_spike = 0, -np.inf
        self._has_spikes = target.family.has_spikes

    def objective(self, theta: Floats) -> Floats:
        """The log likelihood (B,) of vectors (B, rows, K), in double precision."""
        return self.target.log_likelihood(theta, self.resolution, fast=False)

    def explore(self, start: Floats | None) -> Runs:
        """Runs near their optima, best first. A `start` (N, rows, K) replaces the search."""
        if start is not None:
            runs = self._round(self.runs_at(start.mean(axis=0, keepdims=True)), 1, 0.0, 1.0)
            if np.isfinite(runs.value).any():
                return runs
        model, size = self.target.layout.model, self.target.space.dimension
        if model.regimes == 1 and size <= _SIMPLE_DIMENSION and not model.ma:
            return self._round(self._random_runs(_SIMPLE_STARTS), _SIMPLE_STARTS, 0.0, 1.0)
        count = max(_STARTS_PER_DIMENSION * size, _FEWEST_STARTS)
        survivors, most = count // _STARTS_PER_SURVIVOR, _RESULTS_PER_START * count
        runs, nested = self._random_runs(count), self._nested_starts()
        if nested is not None:
            runs = runs.joined(self.runs_at(nested))
        rugged = model.regimes > 1 and self._has_spikes
        rounds = _RUGGED_ROUNDS if rugged else _MOST_EXTRA_ROUNDS
        progress = np.linspace(0.5, 1.0, rounds + 1).tolist()
        runs = self._round(runs, survivors, 0.0, progress[0])
        for extra in range(rounds):
            recurrences = (runs.value > runs.value[0] - SAME_OPTIMUM).sum()
            if not rugged and recurrences >= _RECURRENCES + extra // 2:
                break
            more = self._random_runs(count // 2)
            perturbed = perturbed_starts(self.coordinates, runs.w, count // 2, self.rng)
            more = more.joined(self._runs(perturbed))
            more = self._round(more, survivors, progress[extra], progress[extra + 1])
            runs = runs.joined(more).best(most)
        if nested is not None:  # the smaller model's optimum itself, so that ours is never worse
            runs = runs.joined(self.evaluated(self.runs_at(nested[:1], on_bounds=True))).best(most)
        return runs

    def finish(self, runs: Runs) -> Runs:
        """Take the best few to their optima, on a resolution that is accurate where they end."""
        near = runs.take(np.flatnonzero(runs.value >= runs.value[0] - _FINISHED_RANGE))
        distinct = np.flatnonzero(np.diff(near.value, prepend=np.inf) < -SAME_OPTIMUM / 4)
        near = near.take(distinct[:_FINISHED])
        level = max(self.target.level(self.resolution), self.target.filter.first_final)
        self.resolution = self.levels[level]
        self._refine(near, _MISRANKING_ERROR)
        while True:
            noisy = self.target.level(self.resolution) >= _NOISY_LEVEL
            smooth = _EXACT_TOLERANCE if len(self.levels) == 1 else _INTEGRATED_TOLERANCE
            effort = Effort(
                FINAL_BARRIER, _NOISY_TOLERANCE if noisy else smooth, _FINAL_ITERATIONS, noisy
            )
            ascend(self.coordinates.decode, self.objective, near, effort)
            near = near.best(_FINISHED)
            biased = forward_difference_loss(near.inverse_hessian[0]) > FINAL_BARRIER
            if (biased or near.expected_gain[0] > UNFINISHED) and not noisy:
                again = self._restarted(near, effort)
                near = again if again.value[0] > near.value[0] - UNFINISHED else near
            near = near.take(np.flatnonzero(near.value >= near.value[0] - 2 * _MISRANKING_ERROR))
            if not self._refine(near.best(1), TOLERANCE / 2):
                return near

    def runs_at(self, theta: Floats, on_bounds: bool = False) -> Runs:
        """New runs from vectors (S, rows, K), moved off any bound unless `on_bounds`."""
        w = self.coordinates.from_z(self.target.space.encode(theta))
        if not on_bounds:
            inside = self.coordinates.off_bounds(w)
            w = np.where(self.coordinates.decode(inside)[1][:, None] > 0, inside, w)
        return self._runs(w)

    def evaluated(self, runs: Runs) -> Runs:
        """The same runs, with their values filled in."""
        ascend(self.coordinates.decode, self.objective, runs, _EVALUATE_ONLY)
        return runs

    def _restarted(self, runs: Runs, effort: Effort) -> Runs:
        """The best run again, after it stopped short on a sharp ridge or in a corner of the region.

        It gets a new estimate of the curvature, central differences, and a barrier that first
        draws it back from the edge.
        """
        again = self._runs(runs.w[:1].copy())
        for barrier in (_THIRD_STAGE.barrier, effort.barrier):
            careful = replace(effort, barrier=barrier, central=True)
            ascend(self.coordinates.decode, self.objective, again, careful)
        return again

    def _random_runs(self, count: int) -> Runs:
        return self._runs(random_starts(self.coordinates, self.typical, count, self.rng))

    def _runs(self, w: Floats) -> Runs:
        """The outer product of the scores (BHHH) is the first estimate of the curvature."""
        self.starts += len(w)
        information = np.array([scores @ scores.T for scores in self._scores(w)])
        return Runs.at(w, np.linalg.inv(information + _INFORMATION_RIDGE * np.eye(w.shape[1])))

    def _scores(self, w: Floats) -> Iterator[Floats]:
        """(D, T) for each point: the slopes of each day's log density."""
        size, target = w.shape[1], self.target
        group = max(_SCORES_AT_ONCE // (len(target.data) * (size + 1)), 1)
        for first in range(0, len(w), group):
            batch = w[first : first + group]
            theta = self.coordinates.decode(neighbours(batch, np.full(batch.shape, STEP)))[0]
            days = target.filter.log_densities(theta, self.resolution, self.control)
            days = days.reshape(-1, size + 1, days.shape[1])
            for point in days:  # one at a time stays in the cache
                scores = np.clip((point[1:] - point[0]) / STEP, -_LARGEST_SCORE, _LARGEST_SCORE)
                yield np.where(np.isnan(scores), 0.0, scores)

    def _round(self, runs: Runs, survivors: int, start: float, end: float) -> Runs:
        """Optimise in stages, and return the best. Progress goes from `start` to `end`."""
        self.control.checkpoint(start, "searching")
        decode, target = self.coordinates.decode, self.target

        def fast_objective(theta: Floats) -> Floats:
            return target.log_likelihood(theta, self.resolution)

        if len(runs.w) > survivors:
            iterations = _FIRST_ITERATIONS + runs.w.shape[1]
            first_stage = Effort(_FIRST_BARRIER, _FIRST_TOLERANCE, iterations, noisy=True)
            ascend(decode, fast_objective, runs, first_stage)
            runs = runs.best(survivors)
            self.control.checkpoint((start + end) / 2, "searching")
            ascend(decode, fast_objective, runs, _SECOND_STAGE)
        ascend(decode, self.objective, runs, _THIRD_STAGE)
        if finer := target.filter.finer(self.resolution):  # so that no error wins the ranking
            finite = np.isfinite(runs.value)
            runs.value = target.log_likelihood(decode(runs.w)[0], finer, finite, fast=False)
        if self._has_spikes:
            self._drop_spikes(runs)
        return runs.best(survivors)

    def _drop_spikes(self, runs: Runs) -> None:
        """An egarch filter can amplify its past rather than forget it. Its likelihood is then a
        field of spikes, which rise above the true maximum and say nothing of the next day."""
        steep = np.array([np.abs(scores).max() > _SPIKE for scores in self._scores(runs.w)])
        if steep.any() and np.isfinite(runs.value[~steep]).any():
            self.highest_spike = max(self.highest_spike, runs.value[steep].max())
            runs.value[steep] = -np.inf

    def _refine(self, runs: Runs, tolerance: float) -> bool:
        """Raise the resolution until the error at these points is small. Says whether it had to."""
        target, before = self.target, self.resolution
        theta = self.coordinates.decode(runs.w)[0]
        while self.resolution != self.levels[-1]:
            finer = target.filter.finer(self.resolution) or self.resolution
            gaps = self.objective(theta) - target.log_likelihood(theta, finer, fast=False)
            if not np.nan_to_num(np.abs(gaps)).max() > tolerance:
                break
            self.resolution = self.levels[target.level(self.resolution) + 1]
        return self.resolution != before

    def _nested_starts(self) -> Floats | None:
        """Vectors from the optimum with one regime fewer, which a search of its own finds."""
        control = Span(self.control, 0.0, 0.0)
        smaller = smaller_target(self.target, control)
        if smaller is None:
            return None
        search = Search(smaller, self.rng, control)
        optimum = search.coordinates.decode(search.finish(search.explore(None)).w[:1])[0][0]
        return split_starts(self.coordinates, optimum, self.rng)
