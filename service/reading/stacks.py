"""Tables that stand one below another, each under its own header."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from core.errors import WarningMessage
from service.reading.grid import Grid, Indices
from service.reading.options import listed

_COLUMNS_SEEN = 12  # enough to tell a header from a row of data
_NUMBER = r"^[-+($€£]*\d*[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?[%)]?$"
_KEY = r"^\d{4}|\d[-/. ]\w+[-/. ]\d|^\pL{3,9}\.? \d|^\d\d?/\d{4}"  # a date, a month or a year
_LISTED = 10


def split_stack(grid: Grid) -> list[Grid]:
    """The first table, with a warning that names the others, and then those, named by title.

    A header that is only repeated, as on each page of a report, starts no new table.
    """
    if grid.headed or len(grid.columns) < 2:
        return [grid]
    seen = grid.columns[:_COLUMNS_SEEN]
    keyed = seen[0].matches(_KEY)
    for column in seen[1:3]:
        rest = np.flatnonzero(~keyed)
        keyed[rest] = column.take(rest).matches(_KEY)
    if (np.diff(np.flatnonzero(keyed)) == 1).all():
        return [grid]
    numbers = np.array([column.matches(_NUMBER) for column in seen])
    data = np.flatnonzero(keyed & numbers[1:].any(axis=0))
    breaks = np.flatnonzero(np.diff(data) > 1)
    if not breaks.size:
        return [grid]
    words = np.array([column.matches(r"\pL") for column in seen[1:]]) & ~numbers[1:]
    # A header has a word over most of the numbers in the row below it.
    over = (words[:, :-1] & numbers[1:, 1:]).sum(axis=0)
    heads = np.append(2 * over > numbers[1:, 1:].sum(axis=0), False) & ~keyed
    if not (~keyed[: data[0]]).any():
        return [grid]
    starts = [0]
    blocks = np.split(data, [at + 1 for at in breaks if heads[data[at + 1] - 1]])
    for above, below in pairwise(blocks):
        header = int(below[0]) - 1
        set_apart = grid.row_numbers[header] - grid.row_numbers[above[-1]] > 1
        goes_on = len(starts) == 1 and _continues(grid, blocks[0], below)
        if set_apart and len(blocks[0]) > 1 and not goes_on:
            starts.append(int(above[-1]) + 1)
    if len(starts) == 1:
        return [grid]
    first, *others = (_part(grid, *span) for span in pairwise([*starts, grid.height]))
    others = [replace(part, name=_title(grid, part)) for part in others]
    names = listed([part.name for part in others], _LISTED)
    message = (
        f"Only the first table was read. Others follow from row {others[0].row_numbers[0]}: "
        f"{names}. To read one of them, set `sheet` to its name."
    )
    return [
        replace(first, warnings=(*grid.warnings, WarningMessage("other_tables", message))),
        *others,
    ]


def _continues(grid: Grid, first: Indices, later: Indices) -> bool:
    """Whether the later rows have the same header and kind of date, and contradict no row."""
    header = grid.row(int(later[0]) - 1)
    if not any(grid.row(row) == header for row in range(max(0, first[0] - 5), first[0])):
        return False
    keys = grid.columns[0][first[0]], grid.columns[0][later[0]]
    if keys[0].isdigit() != keys[1].isdigit() or (len(keys[0]) == 4) != (len(keys[1]) == 4):
        return False
    seen = grid.columns[:_COLUMNS_SEEN]
    labels = [
        j for j, c in enumerate(seen) if j == 0 or not c.take(first[:1]).matches(_NUMBER).any()
    ]
    known, added = (
        {tuple(row[j] for j in labels): row for row in zip(*cells, strict=True)}
        for cells in ([c.text.take(rows).to_pylist() for c in seen] for rows in (first, later))
    )
    return all(known.get(key, row) == row for key, row in added.items())


def _part(grid: Grid, start: int, stop: int) -> Grid:
    return grid.take(np.arange(start, stop))


def _title(grid: Grid, part: Grid) -> str:
    cells = [cell for cell in part.row(0) if cell]
    title = cells[0] if len(cells) == 1 and part.columns[0][0] else f"row {part.row_numbers[0]}"
    return "/".join(filter(None, (grid.name, " ".join(title.split()))))
