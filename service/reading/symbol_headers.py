"""Finds the symbols in a wide file's header: one for each column, or one over several fields."""

import re

from service.reading import columns, vocabulary
from service.reading.layout import Table, carried_right
from service.reading.options import Options
from service.reading.vocabulary import Role, names_a_series

# For each symbol, its columns and what each is called. A lone column has the name "".
Groups = dict[str, dict[int, str]]

_HEADER_ROWS = 8  # how far above the body a row of symbols is looked for
_PAIR = re.compile(r"\('(.*)', '(.*)'\)")  # how pandas flattens two header rows


def symbols_in_header(table: Table, options: Options) -> Groups | None:
    """None where the columns are the fields of one series that has no symbol."""
    numeric = columns.series_columns(table)
    empty = set(range(len(table.names))) - {*table.numerals, *table.date_columns}
    empty = {j for j in empty if j and not table.column(j).matches(r"\d").any()}
    if table.header is not None:
        empty = {j for j in empty if table.grid.columns[j][table.header]}
    every = sorted({*numeric, *(empty if table.header is not None else ())})
    alone = {table.names[j]: {j: ""} for j in every}
    if options.symbols and set(options.symbols) <= alone.keys():
        return alone
    if groups := _in_two_rows(table, numeric, every) or _in_joined_names(table, numeric, every):
        return groups
    names = [table.names[j] for j in numeric]
    if any(m.role < Role.UNKNOWN and not m.subject for m in vocabulary.meanings(names)):
        return None
    return None if names == ["value"] else alone


def _in_two_rows(table: Table, numeric: list[int], every: list[int]) -> Groups | None:
    """Close over MSFT, or MSFT over Close, as yfinance and Bloomberg write them."""
    if table.grid.headed:
        return None
    rows = [table.grid.row(row) for row in range(max(0, table.start - _HEADER_ROWS), table.start)]
    rows = [row for row in reversed(rows) if any(row[: numeric[-1] + 1][1:])]
    filled = [carried_right(row) for row in rows]
    fields = max(filled, key=lambda row: sum(names_a_series(row[j]) for j in numeric), default=None)
    if fields is None or 2 * sum(names_a_series(fields[j]) for j in numeric) <= len(numeric):
        return None

    def rank(row: list[str]) -> int:
        heading = "".join(vocabulary.words(row[0]))
        return (*vocabulary.SYMBOL, heading).index(heading)

    for symbols in sorted((row for row in filled if row is not fields), key=rank):
        pairs = {(symbols[j], fields[j]) for j in numeric if symbols[j]}
        several = len({symbol for symbol, _ in pairs}) > 1
        repeated = len({fields[j] for j in numeric}) < len(numeric)
        labelled = rank(symbols) < len(vocabulary.SYMBOL)
        if len(pairs) == len(numeric) and (labelled or (several and repeated)):
            return _grouped({j: (symbols[j], fields[j]) for j in every if symbols[j]})
    return None


def _in_joined_names(table: Table, numeric: list[int], every: list[int]) -> Groups | None:
    """AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    if all(names_a_series(table.names[j]) for j in numeric):
        return None
    # LOW.Close splits either way, so the other names must show which.
    for field_first in (False, True):
        pairs = {j: pair for j in every if (pair := _split(table.names[j], field_first))}
        if not pairs.keys() >= set(numeric) or len(set(pairs.values())) < len(pairs):
            continue
        groups = _grouped(pairs)
        if all(
            any(vocabulary.meaning(name).role < Role.UNKNOWN for name in fields.values())
            for fields in groups.values()
        ):
            return groups
    return None


def _split(name: str, field_first: bool) -> tuple[str, str] | None:
    """A symbol, and the longest field that leaves one."""
    if match := _PAIR.fullmatch(name):
        cuts = [(match[1], match[2])]
    else:
        cuts = [(name[: m.start()], name[m.end() :]) for m in re.finditer(r"[ ._:|-]+", name)]
    pairs = [(second, first) if field_first else (first, second) for first, second in cuts]
    pairs = [
        (symbol, rest) for symbol, rest in pairs if symbol and vocabulary.is_only_a_field(rest)
    ]
    return max(pairs, key=lambda pair: len(pair[1]), default=None)


def _grouped(pairs: dict[int, tuple[str, str]]) -> Groups:
    groups: Groups = {}
    for j, (symbol, name) in pairs.items():
        groups.setdefault(symbol, {})[j] = name
    return groups
