"""Which of a dataset's series a request means."""

import difflib
from collections.abc import Sequence

from core.errors import InputError
from service.reading.options import listed, quote
from service.schemas.series import UNNAMED


def choose_symbol(symbols: Sequence[str], given: str | None) -> str:
    """A key of the dataset's panel. `symbols` is empty where its one series has no name."""
    path = ("data", "symbol")
    if not symbols and given is not None:
        raise InputError(path, "The dataset holds one series, which has no symbol. Remove this.")
    if given is None:
        if len(symbols) > 1:
            count = f"The dataset holds {len(symbols)} series"
            raise InputError(path, f"{count}. Set `symbol` to one of: {listed(symbols, 20)}.")
        return symbols[0] if symbols else UNNAMED
    if given not in symbols:
        close = difflib.get_close_matches(given.upper(), symbols, n=1)
        guess = f" Did you mean {quote(close[0])}?" if close else ""
        cause = f"The dataset has no symbol {quote(given)}.{guess}"
        raise InputError(path, f"{cause} It has {listed(symbols, 20)}.")
    return given
