"""Delimited text to a grid."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.reading.date_spellings import is_date
from service.reading.grid import MAX_COLUMNS, Column, Grid, check_size, text_columns
from service.reading.numbers import are_numbers
from service.reading.options import FileError

# In order of preference: "0,53" on each line is one column, not two.
_SEPARATORS = {
    "tab": "\t",
    "semicolon": ";",
    "pipe": "|",
    "none": "\x00",
    "comma": ",",
    "aligned": r"\s{2,}",
    "space": r"\s+",
}
WHITESPACE = ("aligned", "space")
_SAMPLE_CHARACTERS = 32_768
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_MAY_BE_A_NUMBER = re.compile(r"(?!.*\d[-/]\d).*\d.*", re.DOTALL)  # the full test is slow
_NO_SCORE = (-1, 0.0)
_LEAST_LINES = 8
_LONGEST_LINE = 25 * MAX_COLUMNS


def read_delimited(text: str, name: str = "", separator: str | None = None) -> Grid:
    text = text.replace("\r\r\n", "\n")  # Python's csv module on Windows writes these
    sample = text[:_SAMPLE_CHARACTERS]
    if re.search(r'(?m)(^|[,;\t])="', sample):  # how exports stop a spreadsheet from converting
        text = re.sub(r'(?m)(^|[,;\t])="', r'\1"', text)
    elif '"' not in sample and re.search(r"(?m)^'[^']*\d'[,;\t] ?'?\d", sample):
        text = text.replace("'", '"')
    separator = separator or _find_separator(text)
    if '"' not in text and separator not in WHITESPACE:
        return _read_unquoted(text, separator, name)
    numbers: list[int] = []
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    columns, widths = text_columns(_records(_bounded(lines), separator, numbers))
    row_numbers = np.array(numbers, np.int64)
    return Grid(columns, row_numbers, name, widths=widths, facts={"separator": separator})


def _read_unquoted(text: str, separator: str, name: str) -> Grid:
    """Without quotes each line is a row, so Arrow can split them all at once."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    mark = _SEPARATORS[separator]
    check_size(text.count("\n") // 2, 1)
    lines = pc.split_pattern(pa.array([text.encode(errors="replace")], pa.string()), "\n").flatten()
    lengths = pc.utf8_length(lines).to_numpy()
    if lengths.max() > _LONGEST_LINE:
        raise _too_long(int(np.argmax(lengths > _LONGEST_LINE)) + 1)
    rows = np.flatnonzero(lengths)
    lines = lines.take(rows)
    widths = pc.count_substring(lines, mark).to_numpy().astype(np.int64) + 1
    check_size(len(rows), int(widths.max(initial=0)))
    cells, starts = pc.split_pattern(lines, mark).flatten(), np.cumsum(widths) - widths
    columns = [
        Column.of_text(cells.take(pa.array(starts + j, mask=widths <= j)))
        for j in range(widths.max(initial=0))
    ]
    return Grid(columns, rows + 1, name, widths=widths, facts={"separator": separator})


def _too_long(row: int) -> FileError:
    return FileError(f"Row {row} is too long for a table. Put each date on its own row.")


def _bounded(lines: Iterable[str]) -> Iterator[str]:
    """Refuse an endless line before it is split into millions of cells."""
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise _too_long(number)
        if not number % 65_536:
            check_size(number // 2, 1)  # blank lines count too, by half
        yield line


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    mark = _SEPARATORS[separator]
    if separator not in WHITESPACE:
        return csv.reader(lines, delimiter=mark, skipinitialspace=True)
    joined = (re.sub(r"(?i)\b(adj\.?) (?=close)", "\\1\u00a0", line) for line in lines)
    if separator == "space":
        return csv.reader(map(str.strip, joined), delimiter=" ", skipinitialspace=True)
    return (re.split(mark, line.strip()) for line in joined)


def _records(lines: Iterable[str], separator: str, numbers: list[int]) -> Iterator[list[str]]:
    """The rows that are not empty; `numbers` gains the line on which each starts."""
    rows = _split(lines, separator)
    line = 0
    try:
        for row in rows:
            start, line = line + 1, getattr(rows, "line_num", line + 1)
            if line > start and _swallows_rows(row, separator):
                raise csv.Error
            if row:
                numbers.append(start)
                yield row
    except csv.Error:
        raise FileError(
            f"A quotation mark after row {numbers[-1] if numbers else 0} is not closed, so it "
            "swallows the rows below it. Close or remove it."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    cells = [cell.strip('" ') for line in inner for cell in line.split(_SEPARATORS[separator])]
    return any(map(is_date, cells)) or bool(are_numbers(cells).sum() > 1)


def _find_separator(text: str) -> str:
    """The separator that leaves the most rows with a date, then the most cells whole."""
    # A file of many series has few lines in the usual sample, or none.
    size = _SAMPLE_CHARACTERS
    while size < min(len(text), 8 * _LONGEST_LINE) and text.count("\n", 0, size) < _LEAST_LINES:
        size *= 2
    lines = re.split(r"[\r\n]+", text[:size])
    if len(text) > size and len(lines) > 1:
        lines.pop()
    lines = [line[:_SAMPLE_CHARACTERS] for line in lines]
    data = list(islice((line for line in reversed(lines) if re.search(r"\d", line)), 60))
    sample = "\n".join(data)
    scores = {
        name: _score(data, name) if name == "none" or re.search(_finds(name), sample) else _NO_SCORE
        for name in _SEPARATORS
    }
    header = next((line for line in lines if line.strip()), "")
    if re.fullmatch(r"[^\d,]*,[^\d, ][^\d,]*", header) and scores["comma"] >= scores["none"]:
        del scores["none"]  # two names above "1,53" make it two numbers
    return max(scores, key=lambda name: scores[name])


def _finds(separator: str) -> str:
    return r"[^\S\n]" if separator in WHITESPACE else re.escape(_SEPARATORS[separator])


def _score(lines: list[str], separator: str) -> tuple[int, float]:
    rows = [[cell.strip() for cell in next(_split([line], separator), [])] for line in lines]
    split = [row for row in rows if len(row) > 1 or separator == "none"]
    cells = [cell for row in split for cell in row[:50] if cell]
    if not cells or (len(lines) > 20 and 2 * len(split) < len(lines)):
        return _NO_SCORE
    dated = sum(len(row) > 1 and any(map(is_date, row[:50])) for row in split)
    whole = np.array([bool(_PLAIN.fullmatch(cell)) or is_date(cell) for cell in cells])
    if rest := [at for at in np.flatnonzero(~whole) if _MAY_BE_A_NUMBER.fullmatch(cells[at])]:
        whole[rest] = are_numbers([cells[at] for at in rest])
    share = float(whole.mean()) * len(split) / len(rows)
    # A date column is worth more than tidy cells, but one dated title is not a column.
    return (round(2 * dated / len(rows) + 0.2), round(share, 6))
