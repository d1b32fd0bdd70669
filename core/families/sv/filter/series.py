"""One vector's part of the `series` table, by a forward and a backward pass on its grid.

The record holds one segment of the days at a time. So the forward pass leaves a checkpoint before
each segment, and the smoother filters each again from there.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.compute.jit import kernel
from core.families.sv.filter import backward
from core.families.sv.filter.inputs import Days, Vectors, residual
from core.families.sv.filter.passes import Batch, ForwardPass
from core.families.sv.filter.record import (
    COUNT,
    FILTERED,
    FIRST,
    OF_DAY,
    PREDICTED,
    Record,
    row_start,
)
from core.families.sv.filter.summary import Summary
from core.families.sv.filter.tails import cdf
from core.families.sv.filter.workspace import DAY, HIGH, LOW, VECTOR, Windows, Workspace


@dataclass(frozen=True)
class _Checkpoint:
    day: int
    low: int
    filtered: Floats  # (K, window)

    @classmethod
    def of(cls, workspace: Workspace) -> "_Checkpoint":
        day, low, high = workspace.cursor[[DAY, LOW, HIGH]]
        return cls(day, low, workspace.filtered[:, low:high].astype(float))

    def restore(self, workspace: Workspace) -> None:
        high = self.low + self.filtered.shape[1]
        workspace.cursor[[VECTOR, DAY, LOW, HIGH]] = 0, self.day, self.low, high
        workspace.filtered[:] = 0.0
        workspace.filtered[:, self.low : high] = self.filtered


def summarise(
    days: Days, batch: Batch, tails: Floats, least_weight: float, control: Control
) -> Summary:
    """For a batch of one vector, whose `tails` are those of `tabulate_tails`.

    The variance counts the nodes whose predicted weight is above `least_weight`.
    """
    summary = Summary.blank(days.design @ batch.vectors.coefficients[0])
    nodes = np.arange(batch.grids.nodes[0])[None]
    sds = np.exp(batch.grids.log_variances(np.zeros(1, dtype=np.int64), nodes)[0] / 2)
    run, checkpoints = ForwardPass(days, batch, Windows.before_sample(1), 0, np.float64), []
    while not run.finished:
        control.poll()
        checkpoints.append(_Checkpoint.of(run.workspace))
        entries = run.run_segment()
        _summarise(days, batch.vectors, run.record, entries, sds, tails, least_weight, summary)
    if len(tails) == 1:
        summary.smoothed[:] = summary.filtered
    elif np.isfinite(run.totals[0]):
        _smooth(run, checkpoints, summary, control)
    return summary


def _smooth(
    run: ForwardPass, checkpoints: list[_Checkpoint], summary: Summary, control: Control
) -> None:
    """Fill `smoothed` and `pairs`, after a pass whose last segment is still in its record."""
    vector, _, grid, impacts = run.batch
    inputs = (run.days, vector, grid, impacts, run.workspace, run.record)
    ratios, ratio_blocks = np.zeros(run.workspace.filtered.shape), np.zeros(2, dtype=np.int64)
    smoothed, stop = summary.smoothed, len(summary.smoothed)
    for checkpoint in reversed(checkpoints):
        control.poll()
        if stop < len(smoothed):
            checkpoint.restore(run.workspace)
            run.run_segment()
        backward.smooth(
            *inputs, ratios, ratio_blocks, smoothed[checkpoint.day : stop], summary.pairs
        )
        stop = checkpoint.day


@kernel
def _summarise(
    days: Days,
    vector: Vectors,
    record: Record,
    entries: int,
    sds: Floats,
    tails: Floats,
    least_weight: float,
    summary: Summary,
) -> None:
    """Fill the summary's rows for the record's days. `sds` is exp(h / 2) at each node."""
    regimes = len(tails)
    for entry in range(entries):
        t, first = record.entries[entry, OF_DAY], record.entries[entry, FIRST]
        count, total = record.entries[entry, COUNT], 0.0
        for j in range(regimes * count):
            total += record.values[row_start(record, entry, PREDICTED, regimes, 0) + j]
        for k in range(regimes):
            e = residual(days, vector, 0, t, k)
            before = row_start(record, entry, PREDICTED, regimes, k)
            after = row_start(record, entry, FILTERED, regimes, k)
            predicted = filtered = square = below = 0.0
            for j in range(count):
                weight, sd = record.values[before + j], sds[first + j]
                if weight > 0:
                    predicted += weight
                    filtered += record.values[after + j]
                    below += weight * cdf(tails, k, e / sd)
                if weight > least_weight:
                    square += weight * sd * sd
            summary.predicted[t, k], summary.filtered[t, k] = predicted / total, filtered
            summary.squares[t, k], summary.below[t, k] = square / total, below / total
        summary.log_density[t] = record.log_density[entry]
