"""The exact filter: h is integrated on a grid, to an error that a finer one measures."""

import threading
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.compute.parallel import map_blocks
from core.compute.simd.lanes import lane_count
from core.distributions.density import CONSTANTS, density_code
from core.families.sv.filter import forward, moments
from core.families.sv.filter.inputs import Days, Innovations, Vectors
from core.families.sv.filter.placement import RESOLUTIONS, Grids, place
from core.families.sv.filter.series import Sweep
from core.families.sv.filter.state import SvState, last_returns
from core.families.sv.filter.summary import average, mixture
from core.families.sv.filter.tails import tabulate_tails
from core.model.data import Data
from core.model.filter import Filter, Predictive, Trace
from core.model.layout import Layout

_MOMENTS = "moments"
_NAMES = (_MOMENTS, *RESOLUTIONS)


class GridFilter(Filter[SvState]):
    resolutions = _NAMES[:-1]
    first_final = 1
    reference = _NAMES[-2]

    def __init__(self, layout: Layout, data: Data) -> None:
        self.layout, self.model, self.data = layout, layout.model, data
        self.days = Days.of(self.model, data)
        self._centre = float(np.log(self.model.presample_variance or 1.0))

    def finer(self, resolution: str) -> str | None:
        later = _NAMES[_NAMES.index(resolution) + 1 :]
        return later[0] if later else None

    def cost(self, resolution: str) -> float:
        if resolution == _MOMENTS:
            return 5.0 * self.model.regimes
        return RESOLUTIONS[resolution].cost * self.model.regimes**1.5

    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        if resolution == _MOMENTS:
            return self._by_moments(theta, np.float32 if fast else np.float64, control)[:, 0]
        single = fast and RESOLUTIONS[resolution].fits_single_precision
        dtype = np.float32 if single else np.float64
        usable = self._usable(theta)
        theta, totals, stopped = theta[usable], np.zeros(usable.sum()), threading.Event()

        def work(part: slice) -> None:
            inputs = self._inputs(theta[part], resolution, lane_count(dtype))
            workspace, record = (
                forward.Workspace.for_grids(inputs[2], dtype),
                forward.Record.empty(0, 0),
            )
            try:
                while workspace.cursor[forward.VECTOR] < len(totals[part]) and not stopped.is_set():
                    if part.start == 0:  # the caller's own thread
                        control.poll()
                    forward.advance(self.days, *inputs, workspace, totals[part], record)
            except BaseException:
                stopped.set()
                raise

        if len(theta):
            map_blocks(work, len(theta), 1, control)
        values = np.full(len(usable), -np.inf)
        values[usable] = totals
        return values

    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        if resolution == _MOMENTS:
            return self._by_moments(theta, np.float64, control, daily=True)
        values = np.full((len(theta), len(self.days.returns)), -np.inf)
        for b in np.flatnonzero(self._usable(theta)):
            values[b] = self._sweep(theta[b], resolution, control).log_densities()
        return values

    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        summaries = (
            self._sweep(vector, resolution, control).summary(tabulate_tails(self.layout, vector))
            for vector in theta
        )
        return average(summaries, self.model.presample_mean or 0.0)

    def start(self, theta: Floats, resolution: str) -> SvState:
        nodes = np.empty((len(theta), self.model.regimes, 0))
        return SvState(theta, resolution, 0, nodes, nodes, last_returns(self.model, np.empty(0)))

    def advance(self, state: SvState, days: int, control: Control) -> SvState:
        shorter = type(self)(self.layout, self.data[: state.day + days])
        return shorter._last_state(state.theta, state.resolution, control)

    def predict(self, state: SvState, days: int, control: Control) -> Predictive:
        shorter = type(self)(self.layout, self.data[: state.day + days])
        return shorter._predictive(state.theta, state.resolution, state.day, control)

    def _predictive(
        self, theta: Floats, resolution: str, start: int, control: Control
    ) -> Predictive:
        pieces = [
            (b, *piece)
            for b, vector in enumerate(theta)
            for piece in self._sweep(vector, resolution, control).predicted(start)
        ]
        nodes = max((h.shape[1] for *_, h in pieces), default=1)
        shape = (len(theta), len(self.days.returns) - start, self.model.regimes, nodes)
        weights, log_variances = np.full(shape, np.nan), np.full(shape, np.nan)
        for b, days, node_weights, h in pieces:
            weights[b, days] = np.pad(node_weights, ((0, 0), (0, 0), (0, nodes - h.shape[1])))
            log_variances[b, days] = np.pad(h, ((0, 0), (0, nodes - h.shape[1])), "edge")[:, None]
        vectors = Vectors.of(self.layout, theta, self.days)
        return mixture(weights, log_variances, self.days.design[start:] @ vectors.coefficients)

    def _last_state(self, theta: Floats, resolution: str, control: Control) -> SvState:
        ends = [self._sweep(vector, resolution, control).last_filtered() for vector in theta]
        shape = (len(theta), self.model.regimes, max(len(h) for _, h in ends))
        weights, log_variances = np.zeros((2, *shape))
        for b, (node_weights, h) in enumerate(ends):
            weights[b, :, : len(h)], log_variances[b, :, : len(h)] = node_weights, h
        past = last_returns(self.model, self.days.returns)
        return SvState(theta, resolution, len(self.data), weights, log_variances, past)

    def _by_moments(
        self, theta: Floats, dtype: Any, control: Control, daily: bool = False
    ) -> Floats:
        usable = self._usable(theta)
        values = np.full((len(theta), len(self.days.returns) if daily else 1), -np.inf)
        if usable.any():
            vectors = Vectors.of(self.layout, theta[usable], self.days)
            innovations = self._innovations(theta[usable])[0]
            values[usable] = moments.log_densities(
                self.days, vectors, innovations, self._centre, dtype, control, daily=daily
            )
        return values

    def _usable(self, theta: Floats) -> np.ndarray:
        """A proposal can round onto an edge of the support, where no grid can be placed."""
        rho, sigma = (self.layout.single(theta, group) for group in ("rho", "sigma"))
        inside = (np.abs(rho) < 1) & (sigma > 0)
        return np.asarray(inside.all(axis=1) & np.isfinite(theta).all(axis=(1, 2)))

    def _sweep(self, vector: Floats, resolution: str, control: Control) -> Sweep:
        inputs = self._inputs(vector[None], resolution, lane_count(np.float64))
        return Sweep(self.days, *inputs, control)

    def _inputs(
        self, theta: Floats, resolution: str, lanes: int
    ) -> tuple[Vectors, Innovations, Grids]:
        innovations, sharpness = self._innovations(theta)
        vectors = Vectors.of(self.layout, theta, self.days)
        grids = place(vectors, sharpness, self._centre, RESOLUTIONS[resolution], lanes)
        return vectors, innovations, grids

    def _innovations(self, theta: Floats) -> tuple[Innovations, Floats]:
        """With the sharpness that `place` takes."""
        names = self.model.distributions
        constants, limits = (
            np.empty((len(theta), len(names), CONSTANTS)),
            np.empty((len(theta), len(names))),
        )
        sharpness = np.ones(len(theta))
        for k in range(len(names)):
            distribution = self.layout.distribution(theta, k)
            for n, value in enumerate(distribution.constants()):
                constants[:, k, n] = value
            limits[:, k] = distribution.base.moment_limit()
            sharpness = np.clip(distribution.base.sharpness(), sharpness, 10.0)
        codes = np.array([density_code(name) for name in names], dtype=np.int64)
        return Innovations(codes, constants, limits), sharpness
