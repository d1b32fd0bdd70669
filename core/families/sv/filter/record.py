"""The days that a forward pass writes down, for whatever needs more than the likelihood."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline
from core.families.sv.filter.workspace import HIGH, LOW, RECORDED, VECTOR, Workspace

# The columns of `Record.entries`: whose day it is; where it starts in `values`; its first node and
# its number of nodes; and the window after it.
OF_VECTOR, OF_DAY, OFFSET, FIRST, COUNT, WINDOW_LOW, WINDOW_HIGH, COLUMNS = range(8)
PREDICTED, FILTERED = range(2)


class Record(NamedTuple):
    """An entry is one day of one vector: the weights (2, K, count), PREDICTED and FILTERED.

    The room is fixed. A kernel pauses when it is used up, and the caller reads and empties it.
    """

    first_day: int  # earlier days are not recorded
    values: Floats  # the entries' weights, end to end
    entries: Ints  # (room + 1, COLUMNS)
    log_density: Floats  # (room,)

    @classmethod
    def empty(cls, first_day: int, values: int, entries: int) -> "Record":
        table = np.zeros((entries + 1, COLUMNS), dtype=np.int64)
        return cls(first_day, np.empty(values), table, np.empty(entries))

    def filtered_windows(self, entries: int, regimes: int) -> tuple[Floats, Ints]:
        """For the first n entries: the filtered weights (n, K, C) of the window's nodes (n, C)."""
        table = self.entries[:entries]
        return self._weights(FILTERED, regimes, table[:, WINDOW_LOW], table[:, WINDOW_HIGH])

    def predicted_nodes(self, entries: int, regimes: int, least: Floats) -> tuple[Floats, Ints]:
        """For the first n entries: the predicted weights (n, K, C) of some nodes (n, C).

        They span those with more than their vector's `least` (B,) weight, before the day's return
        or after it, so that the predictive density is right at an outlier too.
        """
        table, offsets = self.entries[:entries], self.entries[: entries + 1, OFFSET]
        thresholds = np.repeat(least[table[:, OF_VECTOR]], np.diff(offsets))
        places = np.flatnonzero(self.values[: offsets[-1]] > thresholds)
        entry = np.searchsorted(table[:, OFFSET], places, side="right") - 1
        nodes = table[entry, FIRST] + (places - table[entry, OFFSET]) % table[entry, COUNT]
        edges = np.searchsorted(places, table[:, OFFSET])
        low, last = np.minimum.reduceat(nodes, edges), np.maximum.reduceat(nodes, edges)
        weights, nodes = self._weights(PREDICTED, regimes, low, last + 1)
        # Unlike np.sum, a running sum has the same last digit with any number of zeros as padding.
        totals = weights.reshape(entries, -1).cumsum(axis=1)[:, -1]
        return weights / totals[:, None, None], nodes

    def _weights(self, kind: int, regimes: int, low: Ints, high: Ints) -> tuple[Floats, Ints]:
        """Of the nodes from low to before high, (n,) each. The last node pads, with no weight."""
        offset, first, count = (self.entries[: len(low), n, None] for n in (OFFSET, FIRST, COUNT))
        nodes = low[:, None] + np.arange((high - low).max())
        held = (nodes >= first) & (nodes < np.minimum(first + count, high[:, None]))
        row_starts = offset + count * (kind * regimes + np.arange(regimes))
        places = row_starts[:, :, None] + np.where(held, nodes - first, 0)[:, None, :]
        return self.values[places] * held[:, None, :], np.minimum(nodes, high[:, None] - 1)


@inline
def row_start(record: Record, entry: int, kind: int, regimes: int, k: int) -> int:
    """Where regime k's PREDICTED or FILTERED weights of an entry start in `values`."""
    return int(record.entries[entry, OFFSET] + (kind * regimes + k) * record.entries[entry, COUNT])


@inline
def append(
    record: Record, day: int, first: int, count: int, log_density: float, workspace: Workspace
) -> bool:
    """Write down the day's nodes from `first` on. True once there may be no room for another."""
    cursor, regimes = workspace.cursor, len(workspace.matrix)
    entries, entry = record.entries, cursor[RECORDED]
    entries[entry, OF_VECTOR], entries[entry, OF_DAY] = cursor[VECTOR], day
    entries[entry, FIRST], entries[entry, COUNT] = first, count
    entries[entry, WINDOW_LOW], entries[entry, WINDOW_HIGH] = cursor[LOW], cursor[HIGH]
    for k in range(regimes):
        predicted = row_start(record, entry, PREDICTED, regimes, k)
        filtered = row_start(record, entry, FILTERED, regimes, k)
        for j in range(count):
            record.values[predicted + j] = workspace.predicted[k, first + j]
            record.values[filtered + j] = workspace.filtered[k, first + j]
    entries[entry + 1, OFFSET] = end = entries[entry, OFFSET] + 2 * regimes * count
    record.log_density[entry] = log_density
    cursor[RECORDED] = entry + 1
    largest_entry = 2 * workspace.filtered.size
    return entry + 1 == len(record.log_density) or end + largest_entry > len(record.values)
