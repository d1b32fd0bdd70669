"""The `series` table of a nightly update, in a third of the room.

Its figures are rounded. The columns that follow from others are stored as nulls, which take no
room and keep their place, and are computed when the table is read.
"""

import numpy as np
import pyarrow as pa

_BITS = 20  # six digits, where a mean over 128 draws has two that are not noise
_BAND_BITS = 12  # a quantile of 128 draws is noisier than their mean
_PROBABILITIES = ("predicted", "filtered", "smoothed")


def shortened(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    short = dict(table)
    for name, column in table.items():
        if name.partition("[")[0] in _PROBABILITIES:
            short[name] = np.ldexp(np.rint(np.ldexp(column, _BITS)), -_BITS)
        elif name == "pit":  # both of its tails matter
            short[name] = np.where(column < 0.5, _significant(column), 1 - _significant(1 - column))
        elif name in ("volatility_lower", "volatility_upper"):
            short[name] = _significant(column, _BAND_BITS)
        elif name != "return" and column.dtype.kind == "f":
            short[name] = _significant(column)
    last = _regimes(list(table))
    derived = ["residual", *(f"{name}[{last}]" for name in _PROBABILITIES)]
    return short | dict.fromkeys(derived, np.full(len(table["return"]), np.nan))


def restored(table: pa.Table) -> pa.Table:
    """With the columns that `shortened` left out. Any other table is returned as it is."""
    names = table.column_names
    if "predicted[1]" not in names or "residual" not in names or not table["residual"].null_count:
        return table
    returns, mean, volatility = (table[x].to_numpy() for x in ("return", "mean", "volatility"))
    derived, last = {"residual": (returns - mean) / volatility}, _regimes(names)
    for name in _PROBABILITIES:
        others = sum(table[f"{name}[{k}]"].to_numpy() for k in range(1, last))
        derived[f"{name}[{last}]"] = np.maximum(np.ones(len(table)) - others, 0.0)
    for name, values in derived.items():
        if table[name].null_count == len(table):
            table = table.set_column(names.index(name), name, pa.array(values))
    return table


def _regimes(names: list[str]) -> int:
    return sum(name.startswith("predicted[") for name in names)


def _significant(values: np.ndarray, bits: int = _BITS) -> np.ndarray:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)
