"""Finds the table in a grid: its date columns, its header and where its body starts."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.reading import vocabulary
from service.reading.coded_dates import TITLE_ROWS, spell_out_dates
from service.reading.date_spellings import is_date
from service.reading.delimited import WHITESPACE
from service.reading.grid import Column, Flags, Grid, Indices, grid_of_values
from service.reading.numbers import Numerals
from service.reading.options import DecimalMark, FileError, NoTableError, Options

MISTYPED_DATE = r"\d[\d./-]{5,}"
_SAMPLE_CELLS = 60
_MARKERS = vocabulary.word_set("na n/a nan null none #n/a . - --")


@dataclass(frozen=True)
class Table:
    """The body runs from the first row below the header to the end, footers included."""

    grid: Grid
    header: int | None  # an index into the grid
    start: int
    names: list[str]
    date_columns: list[int]
    numerals: dict[int, Numerals]  # the body's numeric columns
    usual_mark: DecimalMark | None = None  # of a larger table that this one was cut from

    @cached_property
    def row_numbers(self) -> Indices:
        return self.grid.row_numbers[self.start :]

    def column(self, index: int) -> Column:
        whole = self.grid.columns[index]
        return Column(whole.text[self.start :], whole.typed[self.start :])

    def narrowed(self, names: dict[int, str]) -> "Table":
        """Only these columns, in this order and under these names."""
        grid = replace(self.grid, columns=[self.grid.columns[j] for j in names], widths=None)
        return replace(
            self,
            grid=grid,
            names=list(names.values()),
            date_columns=[at for at, j in enumerate(names) if j in self.date_columns],
            numerals={at: self.numerals[j] for at, j in enumerate(names) if j in self.numerals},
        )

    def take(self, rows: Indices) -> "Table":
        """Only these rows of the body."""
        grid = self.grid.take(np.concatenate([np.arange(self.start), self.start + rows]))
        return replace(
            self, grid=grid, numerals={j: n.take(rows) for j, n in self.numerals.items()}
        )


def find_table(grid: Grid, options: Options) -> Table:
    if not grid.height:
        raise NoTableError("The file is empty. Export it again.")
    grid = _upright(grid)
    dates = [j for j, column in enumerate(grid.columns) if _holds_dates(column)]
    grid = spell_out_dates(grid, options, has_dates=bool(dates))
    dates = [
        j
        for j, column in enumerate(grid.columns)
        if (_holds_dates(column) if j in grid.codings else j in dates)
    ]
    others = [j for j in range(len(grid.columns)) if j not in dates]
    numerals = dict(zip(others, Numerals.of_each([grid.columns[j] for j in others]), strict=True))
    header, start = _find_header(grid, dates, {j: n.valid for j, n in numerals.items()})
    body = {
        j: n.part(slice(start, None))
        for j, n in numerals.items()
        if _holds_numbers(grid.columns[j], n.valid, start)
    }
    if not body:
        raise _no_numbers()
    names = _names(grid, header, start, dates)
    return Table(grid, header, start, names, dates, body)


def _upright(grid: Grid) -> Grid:
    """A table whose dates run across the page is turned. Its "rows" are then the file's columns."""
    if len(grid.columns) <= max(min(grid.height, TITLE_ROWS), 4):
        return grid
    across, top = grid.columns[-20:], range(min(grid.height, TITLE_ROWS))
    if not any(all(is_date(column[row]) for column in across[1:]) for row in top):
        return grid
    cells = [
        [
            float(text) if typed else text
            for text, typed in zip(c.text.to_pylist(), c.typed, strict=True)
        ]
        for c in grid.columns
    ]
    turned = grid_of_values(cells, name=grid.name, first_row=1).without_blank_rows()
    return replace(turned, facts=grid.facts, warnings=grid.warnings)


def _no_numbers() -> NoTableError:
    return NoTableError(
        "The file has no rows of prices or returns. It needs a column of numbers, with one row "
        "for each date."
    )


def _holds_dates(column: Column) -> bool:
    rows = np.flatnonzero(column.matches(r"\p{Nd}"))
    if len(rows) > _SAMPLE_CELLS:
        rows = rows[np.linspace(0, len(rows) - 1, _SAMPLE_CELLS).astype(int)]
    cells = column.text.take(rows).to_pylist()
    dated = np.array([is_date(cell) for cell in cells], bool)
    # Titles with a digit in them must not outvote the dates of a short file.
    worded = np.array([sum(map(str.isalpha, cell[:80])) > 3 for cell in cells], bool)
    return bool(dated.sum() > (~dated & ~worded).sum() and dated.mean() > 0.1)


def _holds_numbers(column: Column, valid: Flags, start: int) -> bool:
    count = valid[start:].sum()
    if 2 * count >= len(valid) - start > 0:
        return True
    return bool(count and 2 * count >= (column.matches(r"^[^#]*\d")[start:]).sum())


def _find_header(grid: Grid, dates: list[int], numbers: dict[int, Flags]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of the body."""
    if grid.headed:
        return 0, 1
    first = _first_data_row(grid, dates, numbers, 0)
    if first is None:
        raise _no_numbers()
    data = [j for j, valid in numbers.items() if valid[first:].any()]

    def known(row: int) -> int:
        cells = grid.row(row)
        named = sum(vocabulary.names_a_date(cells[j]) for j in dates)
        return named + sum(vocabulary.names_a_series(cells[j]) for j in data)

    above = range(max(0, first - TITLE_ROWS), first)
    if not any(map(known, above)):
        # What looked like data may be a title ("Rows;1500"), with the header just below it.
        below = range(first + 1, min(first + 12, grid.height))
        header = next((r for r in below if known(r) and not _is_data(grid, dates, numbers, r)), 0)
        if header and (again := _first_data_row(grid, dates, numbers, header + 1)):
            above, first = range(header, again), again

    def filled(row: int, among: Iterable[int]) -> int:
        cells = (grid.columns[j][row] for j in among)
        return sum(bool(cell.strip("-:= ")) and cell.lower() not in _MARKERS for cell in cells)

    others = [j for j in range(len(grid.columns)) if j not in dates]
    candidates = [
        row
        for row in above
        if filled(row, others)
        and not _is_dated(grid, dates, row)
        and not _lacks_only_its_date(grid, dates, numbers, row, first)
    ]
    widest = max((filled(row, data) for row in candidates), default=0)

    def score(row: int) -> tuple[bool, int, int, int]:
        # A sentence with a comma in it may have a known word, but it does not span the table.
        return (2 * filled(row, data) > widest, known(row), filled(row, others), row)

    header_row = max(candidates, key=score, default=None)
    floor = -1 if header_row is None else header_row
    if not dates:
        return header_row, first if header_row is None else header_row + 1
    # The body may open with holidays, or with a mistyped date that must not pass for a title.
    while first - 1 > floor and (
        _is_dated(grid, dates, first - 1)
        or any(re.fullmatch(MISTYPED_DATE, grid.columns[j][first - 1]) for j in dates)
        or _lacks_only_its_date(grid, dates, numbers, first - 1, first)
    ):
        first -= 1
    return header_row, first


def _lacks_only_its_date(
    grid: Grid, dates: list[int], numbers: dict[int, Flags], row: int, first: int
) -> bool:
    """Whether a row above the first of data has a blank for a date, and numbers like that row's."""
    if not dates or any(grid.columns[j][row] for j in dates):
        return False
    both = [j for j, valid in numbers.items() if valid[row] and valid[first]]
    if not both or any(grid.columns[j][row] and not valid[row] for j, valid in numbers.items()):
        return False
    # Whole numbers may be names: maturities, codes of shares, or pandas' 0, 1, 2.
    for j in both[:20]:
        pair = Numerals.of(grid.columns[j].take(np.array([row, first])))
        here, below = pair.values("point" if pair.point.all() else "comma")
        if here % 1 == 0 and not abs(here - below) < 0.2 * abs(below):
            return False
    named_above = any(grid.columns[both[0]][above] for above in range(max(0, row - 3), row))
    return named_above or len(both) == 1


def _is_dated(grid: Grid, dates: list[int], row: int) -> bool:
    return any(is_date(grid.columns[j][row]) for j in dates)


def _is_data(grid: Grid, dates: list[int], numbers: dict[int, Flags], row: int) -> bool:
    numeric = any(valid[row] for valid in numbers.values())
    return numeric and (not dates or _is_dated(grid, dates, row))


def _first_data_row(
    grid: Grid, dates: list[int], numbers: dict[int, Flags], start: int
) -> int | None:
    numeric = np.zeros(grid.height, bool)
    for valid in numbers.values():
        numeric |= valid
    if not dates and grid.row(0) == ["", "0"]:  # pandas' header for a series without a name
        numeric[0] = False
    rows = np.flatnonzero(numeric[start:]) + start
    return next((int(row) for row in rows if _is_data(grid, dates, numbers, int(row))), None)


def _names(grid: Grid, header: int | None, start: int, dates: list[int]) -> list[str]:
    """A name for each column, and no two alike."""
    if header is None:
        return [f"column {j + 1}" for j in range(len(grid.columns))]
    names = [" ".join(cell.split()) for cell in _aligned_header(grid, header, start, dates)]
    # A second header row tells equal names apart: Close over MSFT, or MSFT over Close.
    for row in (header + 1, header - 1, header - 2):
        repeated = {name for name, count in Counter(names).items() if count > 1 and name}
        if 0 <= row < start and repeated - {names[j] for j in dates}:
            labels = carried_right(grid.row(row))
            names = [
                f"{name} {label}".strip() if name and j not in dates else name
                for j, (name, label) in enumerate(zip(names, labels, strict=True))
            ]
    for j in dates:  # yfinance heads its dates `Price`, and names them two rows down
        cells = (grid.columns[j][row] for row in range(header, min(start, header + TITLE_ROWS)))
        names[j] = next(filter(vocabulary.names_a_date, cells), names[j])
    counts = Counter(names)
    return [
        (name if counts[name] == 1 else f"{name} (column {j + 1})") if name else f"column {j + 1}"
        for j, name in enumerate(names)
    ]


def carried_right(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    carried = [""]
    for cell in cells:
        carried.append(cell or carried[-1])
    return carried[1:]


def _aligned_header(grid: Grid, header: int, start: int, dates: list[int]) -> list[str]:
    """The header's cells, once it is certain that each stands over its own column."""
    cells = grid.row(header)
    if grid.widths is None:
        return cells
    width = int(grid.widths[header])
    spilled = np.zeros(grid.height, bool)
    for column in grid.columns[width:]:
        spilled |= column.matches(r"^[-+]?[\d.]+%?$")
    rows = np.flatnonzero(spilled[start:]) + start
    usual = int(np.median(grid.widths[start:]))
    # The names may have spaces between them where the rows have tabs.
    split = [w for j, c in enumerate(cells[:width]) for w in ([c] if j in dates else c.split())]
    if width < usual == len(split) and grid.facts.get("separator") == "tab":
        return split + cells[usual:]
    if usual == width + 1 and _has_row_names(grid, cells, start, dates):
        return ["", *cells[:-1]]
    rows = np.array([r for r in rows[:TITLE_ROWS] if not dates or _is_dated(grid, dates, r)])
    if rows.size and (width > 1 or not dates):
        raise FileError(
            f"Row {grid.row_numbers[rows[0]]} has {grid.widths[rows[0]]} fields but the header "
            f"has {width}. If its numbers hold decimal commas or thousands separators, put them "
            "in quotes or separate the fields with semicolons."
        )
    if width > usual and grid.facts.get("separator") in WHITESPACE:
        raise FileError(
            f"The header has {width} words but the rows have {usual} fields, so the names cannot "
            "be matched to the columns. Separate the fields with commas or tabs."
        )
    return cells


def _has_row_names(grid: Grid, cells: list[str], start: int, dates: list[int]) -> bool:
    """R and pandas print a first column of dates or row numbers with no name over it."""
    if dates == [0]:
        return vocabulary.meaning(cells[0]).role != vocabulary.Role.UNKNOWN
    return grid.columns[0].text[start : start + 3].to_pylist() in (["1", "2", "3"], ["0", "1", "2"])
