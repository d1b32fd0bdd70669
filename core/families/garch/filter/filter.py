"""A GARCH family bound to data.

Resolutions: `exact` for a closed filter; `gauss:D:N` keeps the last D regimes apart and N Gauss
nodes for each such history; `bins:N` keeps N merged paths for each regime. `mended:D:N` is
`gauss:D:N`, but a log likelihood that a coarser rule does not confirm is taken from bins. That
serves a posterior with a few hard draws, such as egarch ones that never forget their start.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.compute.parallel import map_blocks, ordered_map
from core.compute.simd.lanes import lane_count
from core.families.garch.filter import kernel
from core.families.garch.filter.engines import LANES, BinEngine, Engine, LaneEngine
from core.families.garch.filter.offsets import DUEKER
from core.families.garch.filter.packing import Packing
from core.families.garch.filter.series import SeriesSums
from core.families.garch.filter.state import GarchState
from core.model.data import Data
from core.model.filter import Filter, Predictive, Trace
from core.model.layout import Layout
from core.model.spec import Model
from core.model.viterbi import Viterbi
from core.model.volatility import room_for_band

REFERENCE = "bins:256"  # its error is under 0.001 on real series
_TAPE_NUMBERS = 4_000_000  # 32 MB
_BRANCHES_BETWEEN_POLLS = 20_000_000  # vectors times branches times days: a few tenths of a second
_MOST_BRANCHES = 150_000  # of a filter at one vector: its tape then takes 6 MB a day
_CONFIRMED = 0.03  # the gap in log likelihood within which a coarser rule confirms a finer one
_MANY = 64  # vectors whose daily densities are worth a kernel of their own


def _pair(with_fallback: str) -> tuple[str, str]:
    """The rule and its check, which is shallower too: equal depths share their errors."""
    depth, nodes = map(int, with_fallback.split(":")[1:])
    return f"gauss:{depth}:{nodes}", f"gauss:{max(depth - 1, 1)}:{nodes - 2}"


def _fits_single_precision(y: Floats, x: Floats, model: Model) -> bool:
    """Whether seven digits will do: variances are squared and multiplied, which leaves twelve
    orders of magnitude, and a residual must keep four digits after the mean has cancelled."""
    noise, moving = math.sqrt(model.presample_variance or 0.0), x[:, np.ptp(x, axis=0) > 0]
    sizes = np.abs(moving).max(axis=0)
    in_range = all(1e-6 < size < 1e6 for size in (np.abs(y).max(), *sizes))
    offsets = np.abs(moving.mean(axis=0)) / moving.std(axis=0)
    return bool(in_range and np.abs(y).mean() < 1e3 * noise and (offsets < 1e3).all())


class GarchFilter(Filter[GarchState]):
    def __init__(
        self,
        layout: Layout,
        data: Data,
        rule: int,
        depth: int = 1,
        resolutions: tuple[str, ...] = (),
    ) -> None:
        """A closed filter has a rule and a depth; an integrated one has `resolutions`."""
        self.layout, self.data, self.packing = layout, data, Packing(layout)
        self._rule, self._depth = rule, depth
        if resolutions:
            self.slow_resolutions = sum(
                not resolution.startswith("gauss") for resolution in resolutions
            )
            self.resolutions, self.reference = resolutions, REFERENCE
        self.has_expectation = not resolutions
        self._y, self._x = np.array(data.returns, dtype=float), self.packing.regressors(data)
        self._single: tuple[Any, Any] = self._y.astype(np.float32), self._x.astype(np.float32)
        self._fits_single = _fits_single_precision(self._y, self._x, layout.model)
        self._engines: dict[tuple[str, bool], Engine] = {}

    def finer(self, resolution: str) -> str | None:
        kind, *sizes = resolution.split(":")
        if kind == "bins":
            return f"bins:{2 * int(sizes[0])}"
        if kind == "exact":
            return None
        if resolution not in self.resolutions:
            return self.reference
        # Two resolutions up, since neighbours can share a fault; and deeper, where depth matters.
        for later in self.resolutions[self.resolutions.index(resolution) + 2 : -1]:
            if self.packing.level_alone or int(later.split(":")[1]) > int(sizes[0]):
                return later
        return self.reference

    def cost(self, resolution: str) -> float:
        """From timings: a branch takes 0.5 ns and 0.3 for each node in lanes, or 12 ns in bins, and
        eight lags double that. About an eighth of the vectors fall back on bins."""
        if resolution.startswith("mended"):
            return sum(map(self.cost, _pair(resolution))) + self.cost(self.reference) / 8
        engine = self._engine(resolution)
        each = 0.5 + 0.3 * engine.shape.nodes if engine.block > 1 else 12.0
        return engine.branches * each * (1 + engine.shape.lags / 8)

    def affordable(self, resolution: str) -> bool:
        branches = self._engine(resolution).branches
        return branches <= _MOST_BRANCHES and branches * len(self._y) <= 2 * _BRANCHES_BETWEEN_POLLS

    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        if resolution.startswith("mended"):
            values, check = (
                self.log_likelihood(theta, resolution, control, fast=fast)
                for resolution in _pair(resolution)
            )
            if (unconfirmed := ~np.isclose(values, check, 0, _CONFIRMED) | np.isinf(values)).any():
                values[unconfirmed] = self.log_likelihood(
                    theta[unconfirmed], self.reference, control
                )
            return values
        engine, coefficients, states = self._start(theta, resolution, fast or len(theta) > LANES)
        y, x = self._single if fast and self._fits_single else (self._y, self._x)
        totals = self._advance(engine, coefficients, states, y, x, control)
        return np.where(np.isfinite(totals), totals, -np.inf)

    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        engine, coefficients, states = self._start(theta, resolution, len(theta) > _MANY)
        length = _BRANCHES_BETWEEN_POLLS // (len(theta) * self._cost(engine))
        chunks = _chunks(0, len(self._y), length, control)
        return np.hstack([engine.densities(coefficients, states, *self._days(d)) for d in chunks])

    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        engine, coefficients, states = self._start(theta, resolution)
        length = _TAPE_NUMBERS // (engine.tape_rows * engine.block)
        volatilities = room_for_band(len(theta), len(self._y))
        # Where components stand for whole paths, one vector's best path is sought among them.
        viterbi = Viterbi(engine.components) if len(theta) == 1 and engine.keeps_paths else None

        def block_sums(first: int) -> SeriesSums:
            sums = SeriesSums(self.layout, self._y, len(theta))
            block = slice(first, first + engine.block)
            of_block, state = coefficients[block], states[block]
            # The smoother needs the days in reverse, so each chunk is run again from its start.
            starts = []
            for days in _chunks(0, len(self._y), length, control):
                starts.append((days, state.copy()))
                tape = engine.record(of_block, state, *self._days(days))
                volatilities[block, days] = sums.add_forward(days, theta[block], tape)
                if viterbi:
                    viterbi.forward(*engine.trellis(tape, first=days.start == 0))
            mass, path = state[:, : engine.components].copy(), []
            for days, start in reversed(starts):
                if days.stop < len(self._y):
                    control.poll()
                    tape = engine.record(of_block, start, *self._days(days))
                sums.add_smoothed(days, *engine.smooth(tape, mass))
                if viterbi:
                    path.append(viterbi.backward(*engine.trellis(tape, first=days.start == 0)))
            sums.path = np.concatenate(path[::-1]) if viterbi else None
            return sums

        parts = ordered_map(block_sums, range(0, len(theta), engine.block), control)
        return functools.reduce(SeriesSums.joined, parts).trace(volatilities)

    def start(self, theta: Floats, resolution: str) -> GarchState:
        engine = self._engine(resolution)
        return GarchState(theta, resolution, 0, engine.shape, self._first_state(engine, theta))

    def advance(self, state: GarchState, days: int, control: Control) -> GarchState:
        engine = self._engine(state.resolution, specialise=len(state.theta) > _MANY)
        coefficients, states = self.packing.coefficients(state.theta), state.numbers.copy()
        span = slice(state.day, state.day + days)
        self._advance(engine, coefficients, states, *self._days(span), control)
        return replace(state, day=span.stop, numbers=states)

    def predict(self, state: GarchState, days: int, control: Control) -> Predictive:
        engine, first_day = self._engine(state.resolution), state.day
        coefficients, states = self.packing.coefficients(state.theta), state.numbers.copy()
        parts = np.empty((3, len(states), days, engine.branches))
        length = _TAPE_NUMBERS // (engine.tape_rows * engine.block)
        for first in range(0, len(states), engine.block):
            block = slice(first, first + engine.block)
            for span in _chunks(first_day, first_day + days, length, control):
                tape = engine.record(coefficients[block], states[block], *self._days(span))
                rows = slice(span.start - first_day, span.stop - first_day)
                for part, values in zip(parts, (tape.predicted, tape.mean, tape.sd), strict=True):
                    part[block, rows] = values.transpose(2, 0, 1)
        regimes = np.arange(engine.branches) % self.layout.model.regimes
        return Predictive(parts[0], parts[1], parts[2], regimes)

    def expectation(self, theta: Floats, control: Control) -> Callable[[Floats], Floats] | None:
        engine, coefficients, states = self._start(theta[None], "exact")
        assert isinstance(engine, LaneEngine)
        tape = engine.record(coefficients, states, self._y, self._x)
        mass = states[:, : engine.components].copy()
        _, pairs = engine.flows(tape, mass)
        pairs[:] = pairs[:, :, :1]

        def expected(batch: Floats) -> Floats:
            control.poll()
            _, coefficients, states = self._start(batch, "exact")
            before = np.log(np.maximum(states[:, : engine.components], 1e-300)) @ mass[0]
            days = engine.run(kernel.EXPECT, coefficients, states, self._y, self._x, pairs[None])
            return np.where(np.isfinite(days), before + days, -np.inf)

        return expected

    def _start(
        self, theta: Floats, resolution: str, specialise: bool = False
    ) -> tuple[Engine, Floats, Floats]:
        """The engine, the coefficients and the states before the first day."""
        engine = self._engine(resolution, specialise)
        return engine, self.packing.coefficients(theta), self._first_state(engine, theta)

    def _first_state(self, engine: Engine, theta: Floats) -> Floats:
        states = self.packing.first_state(engine.shape, theta, self.data)
        if not engine.extra_state:
            return states
        return np.hstack([states, np.tile(engine.extra_state, (len(theta), 1))])

    def _engine(self, resolution: str, specialise: bool = False) -> Engine:
        if (resolution, specialise) not in self._engines:
            self._engines[resolution, specialise] = self._new_engine(resolution, specialise)
        return self._engines[resolution, specialise]

    def _new_engine(self, resolution: str, specialise: bool) -> Engine:
        kind, *sizes = resolution.split(":")
        if kind == "bins":
            return BinEngine(self.packing.shape(DUEKER, 1, int(sizes[0])))
        if kind in ("gauss", "mended"):
            return LaneEngine(self.packing.shape(DUEKER, int(sizes[0]), int(sizes[1])), specialise)
        return LaneEngine(self.packing.shape(self._rule, self._depth), specialise)

    def _advance(
        self,
        engine: Engine,
        coefficients: Floats,
        states: Floats,
        y: Floats,
        x: Floats,
        control: Control,
    ) -> Floats:
        totals = np.zeros(len(states))
        block = lane_count(y.dtype) if engine.block > 1 else 1
        length = max(_BRANCHES_BETWEEN_POLLS // (max(len(states), block) * self._cost(engine)), 16)
        for start in range(0, len(y), length):
            control.poll()

            def work(part: slice, days: slice = slice(start, start + length)) -> None:
                totals[part] += engine.sums(coefficients[part], states[part], y[days], x[days])

            map_blocks(work, len(states), block, control)
        return totals

    @staticmethod
    def _cost(engine: Engine) -> int:
        return engine.branches * (1 if engine.block > 1 else 8)

    def _days(self, days: slice) -> tuple[Floats, Floats]:
        return self._y[days], self._x[days]


def _chunks(start: int, stop: int, length: int, control: Control) -> Iterator[slice]:
    for first in range(start, stop, max(length, 1)):
        control.poll()
        yield slice(first, min(first + max(length, 1), stop))
