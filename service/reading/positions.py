"""A table of positions, as people save one: a symbol and an amount, and perhaps a desk."""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from service.reading import vocabulary
from service.reading.decimal_mark import MARKS, own_mark
from service.reading.delimited import read_delimited
from service.reading.encoding import decode
from service.reading.formats import read_grids
from service.reading.grid import Column, Floats, Grid, Indices
from service.reading.numbers import Numerals
from service.reading.options import DecimalMark, FileError, NoTableError, Options, listed, quote
from service.reading.position_columns import NO_POSITIONS, Columns, find_columns
from service.reading.series import DEFAULT_MAX_BYTES

Portfolios = dict[str, dict[str, float]]
ONE_PORTFOLIO = "portfolio"  # its name, in a file without desks
_SHORT = ("short", "sell", "s")
_TOTAL_TOLERANCE = 1e-3  # of the gross amount, since each row may have been rounded


@dataclass(frozen=True)
class Positions:
    """By desk and symbol, with no amount of zero. `notes` says what was decided."""

    portfolios: Portfolios
    notes: list[str]


def read_positions(content: bytes, decimal: DecimalMark | None = None) -> Positions:
    """Raises `FileError`. `decimal` is used only where no amount shows the decimal mark."""
    if rows := _from_json(content):
        return _summed(rows, [])
    tables, refusals = [], []
    for grid in read_grids(content, Options(), DEFAULT_MAX_BYTES):
        try:
            tables.append(find_columns(_separated(grid, content)))
        except FileError as error:
            refusals.append(error)
    tables = [table for table in tables if table.named] or tables
    if len(tables) > 1:
        raise FileError(
            f"Several sheets could hold positions: {listed([x.grid.name for x in tables])}. Put "
            "them on one sheet, with a column `desk` if they are separate portfolios."
        )
    if not tables:
        refusals.sort(key=lambda error: isinstance(error, NoTableError))
        raise refusals[0] if refusals else NoTableError(NO_POSITIONS)
    return _read(tables[0], decimal)


def _separated(grid: Grid, content: bytes) -> Grid:
    """The reader of series finds a separator by the dates, and takes 7203,100 for one number."""
    if "separator" not in grid.facts or "compression" in grid.facts:
        return grid
    text = decode(content, None)[0]
    lines = [line for line in text.splitlines() if re.search(r"\d", line)]
    marks = {"tab": "\t", "semicolon": ";", "pipe": "|"}
    usual = [name for name, x in marks.items() if 2 * sum(x in line for line in lines) > len(lines)]
    found = grid.facts["separator"]
    if found in usual or not (usual or found == "none"):
        return grid
    return read_delimited(text, separator=usual[0] if usual else "comma").without_blank_rows()


def _from_json(content: bytes) -> list[tuple[str, str, float]]:
    """The API's own `portfolios`, or one of them. Records are left to the reader of tables."""

    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if repeated := [name for name, count in Counter(x for x, _ in pairs).items() if count > 1]:
            raise FileError(f"The JSON has {quote(repeated[0])} twice. Add the two up.")
        return dict(pairs)

    if not re.match(rb"[^\w{]{0,20}\{", content):
        return []
    try:
        document = json.loads(decode(content, None)[0], object_pairs_hook=unique, parse_int=float)
    except (json.JSONDecodeError, RecursionError):
        return []
    if not isinstance(document, dict):
        return []
    desks = document.get("portfolios", document)
    if not isinstance(desks, dict) or not all(isinstance(x, dict) for x in desks.values()):
        desks = {ONE_PORTFOLIO: document}
    rows = [(desk, symbol, x) for desk, held in desks.items() for symbol, x in held.items()]
    return rows if all(isinstance(x, float) and math.isfinite(x) for *_, x in rows) else []


def _read(columns: Columns, decimal: DecimalMark | None) -> Positions:
    grid, body, notes = columns.grid, columns.body, list(columns.notes)
    amounts = _amounts(grid, grid.columns[columns.amount], body, decimal, notes)
    if columns.side is not None:
        short = [grid.columns[columns.side][row].casefold() in _SHORT for row in body]
        amounts = np.where(short, -np.abs(amounts), amounts)
    rows: list[tuple[str, str, float]] = []
    since_total = 0
    for row, amount in zip(body, amounts.tolist(), strict=True):
        symbol, where = grid.columns[columns.symbol][row], f"Row {grid.row_numbers[row]}"
        desk = ONE_PORTFOLIO if columns.desk is None else grid.columns[columns.desk][row]
        if _is_total(symbol, amount, rows, since_total):
            notes.append(f"{where} is the total of the rows above it, and was left out.")
            since_total = len(rows)
        elif not symbol:
            raise FileError(f"{where}: the symbol is missing. Fill it in, or remove the row.")
        elif not desk:
            raise FileError(f"{where}: {quote(symbol)} has no desk. Name one on every row.")
        else:
            rows.append((desk, symbol, amount))
    return _summed(rows, notes)


def _amounts(
    grid: Grid, column: Column, rows: Indices, given: DecimalMark | None, notes: list[str]
) -> Floats:
    numerals = Numerals.of(column)
    mark = own_mark(numerals, rows)
    if not mark and (doubtful := rows[numerals.either_way()[rows]]).size:
        cell, where = column[doubtful[0]], f"Row {grid.row_numbers[doubtful[0]]}"
        mark = given or _usual_mark(cell, grid.facts.get("separator"))
        if mark is None:
            readings = " or ".join(f"{numerals.values(x)[doubtful[0]]:g}" for x in MARKS)
            raise FileError(f"{where}: {quote(cell)} may be {readings}.", "decimal", MARKS)
        notes.append(f"{where}: {quote(cell)} was read as {numerals.values(mark)[doubtful[0]]:g}.")
    amounts = numerals.values(mark or "point")[rows]
    if (wrong := rows[~np.isfinite(amounts)]).size:
        cell, where = column[wrong[0]], f"Row {grid.row_numbers[wrong[0]]}"
        cause = f"{quote(cell)} is not an amount like the others" if cell else "there is no amount"
        raise FileError(f"{where}: {cause}. Correct it, or remove the row.")
    return amounts


def _usual_mark(cell: str, separator: str | None) -> DecimalMark | None:
    """Money does not have three decimals, so the mark in 250,000 groups thousands, unless the
    file's separator suggests the other convention."""
    if "," in cell:
        return None if separator == "semicolon" else "point"
    return "comma" if separator == "semicolon" else "point" if separator == "comma" else None


def _is_total(symbol: str, amount: float, above: list[tuple[str, str, float]], since: int) -> bool:
    """By its amount too, since Total is also an oil company."""
    if symbol and not vocabulary.SUMMARY & set(vocabulary.words(symbol)):
        return False
    for rows in filter(None, (above, above[since:])):
        net, gross = sum(x for *_, x in rows), sum(abs(x) for *_, x in rows)
        if min(abs(amount - net), abs(amount - gross)) <= _TOTAL_TOLERANCE * gross:
            return True
    return False


def _summed(rows: list[tuple[str, str, float]], notes: list[str]) -> Positions:
    portfolios: Portfolios = {}
    repeated = []
    for desk, symbol, amount in rows:
        held = portfolios.setdefault(desk, {})
        repeated += [symbol] if symbol in held else []
        held[symbol] = held.get(symbol, 0) + amount
    if repeated:
        notes.append(
            f"The rows of each of these were added up: {listed([*dict.fromkeys(repeated)])}."
        )
    portfolios = {desk: {s: x for s, x in held.items() if x} for desk, held in portfolios.items()}
    if not any(portfolios.values()):
        raise FileError("The portfolio is empty, as every amount is zero. Give it a position.")
    if empty := [desk for desk, held in portfolios.items() if not held]:
        notes.append(f"These desks hold nothing, and were left out: {listed(empty)}.")
    return Positions({desk: held for desk, held in portfolios.items() if held}, notes)
