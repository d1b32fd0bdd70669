"""The `series` table and the diagnostics of a fit or a filter."""

import numpy as np

from core.diagnostics.residuals import diagnose
from core.model.filter import Trace
from service.jobs.inputs.series import Series
from service.schemas.results import Residuals

_BITS = 20  # six digits, where a mean over 128 draws has two that are not noise


def series_table(series: Series, trace: Trace) -> dict[str, np.ndarray]:
    table = series.columns()
    for name in ("predicted", "filtered", "smoothed"):
        for regime, column in enumerate(getattr(trace, name).T, start=1):
            table[f"{name}[{regime}]"] = np.ascontiguousarray(column)
    for name in ("mean", "volatility", "log_density", "pit"):
        table[name] = getattr(trace, name)
    return table


def shortened(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A `series` table with its figures rounded, which then take a third of the room."""
    short = dict(table)
    for name, column in table.items():
        if name.startswith(("predicted[", "filtered[", "smoothed[")):
            short[name] = np.ldexp(np.rint(np.ldexp(column, _BITS)), -_BITS)
        elif name == "pit":  # both of its tails matter
            short[name] = np.where(column < 0.5, _significant(column), 1 - _significant(1 - column))
        elif name != "return" and column.dtype.kind == "f":
            short[name] = _significant(column)
    return short


def _significant(values: np.ndarray) -> np.ndarray:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fraction, _BITS)), exponent - _BITS)


def residuals_of(pit: np.ndarray) -> Residuals:
    return Residuals.model_validate(vars(diagnose(pit)), from_attributes=True)
