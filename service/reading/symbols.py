"""The reader's entry for `symbols`: the named series of a wide or long file, or of an archive."""

import difflib
import string
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from core.errors import WarningMessage
from service.reading import vocabulary
from service.reading.formats import read_grids
from service.reading.kind import ENOUGH_TO_TELL, KINDS, USE_LEVELS, choose_kind, kind_warnings
from service.reading.layout import Table
from service.reading.members import Member, members_of
from service.reading.observations import Observations, refuse_non_positive, without_zero_prices
from service.reading.options import ALL, FileError, Options, listed, quote
from service.reading.series import DEFAULT_MAX_BYTES, Reading, as_declared
from service.reading.sheets import data_tables, rows_with_numbers
from service.reading.suspect_values import suspect_values
from service.schemas.series import MAX_SYMBOLS, UNNAMED, Kind, SymbolNotice, about
from service.schemas.series_warnings import late_series, repeated_day, stale_series

NAMES_NO_SYMBOL = "The file holds one series, and names no symbol."
_LONGEST_SYMBOL = 256
_FEW_NEGATIVE = 0.01  # a larger share of prices at or below zero is no accident: they are levels


def read_symbols(content: bytes, options: Options, max_bytes: int = DEFAULT_MAX_BYTES) -> Reading:
    """Each series is on its own days, and all are of one kind. Raises `FileError`."""
    grids = read_grids(content, options, max_bytes)
    tables = _without_notes(data_tables(grids, options))
    warnings: list[WarningMessage] = []
    members = []
    for table in tables:
        try:
            members += members_of(table, options, warnings, alone=len(tables) == 1)
        except FileError as error:
            raise error.about(table.grid.name if len(tables) > 1 else "") from None
    read = {table.grid.name for table in tables}
    if ALL in options.symbols and options.sheet is None:
        skipped = [grid.name for grid in grids if grid.name not in read]
        if skipped:
            message = f"These have no table of prices or returns: {listed(skipped)}."
            warnings.append(WarningMessage("tables_ignored", message))
    options = as_declared(tables[0], options) if len(tables) == 1 else options
    chosen = _choose(members, options)
    observations = _observe(chosen, options, warnings)
    # A ticker says nothing of what its column holds, unless the whole file is named so.
    rates = 2 * sum(map(vocabulary.names_a_rate, observations)) > len(observations)
    names = {s: x.name if chosen[s].has_field or rates else "" for s, x in observations.items()}
    kind = _common_kind(observations, names, options)
    panel = {}
    for symbol, observed in observations.items():
        if kind == "prices":
            observed = observations[symbol] = _positive(
                symbol, observed, names[symbol], len(observations) > 1
            )
        panel[symbol] = observed.series(kind)
        of_the_kind = kind_warnings(names[symbol], kind, observed.values, options)
        warnings += about(symbol, observed.warnings + of_the_kind + suspect_values(panel[symbol]))
    if any(member.layout == "long" for member in members):
        warnings += _similar(panel)
    if not options.stored_symbols:  # new rows are judged as part of the whole dataset
        warnings += late_series(panel) + stale_series(panel) + repeated_day(panel)
    return Reading(
        panel, _read_as(observations, chosen, kind, options), list(dict.fromkeys(warnings))
    )


def _without_notes(tables: list[Table]) -> list[Table]:
    """A sheet of contents has one row of numbers, and a licence has no dates."""
    tables = [table for table in tables if table.date_columns] or tables
    return [t for t in tables if rows_with_numbers(t) > 1 or len(t.row_numbers) == 1] or tables


def _choose(members: list[Member], options: Options) -> dict[str, Member]:
    """By the symbol under which each is to be stored."""
    if [member.symbol for member in members] == [UNNAMED]:
        return {_name_for_the_only_series(members[0], options): members[0]}
    known = {member.symbol: member for member in members}
    folded = Counter(symbol.casefold() for symbol in known)
    spelled = {s.casefold(): s for s in known if folded[s.casefold()] == 1}
    wanted = list(known) if ALL in options.symbols else []
    for given in () if wanted else options.symbols:
        for symbol in [given] if given in known else map(str.strip, given.split(",")):
            symbol = symbol if symbol in known else spelled.get(symbol.casefold(), symbol)
            if symbol in known:
                wanted.append(symbol)
            elif not options.lenient:
                close = difflib.get_close_matches(symbol, known, n=1)
                guess = f" Did you mean {quote(close[0])}?" if close else ""
                cause = f"The file has no symbol {quote(symbol)}.{guess}"
                raise FileError(cause, "symbols", list(known))
    if not wanted:
        raise FileError("The file has none of the dataset's symbols.", "symbols", list(known))
    if len(wanted) > MAX_SYMBOLS:
        raise FileError(
            f"The file has {len(wanted):,} series, and the limit is {MAX_SYMBOLS:,}. Split it, or "
            "name some with `symbols`."
        )
    counts = Counter(member.symbol for member in members)
    for symbol in wanted:
        if counts[symbol] > 1:
            raise FileError(
                f"Several tables have a series {quote(symbol)}. Set `column` if that is a column "
                "of each, or `sheet` to read one table; or else join them into one."
            )
        if len(symbol) > _LONGEST_SYMBOL or not symbol.isprintable():
            raise FileError(
                f"The symbol {quote(symbol)} is not printable text of at most {_LONGEST_SYMBOL} "
                "characters. Rename it."
            )
    # New rows may write a stored symbol in another case.
    stored = {s.casefold(): s for s in options.stored_symbols if s not in known}
    as_stored = {s: stored[key] for key, s in spelled.items() if key in stored}
    exact = set(options.stored_symbols)
    return {s if s in exact else as_stored.get(s, s): known[s] for s in wanted}


def _similar(symbols: Iterable[str]) -> list[WarningMessage]:
    """Two spellings of one symbol split its rows between two series."""
    first: dict[str, str] = {}
    warnings = []
    for symbol in symbols:
        other = first.setdefault(symbol.casefold().strip(string.punctuation), symbol)
        if other != symbol:
            message = f"It is spelled almost as {quote(other)}, but was read as another series."
            warnings += about(symbol, [WarningMessage("similar_symbols", message)])
    return warnings


def _name_for_the_only_series(member: Member, options: Options) -> str:
    """A file of one series that names no symbol."""
    if options.stored_symbols:
        named = options.stored_symbols if options.lenient else options.symbols
        if len(named) == 1 and named[0] in options.stored_symbols:
            return named[0]
        cause = "These rows do not say which of the dataset's series they belong to."
        raise FileError(cause, "symbols", options.stored_symbols)
    observations = member.read(options)
    if ALL not in options.symbols or observations is None:
        raise FileError(f"{NAMES_NO_SYMBOL} Leave `symbols` out.")
    return observations.name


def _observe(
    members: dict[str, Member], options: Options, warnings: list[WarningMessage]
) -> dict[str, Observations]:
    results: dict[str, Observations | None] = {}
    unsettled: dict[str, FileError] = {}
    for symbol, member in members.items():
        try:
            results[symbol] = member.read(options)
        except FileError as error:
            if error.parameter not in ("date_order", "decimal") or member.layout != "tables":
                raise error.about("" if error.parameter == "date_order" else symbol) from None
            unsettled[symbol] = error
    # The other files of an archive settle what a short one leaves open.
    settled = [x.read_as("prices") for x in results.values() if x] if unsettled else []
    for symbol, refusal in unsettled.items():
        choices = {read_as[str(refusal.parameter)] for read_as in settled} - {None}
        if len(choices) != 1:
            raise refusal.about(symbol)
        choice: dict[str, Any] = {str(refusal.parameter): choices.pop()}
        results[symbol] = members[symbol].read(replace(options, **choice))
    observations = {s: x for s in members if (x := results[s]) is not None and len(x.values)}
    empty = [symbol for symbol in members if symbol not in observations]
    if empty and not (observations and (ALL in options.symbols or options.lenient)):
        raise FileError(f"The file has no value for {listed(empty)}. Check the symbols.")
    if not options.stored_symbols:
        message = "It has no value, so it was left out."
        warnings += [SymbolNotice("empty_series", f"{s}: {message}", s) for s in empty]
    if len({x.calendar is None for x in observations.values()}) > 1:
        undated = [symbol for symbol, x in observations.items() if x.calendar is None]
        raise FileError(f"There are no dates for {listed(undated)}, as for the rest. Add them.")
    return observations


def _common_kind(
    observations: dict[str, Observations], names: dict[str, str], options: Options
) -> Kind:
    """What the series that are long enough to tell agree on."""
    if options.kind:
        return options.kind
    telling = {
        s: x for s, x in observations.items() if len(x.values) >= ENOUGH_TO_TELL
    } or observations
    votes: dict[Kind, list[str]] = {}
    for symbol, x in telling.items():
        with suppress(FileError):
            kind = choose_kind(names[symbol], x.values, x.percent, options)
            votes.setdefault(kind, []).append(symbol)
    if len(votes) == 1 and 2 * sum(map(len, votes.values())) >= len(telling):
        return next(iter(votes))
    if options.stored_kind:
        return options.stored_kind
    if len(votes) > 1:
        sides = ", and ".join(f"{listed(symbols)} like {kind}" for kind, symbols in votes.items())
        cause = f"A dataset's series are of one kind, but these differ: {sides}. If they do, "
        cause += "upload each kind with its own `symbols`."
    else:
        cause = f"Neither the names nor the numbers say what {listed(list(observations))} hold."
    raise FileError(f"{cause} {USE_LEVELS}", "kind", KINDS)


def _positive(symbol: str, observations: Observations, name: str, among_many: bool) -> Observations:
    """One price below zero does not refuse every other series of the file."""
    observations = without_zero_prices(observations, name)
    wrong = observations.values <= 0
    if among_many and wrong.mean() <= _FEW_NEGATIVE and not vocabulary.names_a_rate(name):
        reason = (
            "with a price of zero or less, which has no log return, so the risk of those days is "
            "missing. To keep them, upload this series with `kind=levels`"
        )
        return observations.without(wrong, "negative_prices", reason)
    try:
        refuse_non_positive(observations)
    except FileError as error:
        raise error.about(symbol) from None
    return observations


def _read_as(
    observations: dict[str, Observations], members: dict[str, Member], kind: Kind, options: Options
) -> dict[str, Any]:
    """That of the longest series, with the counts of them all."""
    symbol = max(observations, key=lambda symbol: len(observations[symbol].values))
    member, read_as = members[symbol], observations[symbol].read_as(kind)
    sheets = {x.table.grid.name for x in observations.values()}
    return read_as | {
        "column": read_as["column"] if member.has_field or len(observations) == 1 else ALL,
        "sheet": read_as["sheet"] if len(sheets) == 1 else None,
        "layout": member.layout,
        "has_field": member.has_field,
        "symbol_column": member.symbol_column,
        "all_symbols": ALL in options.symbols,
        "rows": sum(len(x.values) for x in observations.values()),
        "rows_without_value": sum(x.missing for x in observations.values()),
    }
