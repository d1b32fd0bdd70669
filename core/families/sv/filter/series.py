"""One vector's pass over the days, in segments, so that memory does not grow with their number."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.compute.jit import kernel
from core.families.sv.filter import backward, forward
from core.families.sv.filter.forward import COUNT, DAY, FIRST, HIGH, LOW, OFFSET, RECORDED, VECTOR
from core.families.sv.filter.inputs import Days, Innovations, Vectors, residual
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.summary import Summary
from core.families.sv.filter.tails import cdf

_RECORD_VALUES = 2**20
_NEGLIGIBLE = 1e-13  # the weight of a node that a predictive distribution leaves out


@dataclass(frozen=True)
class _Checkpoint:
    day: int
    low: int
    filtered: Floats  # (K, window)


class Sweep:
    def __init__(
        self, days: Days, vector: Vectors, innovations: Innovations, grid: Grids, control: Control
    ) -> None:
        self.days, self.vector, self.innovations, self.grid = days, vector, innovations, grid
        self.control = control
        self.log_variances = grid.log_variances(0)
        self.workspace = forward.Workspace.for_grids(grid, np.float64)
        room = _RECORD_VALUES + 2 * self.workspace.filtered.size
        self.record = forward.Record.empty(room, len(days.returns))
        self.total = np.zeros(1)
        self.checkpoints: list[_Checkpoint] = []

    def segments(self) -> Iterator[slice]:
        """Run to the last day, or to an overflow. Yields the days that the record holds."""
        cursor = self.workspace.cursor
        while cursor[VECTOR] == 0:
            window = self.workspace.filtered[:, cursor[LOW] : cursor[HIGH]]
            self.checkpoints.append(_Checkpoint(cursor[DAY], cursor[LOW], window.copy()))
            yield self._advance()

    def log_densities(self) -> Floats:
        values = np.full(len(self.days.returns), -np.inf)
        for days in self.segments():
            values[days] = self.record.log_density[: days.stop - days.start]
        return values

    def summary(self, tails: Floats) -> Summary:
        summary = Summary.blank(self.days.design @ self.vector.coefficients[0])
        sds = np.exp(self.log_variances / 2)
        for days in self.segments():
            _summarise(
                self.days, self.vector, self.record, days.start, days.stop, sds, tails, summary
            )
        if len(tails) == 1:
            summary.smoothed[:] = summary.filtered
        elif np.isfinite(self.total[0]):
            self._smooth(days, summary.smoothed)
        return summary

    def predicted(self, start: int) -> Iterator[tuple[slice, Floats, Floats]]:
        """For some of the days from `start` on: the weights (n, K, C) of nodes h (n, C).

        A node stays if it matters before the day's return or after, so that the law's density
        is right at an outlier too.
        """
        regimes = len(self.workspace.matrix)
        for days in self.segments():
            if days.stop <= max(start, days.start):
                continue
            index = self.record.extents[max(start - days.start, 0) : days.stop - days.start + 1]
            offsets, counts = index[:-1, OFFSET], index[:-1, COUNT]
            values = self.record.values[: index[-1, OFFSET]]
            places = offsets[0] + np.flatnonzero(values[offsets[0] :] > _NEGLIGIBLE)
            edges = np.searchsorted(places, offsets)
            day = np.searchsorted(offsets, places, side="right") - 1
            nodes = (places - offsets[day]) % counts[day]
            low, high = np.minimum.reduceat(nodes, edges), np.maximum.reduceat(nodes, edges)
            wanted = low[:, None] + np.arange((high - low).max() + 1)
            kept = np.minimum(wanted, high[:, None])
            rows = offsets[:, None] + counts[:, None] * np.arange(regimes)
            weights = values[rows[:, :, None] + kept[:, None, :]] * (wanted == kept)[:, None, :]
            weights /= weights.sum(axis=(1, 2), keepdims=True)
            h = self.log_variances[index[:-1, FIRST, None] + kept]
            yield slice(max(days.start - start, 0), days.stop - start), weights, h

    def last_filtered(self) -> tuple[Floats, Floats]:
        """After the last day: the weights (K, C) of nodes h (C,), which are NaN on an overflow."""
        for _ in self.segments():
            pass
        if not np.isfinite(self.total[0]):
            return self.vector.start.T, np.full(1, np.nan)
        window = slice(self.workspace.cursor[LOW], self.workspace.cursor[HIGH])
        return self.workspace.filtered[:, window], self.log_variances[window]

    def _advance(self) -> slice:
        cursor = self.workspace.cursor
        start, cursor[RECORDED] = int(cursor[DAY]), 0
        self.control.poll()
        forward.advance(
            self.days,
            self.vector,
            self.innovations,
            self.grid,
            self.workspace,
            self.total,
            self.record,
        )
        return slice(start, start + int(cursor[RECORDED]))

    def _smooth(self, days: slice, smoothed: Floats) -> None:
        """`days`, the last segment, is in the record. Each earlier one is filtered again."""
        ratios, reach = np.zeros_like(self.workspace.filtered), np.zeros(2, dtype=np.int64)
        self.checkpoints.pop()
        while True:
            backward.smooth(
                *(self.days, self.vector, self.grid, self.workspace, self.record),
                *(days.start, ratios, reach, smoothed[days]),
            )
            if not self.checkpoints:
                return
            self._restore(self.checkpoints.pop())
            days = self._advance()

    def _restore(self, checkpoint: _Checkpoint) -> None:
        low, high = checkpoint.low, checkpoint.low + checkpoint.filtered.shape[1]
        self.workspace.cursor[[VECTOR, DAY, LOW, HIGH]] = 0, checkpoint.day, low, high
        self.workspace.filtered[:] = 0.0
        self.workspace.filtered[:, low:high] = checkpoint.filtered


@kernel
def _summarise(
    days: Days,
    vector: Vectors,
    record: forward.Record,
    start: int,
    stop: int,
    sds: Floats,
    tails: Floats,
    summary: Summary,
) -> None:
    regimes = len(tails)
    for t in range(start, stop):
        offset, first = record.extents[t - start, OFFSET], record.extents[t - start, FIRST]
        count, total = record.extents[t - start, COUNT], 0.0
        for j in range(regimes * count):
            total += record.values[offset + j]
        for k in range(regimes):
            e = residual(days, vector, 0, t, k)
            predicted = filtered = square = below = 0.0
            for j in range(count):
                weight, sd = record.values[offset + k * count + j], sds[first + j]
                if weight > 0:
                    predicted += weight
                    filtered += record.values[offset + (regimes + k) * count + j]
                    square += weight * sd * sd
                    below += weight * cdf(tails, k, e / sd)
            summary.predicted[t, k], summary.filtered[t, k] = predicted / total, filtered
            summary.squares[t, k], summary.below[t, k] = square / total, below / total
        summary.log_density[t] = record.log_density[t - start]
