"""A forward pass of a batch over the days, in segments, so that it can be stopped and so that its
memory does not grow with the number of days."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.simd.lanes import lane_count
from core.families.sv.filter import forward
from core.families.sv.filter.inputs import Days, Innovations, RealType, Vectors
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.record import Record
from core.families.sv.filter.workspace import DAY, RECORDED, VECTOR, Windows, Workspace

_RECORD_VALUES = 2**20  # 8 MB: thousands of days, so that the calls between segments cost little


class Batch(NamedTuple):
    """B parameter vectors with their grids, in the order in which the kernels take them."""

    vectors: Vectors
    innovations: Innovations
    grids: Grids
    impacts: Floats | None  # (B, K): sigma leverage in nodes; None in a model without leverage


class ForwardPass:
    """From `start` to the last of `days`. The days from `first_recorded` on go through `record`."""

    def __init__(
        self, days: Days, batch: Batch, start: Windows, first_recorded: int, dtype: RealType
    ) -> None:
        self.days, self.batch, self.start = days, batch, start
        self.totals = np.zeros(len(start.low))  # the log likelihood of the days filtered so far
        self.workspace = Workspace.for_grids(batch.grids, dtype, tabulated=batch.impacts is None)
        self.workspace.cursor[DAY] = start.day
        entries = len(self.totals) * (len(days.returns) - first_recorded)
        values = _RECORD_VALUES + 2 * self.workspace.filtered.size if entries else 0
        self.record = Record.empty(
            first_recorded, values, min(entries, values // lane_count(dtype))
        )

    @property
    def finished(self) -> bool:
        return bool(self.workspace.cursor[VECTOR] == len(self.totals))

    def run_segment(self) -> int:
        """Empty the record and go on until the kernel pauses. Gives the number of new entries."""
        self.workspace.cursor[RECORDED] = 0
        forward.advance(
            self.days, *self.batch, self.start, self.workspace, self.totals, self.record
        )
        return int(self.workspace.cursor[RECORDED])
