"""Finds the symbols, the amounts and the desks in a table of positions."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from service.reading import vocabulary
from service.reading.grid import Flags, Grid, Indices, grid_of_values
from service.reading.numbers import Numerals
from service.reading.options import FileError, NoTableError, listed, quote
from service.reading.vocabulary import word_set

NO_POSITIONS = "No row has a symbol and an amount. Write each position on a row, like `AA,1000000`."
_NAME_THEM = "Head the columns `symbol` and `amount`, and `desk` if there is one."

# Words of headings, the best first. A symbol's are the reader's own, and then these.
_SYMBOL = [
    *({word} for word in (*vocabulary.SYMBOL, *vocabulary.MAYBE_SYMBOL)),
    word_set("wertpapier titel aktie titre actif activo titolo simbolo symbole underlying"),
]
_AMOUNT = [
    word_set("exposure marketvalue mktvalue mktval mv marktwert kurswert currentvalue"),
    word_set("value notional wert valeur valor valore controvalore waarde"),
    word_set("amount amounts amt betrag montant importe importo bedrag belopp kwota money"),
    word_set("position positions holding holdings size") | vocabulary.CURRENCIES,
    word_set("weight weights gewicht allocation"),
]
_DESK = [word_set("desk"), word_set("portfolio book depot portefeuille"), word_set("account fund")]
_QUANTITY = word_set("quantity qty shares units lots contracts stück anzahl quantité cantidad")
_NOT_AMOUNT = _QUANTITY | word_set("price kurs cost date gain loss pnl change")
_CURRENCY = [word_set("currency ccy währung devise")]
_SIDES = {"long", "short", "buy", "sell"}
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9]{0,5}([.=/ -][A-Z]{1,4})?")


@dataclass(frozen=True)
class Columns:
    grid: Grid
    body: Indices  # the rows of positions
    symbol: int
    amount: int
    desk: int | None
    side: int | None  # says long or short
    named: bool  # the header names both the symbol and the amount
    notes: list[str]


def find_columns(grid: Grid) -> Columns:
    """By their headings, and failing those by their cells. Raises `FileError`."""
    grid = _upright(grid)
    if len(grid.columns) < 2 or not grid.height:
        raise NoTableError(NO_POSITIONS)
    numeric = np.transpose([Numerals.of(column).valid for column in grid.columns])
    header, start = _find_header(grid, numeric)
    body = np.arange(start, _end_of_rows(grid, numeric))
    if not body.size:
        raise NoTableError(NO_POSITIONS)
    names = [""] * len(grid.columns) if header is None else grid.row(header)
    _refuse_split_amounts(grid, header, body)
    filled = [j for j, column in enumerate(grid.columns) if column.filled()[body].any()]
    numbers = [j for j in filled if numeric[body, j].any()]
    if header is not None and len(filled) > 2 and not names[0]:  # the row numbers of pandas
        filled, numbers = ([j for j in x if j or 0 not in numbers] for x in (filled, numbers))

    desk = _headed(names, _DESK, [j for j in filled if _amount_rank(names[j]) is None])
    rest = [j for j in filled if j != desk]
    side = next((j for j in rest[1:] + rest[:1] if _holds_sides(grid, j, body, names[j])), None)
    rest = [j for j in rest if j != side]
    symbol = _headed(names, _SYMBOL, [j for j in rest if _amount_rank(names[j]) is None])
    named = symbol is not None
    if symbol is None:
        words = [j for j in rest if not numeric[body, j].all()]
        symbol = max(words or rest[:1], key=lambda j: _likeness_to_symbols(grid, j, body))
    amount = _amount_column(grid, names, [j for j in numbers if j in rest and j != symbol], body)
    others = [j for j in rest if j not in (symbol, amount)]
    if header is None and others:
        if len(others) > 1:
            raise FileError(f"The table has {len(filled)} columns and no header. {_NAME_THEM}")
        desk = others.pop()

    notes = [f"The amounts are those of {quote(names[amount])}."] if others else []
    if (currency := _headed(names, _CURRENCY, others)) is not None:
        currencies = sorted({grid.columns[currency][row] for row in body.tolist()} - {""})
        if len(currencies) > 1:
            notes.append(
                f"The rows name the currencies {listed(currencies)}, but nothing was converted. "
                "The figures hold only if all amounts are in one currency."
            )
    named &= _amount_rank(names[amount]) is not None
    return Columns(grid, body, symbol, amount, desk, side, named, notes)


def _upright(grid: Grid) -> Grid:
    """Symbols across the page, with their amounts beneath them, are turned into rows."""
    if grid.height != 2 or len(grid.columns) < 2:
        return grid
    numeric = np.array([Numerals.of(column).valid for column in grid.columns])
    if numeric[:, 0].any() or not numeric[1:, 1].all() or numeric[:, 1].sum() < 2:
        return grid
    if any(_amount_rank(name) is not None and not name.isupper() for name in grid.row(0)):
        return grid
    rows = [[float(c[k]) if c.typed[k] else c[k] for k in (0, 1)] for c in grid.columns]
    turned = grid_of_values(rows, name=grid.name, first_row=1)
    return Grid(turned.columns, turned.row_numbers, grid.name, facts=grid.facts)


def _words(name: str) -> set[str]:
    words = vocabulary.words(name)
    return {*words, "".join(words), "".join(words[:2])}


def _rank(name: str, ranked: Sequence[Set[str]]) -> int | None:
    words = _words(name)
    return next((rank for rank, known in enumerate(ranked) if words & known), None)


def _amount_rank(name: str) -> int | None:
    return None if _words(name) & _NOT_AMOUNT else _rank(name, _AMOUNT)


def _headed(names: list[str], ranked: Sequence[Set[str]], among: list[int]) -> int | None:
    ranks = [(rank, j) for j in among if (rank := _rank(names[j], ranked)) is not None]
    return min(ranks)[1] if ranks else None


def _find_header(grid: Grid, numeric: Flags) -> tuple[int | None, int]:
    """Its row, if there is one, and the first row of positions. Titles may stand above it."""
    for row in np.flatnonzero(~numeric.any(axis=1)).tolist():
        cells = [cell for cell in grid.row(row) if cell]
        symbols = [cell for cell in cells if _rank(cell, _SYMBOL) is not None]
        if symbols and any(_amount_rank(x) is not None for x in cells if x != symbols[0]):
            return row, row + 1
    if not numeric.any():
        raise NoTableError(NO_POSITIONS)
    first = int(numeric.any(axis=1).argmax())
    label, *others = grid.row(first)
    if others == ["0"] and (not label or label.casefold() in vocabulary.SYMBOL):
        return first, first + 1  # how pandas heads a Series without a name
    # A row that starts like a position, but lacks its amount, is no header or title.
    for row in range(first):
        cells = grid.row(row)
        if _TICKER.fullmatch(cells[0]) and _rank(cells[0], [*_SYMBOL, *_DESK]) is None:
            return None, row
    is_header = first and (sum(map(bool, grid.row(first - 1))) > 1 or not grid.row(first - 1)[0])
    return first - 1 if is_header else None, first


def _end_of_rows(grid: Grid, numeric: Flags) -> int:
    """Notes may follow the positions. A lone word is a symbol that lacks its amount."""
    end = grid.height
    while end and not numeric[end - 1].any():
        first, *others = [cell for cell in grid.row(end - 1) if cell]
        if _TICKER.fullmatch(first) or not re.search(r"[\s:#]", first) or others:
            break
        end -= 1
    return end


def _refuse_split_amounts(grid: Grid, header: int | None, body: Indices) -> None:
    if grid.widths is None or header is None:
        return
    last_named = max(j for j, name in enumerate(grid.row(header)) if name)
    for column in grid.columns[last_named + 1 :]:
        if (wide := body[column.filled()[body]]).size:
            raise FileError(
                f"Row {grid.row_numbers[wide[0]]} has more fields than the header, as an unquoted "
                "1,000 gives. Remove the thousands separators, or put the amounts in quotes."
            )


def _holds_sides(grid: Grid, column: int, body: Indices, name: str) -> bool:
    """L, S and B are also tickers, so they count only under a heading that says so."""
    cells = {grid.columns[column][row].casefold() for row in body} - {""}
    headed = bool(_words(name) & {"side", "direction", "ls", "longshort", "buysell"})
    if headed and not cells <= _SIDES | {"l", "s", "b"}:
        raise FileError(f"{quote(name)} has {listed(sorted(cells))}. Write long or short.")
    return headed or cells <= _SIDES


def _likeness_to_symbols(grid: Grid, column: int, body: Indices) -> tuple[int, int]:
    """Beside a column of desks: more cells like tickers, or else more distinct ones."""
    cells = [grid.columns[column][row] for row in body]
    return sum(bool(_TICKER.fullmatch(cell)) for cell in cells), len(set(cells))


def _amount_column(grid: Grid, names: list[str], numbers: list[int], body: Indices) -> int:
    ranks = {j: rank for j in numbers if (rank := _amount_rank(names[j])) is not None}
    best = [j for j in ranks if ranks[j] == min(ranks.values())] or numbers
    if not best:
        raise NoTableError(NO_POSITIONS)
    if not ranks and (wrong := [names[j] for j in best if _words(names[j]) & _NOT_AMOUNT]):
        raise FileError(
            f"The table has {listed(wrong)}, but a position is a sum of money. Add a column "
            "`amount` with the quantity times the price."
        )
    if len(best) > 1 and not any(names):
        row = grid.row_numbers[body[grid.columns[best[1]].filled()[body]][0]]
        raise FileError(
            f"Row {row} has several numbers, as an unquoted 1,000 gives. Remove the thousands "
            f"separators. {_NAME_THEM}"
        )
    if len(best) > 1:
        raise FileError(
            f"Any of {listed([names[j] for j in best])} could be the amounts. Keep one of them, "
            "with a row for each position and a column `desk` if there are several portfolios."
        )
    return best[0]
