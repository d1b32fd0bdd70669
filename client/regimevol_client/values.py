"""Python's, NumPy's and pandas' values as JSON. Neither library is imported here."""

import datetime
import json
import numbers
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from regimevol_client.errors import Json


class Stored:
    """Something that the service keeps. In a request it stands for its id."""

    info: Json  # as the API gives it

    @property
    def id(self) -> str:
        return self.info["id"]


def is_pandas(value: Any, name: str) -> bool:
    """Whoever holds one of its objects has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, name))


def encode(request: Any) -> bytes:
    """NaN is sent as it is, since the service refuses it and names its place."""
    return json.dumps(plain(request), separators=(",", ":")).encode()


def plain(value: Any) -> Any:
    """A Series is a mapping if its index has names, as parameters do, and otherwise a list."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Stored):
        return value.id
    if is_pandas(value, "Series") and value.index.inferred_type == "string":
        return plain(value.to_dict())
    if isinstance(value, Mapping) or is_pandas(value, "DataFrame"):
        return {str(name): plain(member) for name, member in value.items()}
    if (pandas := sys.modules.get("pandas")) and (value is pandas.NA or value is pandas.NaT):
        return None
    if is_pandas(value, "Period"):
        value = value.end_time
    if isinstance(value, datetime.date):  # of a time, the date in its own zone
        return datetime.date.isoformat(value)
    if hasattr(value, "tolist"):
        # NumPy would give nanoseconds as integers.
        times = str(getattr(value, "dtype", "")).startswith("datetime64")
        from_numpy = type(value).__module__.startswith("numpy")
        return plain((value.astype("M8[D]") if times and from_numpy else value).tolist())
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [plain(member) for member in value]
    raise TypeError(f"A request cannot hold a {type(value).__name__}. Give numbers, text or lists.")


def portfolios_of(given: Any) -> Json:
    """`{desk: {symbol: amount}}`, from that or from the positions of one portfolio.

    A DataFrame has a column for each desk, and a Series may be indexed by desk and symbol.
    """
    if is_pandas(given, "DataFrame"):
        return {str(desk): _summed(column.dropna().items()) for desk, column in given.items()}
    if is_pandas(given, "Series") and given.index.nlevels == 2:
        desks = given.groupby(level=0, sort=False, dropna=False)
        return {str(desk): _summed(held.droplevel(0).items()) for desk, held in desks}
    if not hasattr(given, "items"):
        raise TypeError("Give the positions as {symbol: amount} or as {desk: {symbol: amount}}.")
    if all(hasattr(held, "items") for _, held in given.items()):
        return {str(desk): _summed(held.items()) for desk, held in given.items()}
    return {"portfolio": _summed(given.items())}


def _summed(positions: Iterable[tuple[Any, Any]]) -> Json:
    """A symbol may come twice, as two lots do."""
    total: Json = {}
    for symbol, given in positions:
        amount = plain(given)
        if isinstance(amount, bool) or not isinstance(amount, int | float):
            raise ValueError(
                f"The position in {symbol!r} is {given!r}. Give an amount of money for each "
                "symbol. From a table, take `table.set_index('symbol')['amount']`."
            )
        total[str(symbol)] = total.get(str(symbol), 0) + amount
    return total
