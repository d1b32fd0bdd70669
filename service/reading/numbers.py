"""Numbers as they are printed: decimal commas, thousands marks, currency and percent signs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.reading.grid import Column, Flags, Floats, Indices, matches
from service.reading.options import DecimalMark
from service.reading.vocabulary import CURRENCIES

_UNITS = "|".join([*sorted(CURRENCIES), "円", "元", "p", "pkt", "pts", "punkte", "points"])
_CURRENCY = rf"(?i:[a-z]{{0,2}}\p{{Sc}}|(?:{_UNITS})\.?)"
_BATCH_CELLS = 200_000
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9}
_CODES = (-99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
# These could be a return in percent, so they are codes only where nothing else is below -1.
_SHORT_CODES = (-99.9, -99.0, -88.0, -77.0, -66.0)
_REWRITES = (
    (r'^(?:\'|="(.*)"$)', r"\1"),  # a spreadsheet's ways to keep a number as text
    ("[−–]", "-"),
    ("[’‘`´ ]", "'"),
    (rf"^([-+(]?)'*{_CURRENCY}'*|'*(?:{_CURRENCY}|%)(\)?)$", r"\1\2"),
    (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),  # accountants' negatives
    (r"^([-+])'+", r"\1"),
)


def _pattern(decimal: str, thousands: str) -> str:
    # Groups of two before the last are Indian: 1,23,456.
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
        for mark in (thousands, "'")
    )
    digits = rf"(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)"
    return rf"^[-+]?{digits}(?:[eE][-+]?\d{{1,3}}|[KMB])?$"


_POINT, _COMMA = _pattern(r"\.", ","), _pattern(",", r"\.")


@dataclass(frozen=True)
class Numerals:
    """A column with its signs removed, and the decimal marks under which each cell is a number."""

    text: pa.Array
    typed: Flags
    point: Flags
    comma: Flags

    @classmethod
    def of(cls, column: Column) -> "Numerals":
        text = column.text
        point, comma = matches(text, _POINT), matches(text, _COMMA)
        adorned = ~(point | comma) & matches(text, r"\p{Nd}")
        if adorned.any():
            text = pc.replace_with_mask(text, pa.array(adorned), _bare(text.filter(adorned)))
            point, comma = matches(text, _POINT), matches(text, _COMMA)
        return cls(text, column.typed, point, comma)

    @classmethod
    def of_each(cls, columns: Sequence[Column]) -> Iterator["Numerals"]:
        """Many at a time, since each pattern is compiled anew for each call."""
        height = len(columns[0].text) if columns else 1
        count = max(1, _BATCH_CELLS // height)
        for first in range(0, len(columns), count):
            batch = columns[first : first + count]
            text = pa.concat_arrays([column.text for column in batch])
            joined = cls.of(Column(text, np.concatenate([column.typed for column in batch])))
            for start in range(0, len(text), height):
                yield joined.part(slice(start, start + height))

    def part(self, rows: slice) -> "Numerals":
        return Numerals(self.text[rows], self.typed[rows], self.point[rows], self.comma[rows])

    @property
    def valid(self) -> Flags:
        return self.point | self.comma

    def take(self, rows: Indices) -> "Numerals":
        return Numerals(self.text.take(rows), self.typed[rows], self.point[rows], self.comma[rows])

    def needing(self, mark: DecimalMark) -> Flags:
        """The cells that are numbers under this mark alone."""
        only = self.point & ~self.comma if mark == "point" else self.comma & ~self.point
        return only & ~self.typed

    def either_way(self) -> Flags:
        """The cells like 1,234, whose value depends on the mark."""
        both = self.point & self.comma & ~self.typed
        return both & matches(self.text, "[.,]") if both.any() else both

    def values(self, mark: DecimalMark) -> Floats:
        """NaN where a cell is not a number under this mark."""
        values = np.full(len(self.text), np.nan)
        with_comma = self.comma & ~self.typed & (mark == "comma")
        with_point = self.point & (self.typed | (mark == "point"))
        values[with_point] = _floats(self.text.filter(with_point), thousands=",")
        values[with_comma] = _floats(self.text.filter(with_comma), thousands=".")
        return values


def _bare(text: pa.Array) -> pa.Array:
    # NFKC would turn a footnote mark into one more digit.
    text = pc.replace_substring_regex(text, r"\p{No}", "*")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    for pattern, replacement in _REWRITES:
        if matches(text, pattern).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _floats(text: pa.Array, thousands: str) -> Floats:
    if not len(text):
        return np.zeros(0)
    if thousands == ",":
        with suppress(pa.ArrowInvalid):  # most columns have no mark or suffix to remove
            return text.cast(pa.float64()).to_numpy()
    scale = np.ones(len(text))
    for mark, replacement in ((thousands, ""), ("'", ""), (",", ".")):
        text = pc.replace_substring(text, mark, replacement)
    for suffix, multiple in _MULTIPLES.items():
        scale[pc.ends_with(text, suffix).to_numpy(zero_copy_only=False)] = multiple
    text = pc.ascii_rtrim(text, "".join(_MULTIPLES))
    return text.cast(pa.float64()).to_numpy() * scale


def missing_codes(values: Floats) -> Flags:
    """The numbers like -99.99 that stand for no value, where the others lie far above them."""
    coded = np.isin(values, _CODES + _SHORT_CODES)
    if not coded.any():
        return coded
    others = values[~coded & ~np.isnan(values)]
    if not others.size:
        return np.isin(values, _CODES)
    lowest, usual = others.min(), np.quantile(others, 0.02)
    far = (lowest > 0.9 * values) & (usual > 0.5 * values)
    return coded & np.where(np.isin(values, _CODES), far, lowest >= -1 and np.median(others) < 1)


def are_numbers(cells: list[str]) -> Flags:
    return Numerals.of(Column.of_text(pa.array(cells, pa.string()))).valid
