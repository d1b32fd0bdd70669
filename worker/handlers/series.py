"""The `series` table and the diagnostics of a fit or a filter."""

import numpy as np

from core.diagnostics.residuals import diagnose
from core.model.filter import Trace
from service.jobs.inputs.series import Series
from service.schemas.results import Residuals


def series_table(series: Series, trace: Trace, *, posterior: bool) -> dict[str, np.ndarray]:
    """Only a `posterior` has a band around its volatility."""
    table = series.columns()
    for name in ("predicted", "filtered", "smoothed"):
        table |= _by_regime(name, getattr(trace, name))
    for name in ("mean", "volatility", "log_density", "pit"):
        table[name] = getattr(trace, name)
    table["residual"] = (table["return"] - trace.mean) / trace.volatility
    table |= _by_regime("volatility", trace.regime_volatility)
    table["regime"] = trace.path + 1
    if posterior:
        table["volatility_lower"] = trace.volatility_lower
        table["volatility_upper"] = trace.volatility_upper
    return table


def _by_regime(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}[{k}]": np.ascontiguousarray(column) for k, column in enumerate(values.T, 1)}


def residuals_of(pit: np.ndarray) -> Residuals:
    return Residuals.model_validate(vars(diagnose(pit)), from_attributes=True)
