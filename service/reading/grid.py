"""The cells of a file, whatever its format. Columns are Arrow text, to keep a large file lean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from core.errors import WarningMessage
from service.reading.options import TooLargeError
from service.reading.vocabulary import SUMMARY
from service.schemas.series import Kind

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]

MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000
_CHUNK_ROWS = 4096
_PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\u200e\u200f\u3000\ufeff\x1a"


@dataclass(frozen=True)
class Column:
    text: pa.Array  # trimmed; an empty cell is ""
    typed: Flags  # the format stored a number, so its decimal mark is not in doubt

    def __getitem__(self, row: int) -> str:
        return self.text[int(row)].as_py()

    def take(self, rows: Indices) -> "Column":
        return Column(self.text.take(rows), self.typed[rows])

    def matches(self, pattern: str) -> Flags:
        return matches(self.text, pattern)

    def filled(self) -> Flags:
        return pc.binary_length(self.text).to_numpy() > 0

    @classmethod
    def of_text(cls, text: pa.Array) -> "Column":
        return cls(pc.utf8_trim(text.fill_null(""), _PADDING), np.zeros(len(text), bool))

    @classmethod
    def of_values(cls, values: Sequence[Any]) -> "Column":
        """From the cells of a workbook or of JSON. A time keeps its own zone when printed."""
        floats = pa.array([v if type(v) is float else None for v in values], pa.float64())
        others = [None if v is None or type(v) is float else str(v) for v in values]
        text = pc.coalesce(pa.array(others, pa.string()), floats.cast(pa.string()))
        typed = floats.is_valid().to_numpy(zero_copy_only=False)
        return cls(cls.of_text(text).text, typed)


@dataclass(frozen=True)
class Grid:
    columns: list[Column]
    row_numbers: Indices  # as the user's editor or spreadsheet counts them
    name: str = ""  # of the sheet, or of the file in an archive
    headed: bool = False  # the format names its columns, and those names are the first row
    declares: Kind | None = None  # a request's `data`, whose series is the column of this name
    widths: Indices | None = None  # of each row of delimited text, where rows can be ragged
    facts: dict[str, str] = field(default_factory=dict)  # for `read_as`
    warnings: tuple[WarningMessage, ...] = ()
    # By column, for dates that were held as numbers: how, and any doubt about it.
    codings: dict[int, tuple[str, list[WarningMessage]]] = field(default_factory=dict)

    @property
    def height(self) -> int:
        return len(self.row_numbers)

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]

    def without_blank_rows(self) -> "Grid":
        filled = np.zeros(self.height, bool)
        for column in self.columns:
            filled |= column.filled()
        return self if filled.all() else self.take(np.flatnonzero(filled))

    def take(self, rows: Indices) -> "Grid":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            row_numbers=self.row_numbers[rows],
            widths=None if self.widths is None else self.widths[rows],
        )


def matches(text: pa.Array, pattern: str) -> Flags:
    # Arrow compiles the pattern at each call, and Unicode's classes take milliseconds.
    if not len(text):
        return np.zeros(0, bool)
    if r"\p" in pattern and pc.all(pc.string_is_ascii(text)).as_py():
        pattern = pattern.replace(r"\p{Nd}", r"\d").replace(r"\pL", "[A-Za-z]")
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def summary_rows(columns: list[Column]) -> Flags:
    """The rows that are labelled Total, Mean or the like."""
    is_summary = np.zeros(len(columns[0].text), bool)
    for column in columns:
        labelled = column.matches(rf"(?i)^({'|'.join(sorted(SUMMARY))})\b")
        if labelled.mean() < 0.5:  # on every row, Total is an oil company
            is_summary |= labelled
    return is_summary


def check_size(height: int, width: int) -> None:
    if height > MAX_ROWS or width > MAX_COLUMNS or height * width > MAX_CELLS:
        raise TooLargeError(
            f"The table is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Send only the rows and columns that you need."
        )


def text_columns(rows: Iterable[list[str]]) -> tuple[list[Column], Indices]:
    """Transpose ragged rows a chunk at a time. Returns the columns and each row's width."""
    source = iter(rows)
    chunks: list[list[pa.Array]] = []
    widths: list[int] = []
    width = 0
    while chunk := list(islice(source, _CHUNK_ROWS)):
        widths.extend(map(len, chunk))
        width = max(width, *widths[-len(chunk) :])
        check_size(len(widths), width)
        chunks.append([pa.array(cells, pa.string()) for cells in zip_longest(*chunk)])
    columns = []
    for j in range(width):
        parts = [c[j] if j < len(c) else pa.nulls(len(c[0]), pa.string()) for c in chunks]
        columns.append(Column.of_text(pa.concat_arrays(parts)))
    return columns, np.array(widths, np.int64)


def grid_of_values(
    rows: Sequence[Sequence[Any]], *, name: str, first_row: int, headed: bool = False
) -> Grid:
    check_size(len(rows), max(map(len, rows), default=0))
    columns = [Column.of_values(values) for values in zip_longest(*rows)]
    return Grid(columns, np.arange(len(rows)) + first_row, name, headed)
