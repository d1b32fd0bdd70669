"""The exact filter: h is integrated on a grid, to an error that a finer grid measures."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.compute.control import Control
from core.compute.parallel import map_blocks
from core.compute.simd.lanes import lane_count
from core.families.sv.filter import moments
from core.families.sv.filter.inputs import Days, Innovations, RealType, Vectors
from core.families.sv.filter.passes import Batch, ForwardPass
from core.families.sv.filter.placement import RESOLUTIONS, place
from core.families.sv.filter.record import OF_DAY, OF_VECTOR, WINDOW_HIGH, WINDOW_LOW
from core.families.sv.filter.series import summarise
from core.families.sv.filter.state import SvState, last_residuals, last_returns
from core.families.sv.filter.summary import average, mixture
from core.families.sv.filter.tails import tabulate_tails
from core.families.sv.filter.workspace import Windows
from core.model.data import Data
from core.model.filter import Filter, Predictive, Trace
from core.model.layout import Layout

_MOMENTS = "moments"
_NAMES = (_MOMENTS, *RESOLUTIONS)
# For `cost`, as measured: the nanoseconds of `moments` for a day of one regime; the power of the
# number of regimes by which a grid's cost grows; and how many times dearer leverage makes a grid.
_MOMENTS_COST, _COST_POWER, _LEVERAGE_COST = 5.0, 1.5, 15.0
_NEGLIGIBLE = 1e-13  # the weight of a node that a predictive distribution leaves out
# With leverage and heavy tails, a very improbable low h means a huge u, and so a next variance that
# is larger than it is improbable. The volatility is then that of the nodes with more weight than
# this, which is near the cutoff of the coarsest grid, so that all resolutions agree.
_NEGLIGIBLE_WITH_HEAVY_TAILS = 1e-10

# Reads a pass's record: (the pass, its number of entries, the index of its first vector).
_Reader = Callable[[ForwardPass, int, int], None]


@dataclass(frozen=True)
class GridState(SvState):
    """Its nodes are the window of each vector's grid."""

    low: Ints  # (B,) the window's first node
    high: Ints  # (B,) one past its last

    @property
    def windows(self) -> Windows:
        return Windows(self.day, self.low, self.high, self.weights)


class _Nodes(NamedTuple):
    """Distributions of the regime and h, for n pairs of a vector and a day."""

    vectors: Ints  # (n,)
    days: Ints  # (n,)
    weights: Floats  # (n, K, C)
    log_variances: Floats  # (n, C)

    @classmethod
    def of(cls, run: ForwardPass, first_vector: int, weights: Floats, nodes: Ints) -> "_Nodes":
        """From the weights and nodes that were read from the first entries of a pass's record."""
        vectors, days = run.record.entries[: len(nodes), [OF_VECTOR, OF_DAY]].T
        log_variances = run.batch.grids.log_variances(vectors, nodes)
        return cls(first_vector + vectors, days - run.record.first_day, weights, log_variances)


class GridFilter(Filter[GridState]):
    """The trapezoid rule over h at `grid1` to `grid5`. `moments` gives likelihoods only."""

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
            return _MOMENTS_COST * self.model.regimes
        factor = _LEVERAGE_COST if self.model.leverage else 1.0
        return factor * RESOLUTIONS[resolution].cost * self.model.regimes**_COST_POWER

    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        single = fast and (resolution == _MOMENTS or RESOLUTIONS[resolution].fits_single_precision)
        dtype = np.float32 if single else np.float64
        if resolution == _MOMENTS:
            return self._by_moments(theta, dtype, control, daily=False)[:, 0]
        usable, days = self._usable(theta), len(self.data)
        start, values = Windows.before_sample(int(usable.sum())), np.full(len(theta), -np.inf)
        values[usable] = self._run(
            theta[usable], resolution, start, range(days, days), control, dtype=dtype
        )
        return values

    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        if resolution == _MOMENTS:
            return self._by_moments(theta, np.float64, control, daily=True)
        usable = np.flatnonzero(self._usable(theta))
        values = np.full((len(theta), len(self.data)), -np.inf)

        def read(run: ForwardPass, entries: int, first_vector: int) -> None:
            vectors, days = run.record.entries[:entries, [OF_VECTOR, OF_DAY]].T
            values[usable[first_vector + vectors], days] = run.record.log_density[:entries]

        start = Windows.before_sample(len(usable))
        self._run(theta[usable], resolution, start, range(len(self.data)), control, read)
        return values

    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        summaries = (
            summarise(
                self.days,
                self._batch(vector[None], resolution, np.float64),
                tabulate_tails(self.layout, vector),
                least,
                control,
            )
            for vector, least in zip(theta, self._least_weights(theta, 0.0), strict=True)
        )
        return average(summaries, len(theta), len(self.data), self.model.presample_mean or 0.0)

    def start(self, theta: Floats, resolution: str) -> GridState:
        windows = Windows.before_sample(len(theta))
        return self._state(theta, resolution, windows, windows.weights)

    def advance(self, state: GridState, days: int, control: Control) -> GridState:
        if days == 0:
            return state
        theta, stop = state.theta, state.day + days
        low, high = np.zeros((2, len(theta)), dtype=np.int64)
        pieces = []

        def read(run: ForwardPass, entries: int, first_vector: int) -> None:
            windows = run.record.filtered_windows(entries, self.model.regimes)
            piece, table = _Nodes.of(run, first_vector, *windows), run.record.entries[:entries]
            low[piece.vectors], high[piece.vectors] = table[:, WINDOW_LOW], table[:, WINDOW_HIGH]
            pieces.append(piece)

        self._run(theta, state.resolution, state.windows, range(stop - 1, stop), control, read)
        weights, log_variances = (values[:, 0] for values in self._joined(pieces, len(theta), 1))
        weights[low == high] = 1 / weights[0].size  # an overflow: any node will do, as all are NaN
        return self._state(
            theta, state.resolution, Windows(stop, low, high, weights), log_variances
        )

    def predict(self, state: GridState, days: int, control: Control) -> Predictive:
        theta, stop, pieces = state.theta, state.day + days, []
        least = self._least_weights(theta, _NEGLIGIBLE)

        def read(run: ForwardPass, entries: int, first_vector: int) -> None:
            nodes = run.record.predicted_nodes(entries, self.model.regimes, least[first_vector:])
            pieces.append(_Nodes.of(run, first_vector, *nodes))

        self._run(theta, state.resolution, state.windows, range(state.day, stop), control, read)
        coefficients = Vectors.of(self.layout, theta, self.days).coefficients
        means = self.days.design[state.day : stop] @ coefficients
        return mixture(*self._joined(pieces, len(theta), days), means)

    def _run(
        self,
        theta: Floats,
        resolution: str,
        start: Windows,
        recorded: range,
        control: Control,
        read: _Reader | None = None,
        dtype: RealType = np.float64,
    ) -> Floats:
        """Filter from `start` up to recorded.stop, and give the log likelihoods (B,) of those days.

        Threads share the vectors, and each calls `read` with the `recorded` days of its own.
        """
        days, totals = self.days.until(recorded.stop), np.empty(len(theta))
        stopped = threading.Event()

        def work(part: slice) -> None:
            batch = self._batch(theta[part], resolution, dtype)
            run = ForwardPass(days, batch, start.of_vectors(part), recorded.start, dtype)
            try:
                while not (run.finished or stopped.is_set()):
                    if part.start == 0:  # only the caller's thread may poll
                        control.poll()
                    entries = run.run_segment()
                    if read and entries:
                        read(run, entries, part.start)
            except BaseException:
                stopped.set()
                raise
            totals[part] = run.totals

        if recorded.stop > len(self.data):
            raise ValueError(f"The data have {len(self.data)} days, and not {recorded.stop}.")
        if len(theta):
            map_blocks(work, len(theta), 1, control)
        return totals

    def _batch(self, theta: Floats, resolution: str, dtype: RealType) -> Batch:
        vectors = Vectors.of(self.layout, theta, self.days)
        innovations, lanes = Innovations.of(self.layout, theta), lane_count(dtype)
        grids = place(vectors, innovations.sharpness, self._centre, RESOLUTIONS[resolution], lanes)
        impacts = grids.sigma * vectors.leverage if self.model.leverage else None
        return Batch(vectors, innovations, grids, impacts)

    def _least_weights(self, theta: Floats, otherwise: float) -> Floats:
        """(B,): the weight under which a node does not count in the volatility."""
        heavy = np.zeros(len(theta), dtype=bool)
        for k in range(self.model.regimes):
            heavy |= self.layout.distribution(theta, k).base.heavy_tailed()
        heavy &= self.layout.single(theta, "leverage").any(axis=1)
        return np.where(heavy, _NEGLIGIBLE_WITH_HEAVY_TAILS, otherwise)

    def _joined(self, pieces: list[_Nodes], vectors: int, days: int) -> tuple[Floats, Floats]:
        """The weights and h, (B, n, K, C) each. They are NaN from the day of an overflow on."""
        nodes = max((piece.weights.shape[2] for piece in pieces), default=1)
        shape = (vectors, days, self.model.regimes, nodes)
        weights, log_variances = np.full(shape, np.nan), np.full(shape, np.nan)
        for piece in pieces:
            cells, padding = (piece.vectors, piece.days), (0, nodes - piece.weights.shape[2])
            weights[cells] = np.pad(piece.weights, ((0, 0), (0, 0), padding))
            log_variances[cells] = np.pad(piece.log_variances, ((0, 0), padding), "edge")[:, None]
        return weights, log_variances

    def _state(
        self, theta: Floats, resolution: str, windows: Windows, log_variances: Floats
    ) -> GridState:
        seen = self.days.until(windows.day)
        return GridState(
            theta,
            resolution,
            windows.day,
            weights=windows.weights,
            log_variances=log_variances,
            residuals=last_residuals(self.layout, theta, seen),
            past=last_returns(self.model, seen.returns),
            low=windows.low,
            high=windows.high,
        )

    def _by_moments(
        self, theta: Floats, dtype: RealType, control: Control, *, daily: bool
    ) -> Floats:
        """The log densities (B, T) if `daily`, or else their sums (B, 1)."""
        usable = self._usable(theta)
        values = np.full((len(theta), len(self.data) if daily else 1), -np.inf)
        if usable.any():
            values[usable] = moments.log_densities(
                self.days,
                Vectors.of(self.layout, theta[usable], self.days),
                Innovations.of(self.layout, theta[usable]),
                self._centre,
                dtype,
                control,
                leverage=self.model.leverage,
                daily=daily,
            )
        return values

    def _usable(self, theta: Floats) -> Bools:
        """(B,). A proposal can round onto an edge of the support, where no grid can be placed."""
        rho, sigma, leverage = (self.layout.single(theta, x) for x in ("rho", "sigma", "leverage"))
        inside = (np.abs(rho) < 1) & (sigma > 0) & (np.abs(leverage) < 1)
        return np.asarray(inside.all(axis=1) & np.isfinite(theta).all(axis=(1, 2)))
