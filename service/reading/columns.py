"""Chooses the series' column, and the dates that go with it."""

import numpy as np

from service.reading import vocabulary
from service.reading.date_spellings import split_date
from service.reading.grid import Floats
from service.reading.layout import Table
from service.reading.numbers import Numerals
from service.reading.options import FileError, Options, quote
from service.reading.vocabulary import PRICE_ROLES, Role


def choose_column(table: Table, options: Options) -> int:
    numeric = list(table.numerals)
    if options.column is not None:
        return _named(table, options.column, numeric, "column", "numbers")
    calendar = [j for j in numeric if vocabulary.fold(table.names[j]) in vocabulary.CALENDAR]
    candidates = [j for j in numeric if j not in calendar and not counts_rows(table, j)] or numeric
    meanings = vocabulary.meanings(table.names)
    if len(candidates) == 1 and meanings[candidates[0]].role != Role.BESIDE:
        return candidates[0]
    roles = {None: (*PRICE_ROLES, Role.RETURN), "returns": (Role.RETURN,)}
    wanted = roles.get(options.kind, PRICE_ROLES)
    named = [j for j in candidates if meanings[j].role in wanted]
    unknown = [j for j in candidates if meanings[j].role == Role.UNKNOWN]
    # A bare "Close" is the file's own. "VIX Close" is, only if nothing speaks of another series.
    own = [j for j in named if not meanings[j].subject]
    if not own and named and len({meanings[j].subject for j in named + unknown}) == 1:
        own = named
    if own:
        best = min(meanings[j].role for j in own)
        rivals = [j for j in own if meanings[j].role == best]
        returns = [j for j in own if meanings[j].role == Role.RETURN and j not in rivals]
        adjusted = [j for j in named if meanings[j].role == Role.ADJUSTED and j not in own]
        if len(rivals) == 1 and not adjusted and _agree(table, rivals[0], returns):
            return rivals[0]
    elif not named and not _lacks_its_close(table, candidates):
        values = [j for j in unknown if vocabulary.names_a_series(table.names[j])]
        if len(left := values or unknown or candidates) == 1:
            return left[0]
    raise FileError(
        "The file does not say which column is the series: it has "
        f"{len(candidates)} of numbers, and no one name marks the price or the return.",
        "column",
        [table.names[j] for j in candidates],
    )


def _lacks_its_close(table: Table, candidates: list[int]) -> bool:
    """A column named as the series is there but holds no numbers, so the rest are not it."""
    others = set(range(len(table.names))) - set(candidates) - set(table.date_columns)
    return any(vocabulary.meaning(table.names[j]).role < Role.UNKNOWN for j in others)


def counts_rows(table: Table, index: int) -> bool:
    if vocabulary.meaning(table.names[index]).role < Role.UNKNOWN:
        return False
    values = rough_values(table.numerals[index], 200)
    steps = np.diff(values[np.isfinite(values)])
    enough = steps.size > (0 if index == 0 else 10)
    return bool(enough and abs(steps[0]) == 1 and (steps == steps[0]).mean() > 0.9)


def rough_values(numerals: Numerals, count: int) -> Floats:
    """The first rows, under the likelier decimal mark: good enough to tell columns apart."""
    n = numerals
    head = Numerals(n.text[:count], n.typed[:count], n.point[:count], n.comma[:count])
    return head.values("comma" if head.needing("comma").any() else "point")


def _agree(table: Table, price: int, returns: list[int]) -> bool:
    """Whether each column of returns is only this price's own, worked out beside it."""
    prices = rough_values(table.numerals[price], 500)
    with np.errstate(all="ignore"):
        steps = np.diff(np.log(prices))
    for index in returns:
        given = rough_values(table.numerals[index], 500)
        if not (_correlated(steps, given[1:]) or _correlated(-steps, given[:-1])):
            return False
    return True


def _correlated(first: Floats, second: Floats) -> bool:
    both = np.isfinite(first) & np.isfinite(second)
    with np.errstate(all="ignore"):
        return bool(both.sum() < 3 or np.corrcoef(first[both], second[both])[0, 1] > 0.95)


def _named(table: Table, name: str, allowed: list[int], parameter: str, holds: str) -> int:
    """By its exact name, then in any case and spelling, then by its position from 1."""
    words = vocabulary.words(name)
    for found in (
        [j for j in allowed if table.names[j] == name],
        [j for j in allowed if words and vocabulary.words(table.names[j]) == words],
        [j for j in allowed if name == str(j + 1)],
    ):
        if len(found) == 1:
            return found[0]
    choices = [table.names[j] for j in allowed]
    raise FileError(f"The file has no column of {holds} named {quote(name)}.", parameter, choices)


def choose_date_column(table: Table, value: int, options: Options) -> int | None:
    if options.date_column is not None:
        return _named(table, options.date_column, table.date_columns, "date_column", "dates")
    if not table.date_columns:
        _refuse_unread_dates(table, value)
        return None
    candidates = block_dates(table, value)
    samples = {j: _sample(table, j) for j in candidates}
    # A column that repeats one date says when the file was made.
    candidates = [j for j in candidates if len(set(samples[j])) > 1] or candidates
    named = [j for j in candidates if vocabulary.names_a_date(table.names[j])] or candidates
    plain = [j for j in named if vocabulary.fold(table.names[j]) in vocabulary.DATE] or named
    if len({samples[j] for j in plain}) > 1:
        choices = [table.names[j] for j in plain]
        raise FileError("The file has several columns of dates.", "date_column", choices)
    return plain[0]


def block_dates(table: Table, value: int) -> list[int]:
    """The date columns that can belong to a column, where tables may stand side by side."""
    dates = table.date_columns
    headings = {vocabulary.fold(table.names[j]).split(" (column")[0] for j in dates}
    side_by_side = len(headings) == 1 or all(h.startswith("column ") for h in headings)
    left = [j for j in dates if j < value]
    if left and len(dates) > 1 and (side_by_side or _has_a_gutter(table)):
        last_number = max((j for j in table.numerals if j < left[-1]), default=-1)
        return [j for j in left if j > last_number]
    return dates


def _has_a_gutter(table: Table) -> bool:
    between = range(table.date_columns[0], table.date_columns[-1])
    return any(not table.column(j).filled().any() for j in between)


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
