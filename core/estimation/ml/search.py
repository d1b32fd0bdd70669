"""Finding the highest of a likelihood's many maxima."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control, Span
from core.estimation.ml.reparameterisation import Chart
from core.estimation.posterior.bfgs import STEP, Climbers, climb, neighbours
from core.estimation.posterior.target import Target
from core.families import build
from core.model.filtering import TOLERANCE
from core.model.priors import resolve_prior
from core.model.space import Space

SAME_OPTIMUM = 0.02  # log likelihoods closer than this are taken for one optimum
_SCREENED = 8  # random points scored for each start that is kept
_ROUGH = 0.3  # an error of the likelihood that could misrank optima
_NOISY_RUNG = 6  # from here on a filter loses digits, and needs the steps of single precision
_SPIKE = 1000.0  # the steepest slope of one day's log density; real optima stay under about 400


class Search:
    """Rounds of many short climbs, of which the best go on, until the best optimum recurs."""

    def __init__(self, target: Target, rng: Generator, control: Control) -> None:
        self.target, self.rng, self.control = target, rng, control
        self.typical = target.draw_prior(64, rng)[0]
        self.chart = Chart(target, self.typical)
        ladder = target.filter.resolutions
        self.rungs = ladder[: -target.filter.slow_resolutions] or ladder
        self.resolution = self.rungs[min(2, len(self.rungs) - 1) if len(ladder) > 5 else 0]
        self.starts, self.highest_spike = 0, -np.inf

    def objective(self, theta: Floats) -> Floats:
        return self.target.log_likelihood(theta, self.resolution, fast=False)

    def _rough_objective(self, theta: Floats) -> Floats:
        return self.target.log_likelihood(theta, self.resolution)

    def explore(self, start: Floats | None) -> Climbers:
        """Climbers near their optima, best first. A given start replaces the search."""
        if start is not None:
            found = self._advance(self.climbers_at(start.mean(axis=0, keepdims=True)), 1, 0.0, 1.0)
            if np.isfinite(found.value).any():
                return found
        regimes, size = self.target.layout.model.regimes, self.target.space.dimension
        if regimes == 1 and size <= 6 and not self.target.layout.model.ma:
            return self._advance(self._random_climbers(3), 3, 0.0, 1.0)
        count = max(4 * size, 16)
        found = self._random_climbers(count)
        nested = self._nested_starts()
        if nested is not None:
            found = found.joined(self.climbers_at(nested))
        found = self._advance(found, count // 3, 0.0, 0.5)
        # An egarch likelihood has so many maxima that a lower one often recurs first.
        rugged = regimes > 1 and "egarch" in self.target.layout.model.recursions
        for again in range(4):
            if not rugged and (found.value > found.value[0] - SAME_OPTIMUM).sum() >= 3 + again // 2:
                break
            more = self._random_climbers(count // 2).joined(self._shaken(found, count // 2))
            more = self._advance(more, count // 3, 0.5 + again / 8, 0.625 + again / 8)
            found = found.joined(more).best(4 * count)
        if nested is not None:  # the smaller model's optimum itself, so that ours is never worse
            floor = self.climbers_at(nested[:1], on_bounds=True)
            climb(self.chart, self.objective, floor, 1e-4, 1e-4, 0)
            found = found.joined(floor).best(4 * count)
        return found

    def polish(self, found: Climbers) -> Climbers:
        """Finish the best few, on a resolution that is accurate where they end."""
        near = found.take(np.flatnonzero(found.value >= found.value[0] - 3))
        distinct = np.flatnonzero(np.diff(near.value, prepend=np.inf) < -SAME_OPTIMUM / 4)
        near = near.take(distinct[:4])
        least = max(self.rungs.index(self.resolution), self.target.filter.first_final)
        self.resolution = self.rungs[least]
        self._refine(near, _ROUGH)
        while True:
            rough = self.rungs.index(self.resolution) >= _NOISY_RUNG
            tolerance = 2e-4 if rough else 1e-7 if len(self.rungs) == 1 else 1e-5
            climb(self.chart, self.objective, near, 1e-4, tolerance, 400, rough)
            near = near.best(4)
            near = near.take(np.flatnonzero(near.value >= near.value[0] - 2 * _ROUGH))
            if not self._refine(near.best(1), TOLERANCE / 2):
                return near

    def climbers_at(self, theta: Floats, on_bounds: bool = False) -> Climbers:
        w = self.chart.from_z(self.target.space.encode(theta))
        if not on_bounds:
            inside = self.chart.off_bounds(w)
            w = np.where(self.chart.theta(inside)[1][:, None] > 0, inside, w)
        return self._climbers(w)

    def _climbers(self, w: Floats) -> Climbers:
        """The outer product of the scores (BHHH) is the first estimate of the curvature."""
        self.starts += len(w)
        information = np.array([own @ own.T for own in self._scores(w)])
        return Climbers.at(w, np.linalg.inv(information + 10 * np.eye(w.shape[1])))

    def _scores(self, w: Floats) -> Iterator[Floats]:
        """(D, T) for each point: the slopes of each day's log density."""
        size, target = w.shape[1], self.target
        group = max(2_000_000 // (len(target.data) * (size + 1)), 1)
        for first in range(0, len(w), group):
            own = w[first : first + group]
            theta = self.chart.theta(neighbours(own, np.full(own.shape, STEP)))[0]
            days = target.filter.log_densities(theta, self.resolution, self.control)
            days = days.reshape(-1, size + 1, days.shape[1])
            for point in days:  # one at a time stays in the cache
                scores = np.clip((point[1:] - point[0]) / STEP, -1e4, 1e4)
                yield np.where(np.isnan(scores), 0.0, scores)

    def _drop_spikes(self, climbers: Climbers) -> None:
        """An egarch filter can amplify its past rather than forget it. Its likelihood is then a
        field of spikes, which rise above the true maximum and say nothing of the next day."""
        if "egarch" not in self.target.layout.model.recursions:
            return
        steep = np.array([np.abs(own).max() > _SPIKE for own in self._scores(climbers.w)])
        if steep.any() and np.isfinite(climbers.value[~steep]).any():
            self.highest_spike = max(self.highest_spike, climbers.value[steep].max())
            climbers.value[steep] = -np.inf

    def _advance(self, climbers: Climbers, kept: int, start: float, end: float) -> Climbers:
        self.control.checkpoint(start, "searching")
        if len(climbers.w) > kept:
            rough, size = self._rough_objective, climbers.w.shape[1]
            climb(self.chart, rough, climbers, 0.1, 1e-2, 8 + size, rough=True)
            climbers = climbers.best(kept)
            self.control.checkpoint((start + end) / 2, "searching")
            climb(self.chart, rough, climbers, 0.003, 1e-3, 100, rough=True)
        climb(self.chart, self.objective, climbers, 0.003, 3e-4, 150)
        if judge := self.target.filter.finer(self.resolution):  # so that no error wins the ranking
            theta = self.chart.theta(climbers.w)[0]
            alive = np.isfinite(climbers.value)
            climbers.value = self.target.log_likelihood(theta, judge, alive, fast=False)
        self._drop_spikes(climbers)
        return climbers.best(kept)

    def _refine(self, climbers: Climbers, tolerance: float) -> bool:
        """Go up the ladder until the error at these points is small. Says whether it had to."""
        target, before = self.target, self.resolution
        theta = self.chart.theta(climbers.w)[0]
        while self.resolution != self.rungs[-1]:
            finer = target.filter.finer(self.resolution) or self.resolution
            gaps = self.objective(theta) - target.log_likelihood(theta, finer, fast=False)
            if not np.nan_to_num(np.abs(gaps)).max() > tolerance:
                break
            self.resolution = self.rungs[self.rungs.index(self.resolution) + 1]
        return self.resolution != before

    def _random_climbers(self, count: int) -> Climbers:
        """The best of each few random points. Half have regimes that come and go within days."""
        target, rng = self.target, self.rng
        z = self.typical if count < _SCREENED else target.draw_prior(count * _SCREENED, rng)[0]
        if "p" in target.space.prior:
            flat = {"type": "dirichlet", "concentration": np.ones((target.layout.shape[1],) * 2)}
            brief = Space(target.layout, {**target.space.prior, "p": flat}, target.space.sampled)
            chain = [j for j, scalar in enumerate(brief.scalars) if scalar.rest]
            z[::2, chain] = brief.draw(len(z[::2]), rng)[:, chain]
        w = self.chart.off_bounds(self.chart.from_z(z))
        theta, margin = self.chart.theta(w)
        values = target.log_likelihood(theta, self.rungs[0], margin > 0)
        lots = np.arange(len(z) // count * count).reshape(-1, count)
        return self._climbers(w[lots[values[lots].argmax(axis=0), np.arange(count)]])

    def _shaken(self, found: Climbers, count: int) -> Climbers:
        """Good optima with a third of their coordinates drawn afresh."""
        fresh = self.chart.from_z(self.target.draw_prior(count, self.rng)[0])
        w = found.w[self.rng.integers(min(len(found.w), 6), size=count)]
        w = self.chart.off_bounds(np.where(self.rng.random(w.shape) < 1 / 3, fresh, w))
        return self._climbers(np.where(self.chart.theta(w)[1][:, None] > 0, w, fresh))

    def _nested_starts(self) -> Floats | None:
        """The optimum with one regime fewer, with each regime split in turn. The first is exact."""
        target = self.target
        model, size = target.family.model, target.layout.model.regimes
        if size < 3 or [len(members) for members in target.exchangeable] not in (
            [size],
            [size - 1],
        ):
            return None
        if any("[" in name for name in model.fixed) or len(set(model.distributions)) > 1:
            return None
        if len(set(model.recursions)) > 1 or model.transition_regressors or model.initial:
            return None
        family = build(
            replace(
                model,
                regimes=size - 1,
                recursions=model.recursions[1:],
                distributions=model.distributions[1:],
            )
        )
        prior = {name: target.space.prior[name] for name in family.layout.names if name[:2] != "p["}
        prior["p"] = resolve_prior(family.layout, target.data, {})["p"]
        control = Span(self.control, 0.0, 0.0)
        search = Search(
            Target(family, target.data, prior, control, sampled=False), self.rng, control
        )
        smaller = search.chart.theta(search.polish(search.explore(None)).w[:1])[0][0]
        p, starts = family.layout.rows("p"), []
        for k in reversed(range(size - 1)):
            copies = [*range(size - 1), k]
            theta = np.vstack([smaller[: p.start], smaller[p][copies]])[:, copies]
            theta[p.start :, [k, size - 1]] /= 2
            starts.append(theta)
        z = target.space.encode(np.repeat(starts, 4, axis=0))
        z[1:] += self.rng.standard_normal(z[1:].shape) * np.where(self.chart.bounded, 0.3, 0.0)
        return target.space.decode(z)[0]
