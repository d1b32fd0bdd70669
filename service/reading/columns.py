"""Chooses the series' column, and the dates that go with it."""

from typing import Literal

import numpy as np

from core.errors import WarningMessage
from service.reading import vocabulary
from service.reading.date_spellings import split_date
from service.reading.grid import Floats, Indices
from service.reading.layout import Table
from service.reading.numbers import Numerals, missing_codes
from service.reading.options import FileError, Options, quote
from service.reading.vocabulary import PRICE_ROLES, Role

_JUMP = 0.15  # a log return that a dividend does not explain, and the least split does


def series_columns(table: Table) -> list[int]:
    """The columns of numbers, less those that count the rows or the calendar."""
    numeric = list(table.numerals)
    return [j for j in numeric if not (_counts_days(table, j) or counts_rows(table, j))] or numeric


def choose_column(
    table: Table, options: Options, symbols: Indices | None = None
) -> tuple[int, list[WarningMessage]]:
    """In a long file, `symbols` has a code for the symbol of each row."""
    if options.column is not None:
        return named(table, options.column, list(table.numerals), "column", "numbers"), []
    candidates = series_columns(table)
    names = [table.names[j] for j in candidates]
    meanings = dict(zip(candidates, vocabulary.meanings(names), strict=True))
    if len(candidates) == 1 and meanings[candidates[0]].role != Role.BESIDE:
        return candidates[0], []
    roles = {None: (*PRICE_ROLES, Role.RETURN), "returns": (Role.RETURN,)}
    wanted = roles.get(options.kind, PRICE_ROLES)
    marked = [j for j in candidates if meanings[j].role in wanted]
    unknown = [j for j in candidates if meanings[j].role == Role.UNKNOWN]
    # A bare "Close" is the file's own. "VIX Close" is, only if nothing speaks of another series.
    unqualified = [j for j in marked if not meanings[j].subject]
    if not unqualified and marked and len({meanings[j].subject for j in marked + unknown}) == 1:
        unqualified = marked
    if unqualified:
        best = min(meanings[j].role for j in unqualified)
        first, *rivals = [j for j in unqualified if meanings[j].role == best]
        returns = [j for j in unqualified if meanings[j].role == Role.RETURN != best]
        adjusted = [j for j in marked if meanings[j].role == Role.ADJUSTED and j not in unqualified]
        if not adjusted and all(_are_equal(table, first, j) for j in rivals):
            relations = [_relation(table, first, j, symbols) for j in returns]
            if set(relations) <= {"own"}:
                return first, []
            if relations == ["adjusted"]:
                message = (
                    f"{quote(table.names[returns[0]])} was read and not "
                    f"{quote(table.names[first])}, which jumps where it does not, as in a split."
                )
                return returns[0], [WarningMessage("unadjusted_price", message)]
    elif not marked and not _lacks_its_close(table, candidates):
        values = [j for j in unknown if vocabulary.names_a_series(table.names[j])]
        values = [] if vocabulary.are_tickers(names) else values
        if len(left := values or unknown or candidates) == 1:
            return left[0], []
    many = "" if options.symbols else " If each is a series, `symbols=*` reads them all."
    raise FileError(
        "The file does not say which column is the series: it has "
        f"{len(candidates)} of numbers, and no one name marks the price or the return.{many}",
        "column",
        [table.names[j] for j in candidates],
    )


def _lacks_its_close(table: Table, candidates: list[int]) -> bool:
    """A column named as the series is there but holds no numbers, so the rest are not it."""
    others = set(range(len(table.names))) - set(candidates) - set(table.date_columns)
    return any(vocabulary.meaning(table.names[j]).role < Role.UNKNOWN for j in others)


def _counts_days(table: Table, index: int) -> bool:
    if vocabulary.fold(table.names[index]) not in vocabulary.CALENDAR:
        return False
    return not np.nansum(rough_values(table.numerals[index], 200) % 1)  # DAY is also a ticker


def counts_rows(table: Table, index: int) -> bool:
    if vocabulary.meaning(table.names[index]).role < Role.UNKNOWN:
        return False
    values = rough_values(table.numerals[index], 200)
    steps = np.diff(values[np.isfinite(values)])
    enough = steps.size > (0 if index == 0 else 10)
    return bool(enough and abs(steps[0]) == 1 and (steps == steps[0]).mean() > 0.9)


def rough_values(numerals: Numerals, count: int | None = None) -> Floats:
    """The first rows, under the likelier decimal mark: good enough to tell columns apart."""
    head = numerals.part(slice(count))
    return head.values("comma" if head.needing("comma").any() else "point")


def _are_equal(table: Table, one: int, other: int) -> bool:
    first, second = (rough_values(table.numerals[j]) for j in (one, other))
    return np.array_equal(first, second, equal_nan=True)


def _relation(
    table: Table, price: int, returns: int, symbols: Indices | None
) -> Literal["own", "adjusted", "unrelated"]:
    """Whether the returns are this price's own, or those but for its splits, or another's."""
    prices, given = (rough_values(table.numerals[j]) for j in (price, returns))
    if symbols is None:
        symbols = np.zeros(len(prices), np.int64)
    order = np.argsort(symbols, kind="stable")
    prices, given = prices[order], given[order]
    with np.errstate(all="ignore"):
        steps = np.where(np.diff(symbols[order]) == 0, np.diff(np.log(np.abs(prices))), np.nan)
        # The rows run oldest first or newest first.
        for moves, beside in ((steps, given[1:]), (-steps, given[:-1])):
            ordinary = (np.abs(moves) < _JUMP) & np.isfinite(beside) & ~missing_codes(beside)
            if not _correlated(moves[ordinary], beside[ordinary]):
                continue
            # The returns are in any unit, and simple or logarithmic.
            x, y = beside[ordinary], moves[ordinary]
            scaled = beside * (x @ y) / (x @ x)
            misses = np.fmin(np.abs(moves - scaled), np.abs(moves - np.log1p(scaled)))
            jumps = (misses > np.maximum(_JUMP, 0.3 * np.abs(moves))) & ~missing_codes(beside)
            return "adjusted" if jumps.any() else "own"
    return "unrelated"


def _correlated(first: Floats, second: Floats) -> bool:
    both = np.isfinite(first) & np.isfinite(second)
    with np.errstate(all="ignore"):
        return bool(both.sum() < 3 or np.corrcoef(first[both], second[both])[0, 1] > 0.95)


def named(table: Table, name: str, allowed: list[int], parameter: str, holds: str) -> int:
    """By its exact name, then in any case and spelling, then by its position from 1."""
    words = vocabulary.words(name)
    for matches in (
        [j for j in allowed if table.names[j] == name],
        [j for j in allowed if words and vocabulary.words(table.names[j]) == words],
        [j for j in allowed if name == str(j + 1)],
    ):
        if len(matches) == 1:
            return matches[0]
    choices = [table.names[j] for j in allowed]
    raise FileError(f"The file has no column of {holds} named {quote(name)}.", parameter, choices)


def choose_date_column(table: Table, value: int, options: Options) -> int | None:
    if options.date_column is not None:
        return named(table, options.date_column, table.date_columns, "date_column", "dates")
    if not table.date_columns:
        _refuse_unread_dates(table, value)
        return None
    if len(table.date_columns) == 1:
        return table.date_columns[0]
    candidates = _covering(table, block_dates(table, value), value) or table.date_columns
    samples = {j: _sample(table, j) for j in candidates}
    # A column that repeats one date says when the file was made.
    candidates = [j for j in candidates if len(set(samples[j])) > 1] or candidates
    marked = [j for j in candidates if vocabulary.names_a_date(table.names[j])] or candidates
    plain = [j for j in marked if vocabulary.fold(table.names[j]) in vocabulary.DATE] or marked
    if len({samples[j] for j in plain}) > 1:
        choices = [table.names[j] for j in plain]
        raise FileError("The file has several columns of dates.", "date_column", choices)
    return plain[0]


def block_dates(table: Table, value: int) -> list[int]:
    """The date columns that can belong to a column, where tables may stand side by side."""
    dates = table.date_columns
    if len(dates) < 2:
        return dates
    headings = {vocabulary.fold(table.names[j]).split(" (column")[0] for j in dates}
    side_by_side = len(headings) == 1 or all(h.startswith("column ") for h in headings)
    left = [j for j in dates if j < value]
    if not left:
        return dates
    last_number = max((j for j in table.numerals if j < left[-1]), default=-1)
    block = [j for j in left if j > last_number]
    return block if side_by_side or _stand_apart(table) else dates


def _stand_apart(table: Table) -> bool:
    """Whether a nameless empty column divides the dates. An empty field has a name."""
    between = range(table.date_columns[0], table.date_columns[-1])
    nameless = (j for j in between if table.names[j].startswith("column "))
    return any(not table.column(j).filled().any() for j in nameless)


def _covering(table: Table, dates: list[int], value: int) -> list[int]:
    """Those with a date beside about as many of the numbers as any has: not a dividend's date."""
    counts = [int((table.column(j).filled() & table.numerals[value].valid).sum()) for j in dates]
    return [j for j, count in zip(dates, counts, strict=True) if count >= 0.9 * max(counts)]


def _sample(table: Table, index: int) -> tuple[tuple[int, ...], ...]:
    parts = map(split_date, table.column(index).text[:200].to_pylist())
    return tuple(part for part in parts if part[0])


def _refuse_unread_dates(table: Table, value: int) -> None:
    """To go on without the dates would hide a file that runs newest first."""
    for j, name in enumerate(table.names):
        column = table.column(j)
        if j == value or not column.filled().any():
            continue
        if j in table.numerals:
            unread = vocabulary.fold(name) in vocabulary.DATE and not counts_rows(table, j)
        else:
            unread = vocabulary.names_a_date(name) or column.matches(r"^\d+[-/.: ]\w").mean() > 0.5
        if unread:
            at = int(np.argmax(column.filled()))
            raise FileError(
                f"Row {table.row_numbers[at]}: {quote(column[at])} in {quote(name)} is not a date "
                "with a day, a month and a year. Write dates like 2024-01-31, or drop the column."
            )
