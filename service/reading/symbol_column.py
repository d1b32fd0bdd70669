"""Finds the column of a long file that says which series each row belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from service.reading import columns, vocabulary
from service.reading.grid import Flags, Indices
from service.reading.layout import Table
from service.reading.options import ALL, Options

_MOST_CLASHES = 0.1  # the share of rows that may repeat a symbol and its date


@dataclass(frozen=True)
class Labels:
    column: int
    symbols: list[str]  # in the file's order
    codes: Indices  # for each row of the body, a position in `symbols`, or -1


def find_symbol_column(table: Table, options: Options) -> Labels | None:
    """The column that has a wanted symbol, or else the best named that tells the rows apart."""
    observed = np.any([numerals.valid for numerals in table.numerals.values()], axis=0)
    dates, listed = None, observed
    if table.date_columns:
        # A long file's own dates are on every row, and differ the most.
        date = max(
            table.date_columns, key=lambda j: pc.count_distinct(table.column(j).text).as_py()
        )
        observed &= table.column(date).matches(r"\d")
        listed = observed | table.column(date).matches(r"^\d")  # with those that have no value
        dates = table.column(date).text.dictionary_encode().indices.to_numpy().astype(np.int64)
    if options.symbol_column is not None:
        allowed = [j for j in range(len(table.names)) if j not in table.date_columns]
        j = columns.named(table, options.symbol_column, allowed, "symbol_column", "symbols")
        return _labels(table, j, listed)
    rows = int(observed.sum())
    shared = dates is not None and _distinct(dates[observed]) < (1 - _MOST_CLASHES) * rows
    wanted = {symbol.casefold() for symbol in options.symbols if symbol != ALL}
    best: tuple[tuple[bool, ...], Labels] | None = None
    for j, rank in _candidates(table, observed):
        labels = _labels(table, j, listed)
        if not labels.symbols:
            continue
        repeats = len(labels.symbols) <= max(1, rows // 2)
        has_wanted = any(symbol.casefold() in wanted for symbol in labels.symbols)
        clashes = 0
        if dates is not None:
            pairs = dates[observed] * (len(labels.symbols) + 1) + labels.codes[observed]
            clashes = rows - _distinct(pairs)
        separates = shared and clashes <= _MOST_CLASHES * rows
        if j in table.numerals and not (repeats or separates):
            continue
        if separates or rank < len(vocabulary.SYMBOL) or (has_wanted and repeats):
            score = (has_wanted, not clashes, bool((labels.codes[observed] >= 0).all()))
            if best is None or score > best[0]:
                best = score, labels
    return None if best is None else best[1]


def _distinct(codes: Indices) -> int:
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + bool(codes.size)


def _candidates(table: Table, observed: Flags) -> Iterator[tuple[int, int]]:
    """Columns of words, and of whole numbers under a symbol's heading; the best named first."""
    headings = (*vocabulary.SYMBOL, *vocabulary.MAYBE_SYMBOL)
    ranks = {}
    for j, name in enumerate(table.names):
        heading = "".join(vocabulary.words(name))
        if heading in headings:
            ranks[j] = headings.index(heading)
        elif j not in table.numerals:
            ranks[j] = len(headings)
    for j in sorted(ranks.keys() - set(table.date_columns), key=lambda j: (ranks[j], j)):
        column = table.column(j)
        if j in table.numerals:
            fits = not column.matches(r"^[-+]?\d*[.,]\d+$")[observed].any()
        elif ranks[j] < len(headings):
            fits = True
        else:  # neither a time of day, nor a wide file's column of markers for no value
            fits = bool(column.matches(r"\pL")[observed].all())
            fits = fits and not column.matches(r"\d:\d\d")[observed].any()
        if fits:
            yield j, ranks[j]


def _labels(table: Table, index: int, rows: Flags) -> Labels:
    # A spreadsheet keeps a code's leading zeros behind an apostrophe.
    text = pc.utf8_ltrim(table.column(index).text, "'")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    encoded = text.dictionary_encode()
    cells, names = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    used = [at for at in np.unique(cells[rows]) if names[at]]
    positions = np.full(len(names), -1)
    positions[used] = np.arange(len(used))
    return Labels(index, [names[at] for at in used], positions[cells])
