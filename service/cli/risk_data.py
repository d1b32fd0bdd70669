"""The two files of `regimevol risk`: the positions, and those series that are needed."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from regimevol_client import Client, Dataset, Refused
from service.cli import output, session
from service.cli.inputs import BadInput, read
from service.reading.options import ALL, FileError, listed, quote
from service.reading.positions import Portfolios, read_positions
from service.reading.symbols import NAMES_NO_SYMBOL
from service.report.wording import count
from service.schemas.portfolio import held_symbols

_MOST_NAMED = 20


def load_positions(path: Path, decimal: Any) -> Portfolios:
    try:
        positions = read_positions(read(path), decimal)
    except FileError as error:
        raise BadInput(f"{path}: {error.explain(f'--{error.parameter}')}") from None
    desks = positions.portfolios
    amounts = [amount for held in desks.values() for amount in held.values()]
    where = f" on {len(desks)} desks" if len(desks) > 1 else ""
    long, short = sum(x for x in amounts if x > 0), -sum(x for x in amounts if x < 0)
    sides = f"{output.money(long)} long and {output.money(short)} short"
    output.note(f"{path}: {count(len(amounts), 'position')}{where}, {sides}")
    for note in positions.notes:
        output.note(f"{path}: {note}")
    return desks


def upload_all(client: Client, file: Path, content: bytes, reading: Mapping[str, Any]) -> Dataset:
    """The file's one series, as `regimevol fit` reads it, or else all of its series."""
    try:
        return session.upload(client, file, content, reading)
    except Refused as refusal:
        if reading["symbols"] or refusal.status != 422:
            raise
        first = refusal
    try:
        dataset = session.upload(client, file, content, {**reading, "symbols": ALL})
    except Refused:
        if first.errors[0].get("parameter") in ("column", "symbols", "sheet"):
            raise
        raise first from None
    with session.removed_if_refused(dataset):
        if reading["column"] and dataset.info["read_as"]["column"] == ALL:
            raise first  # it names no column, and must not lead to a fit of them all
    return dataset


def upload_held(
    client: Client, file: Path, content: bytes, reading: Mapping[str, Any], portfolios: Portfolios
) -> tuple[Dataset, Portfolios]:
    """The series that are held, and the positions with their symbols spelled as the file's."""
    held = held_symbols(portfolios)
    chosen = [x.strip() for given in reading["symbols"] or () for x in (given, *given.split(","))]
    if chosen and ALL not in chosen:
        _spellings(held, chosen, "--symbol")
    try:
        dataset = session.upload(client, file, content, {**reading, "symbols": held})
    except Refused as refusal:
        fault = refusal.errors[0]
        if fault.get("parameter") == "symbols" and fault.get("choices"):
            _spellings(held, fault["choices"], str(file))
        if NAMES_NO_SYMBOL not in fault["detail"]:
            raise
        if len(held) > 1:
            raise BadInput(
                f"{file} holds one series, but the positions are in {listed(held)}. Give a file "
                "with a series for each."
            ) from None
        dataset = session.upload(client, file, content, {**reading, "symbols": ALL})
        output.note(f"{file} names no symbol, so its series is taken to be {quote(held[0])}.")
        spellings = {held[0]: dataset.symbols[0]}
    else:
        with session.removed_if_refused(dataset):
            spellings = _spellings(held, dataset.symbols, str(file))
    spelled: Portfolios = {desk: {} for desk in portfolios}
    for desk, positions in portfolios.items():
        for symbol, amount in positions.items():
            spelled[desk][spellings[symbol]] = spelled[desk].get(spellings[symbol], 0) + amount
    return dataset, spelled


def _spellings(held: Sequence[str], known: Sequence[str], holder: str) -> dict[str, str]:
    """Each held symbol as it is among the known ones, in whatever case. Names all the others."""
    exact, folded = set(known), dict[str, list[str]]()
    for symbol in dict.fromkeys(known):
        folded.setdefault(symbol.casefold(), []).append(symbol)
    found = {x: [x] if x in exact else folded.get(x.casefold(), []) for x in held}
    if not (unknown := [symbol for symbol in held if len(found[symbol]) != 1]):
        return {symbol: found[symbol][0] for symbol in held}
    named = []
    for symbol in unknown[:_MOST_NAMED]:
        close = difflib.get_close_matches(symbol.casefold(), folded, n=1)
        guess = f" (did you mean {quote(folded[close[0]][0])}?)" if close else ""
        named.append(quote(symbol) + guess)
    more = f" and {len(unknown) - len(named):,} more" if len(unknown) > len(named) else ""
    raise BadInput(
        f"--positions: {holder} has no series {', '.join(named)}{more}. It has "
        f"{listed([*dict.fromkeys(known)], _MOST_NAMED)}. Correct or remove these positions."
    )
