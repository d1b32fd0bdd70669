"""The `series` table and the diagnostics of a fit or a filter."""

import numpy as np

from core.diagnostics.residuals import diagnose
from core.model.filter import Trace
from service.kinds.inputs.series import Series
from service.parts.results import Residuals


def series_table(series: Series, trace: Trace) -> dict[str, np.ndarray]:
    table = series.columns()
    for name in ("predicted", "filtered", "smoothed"):
        for regime, column in enumerate(getattr(trace, name).T, start=1):
            table[f"{name}[{regime}]"] = np.ascontiguousarray(column)
    for name in ("mean", "volatility", "log_density", "pit"):
        table[name] = getattr(trace, name)
    return table


def residuals_of(pit: np.ndarray) -> Residuals:
    return Residuals.model_validate(vars(diagnose(pit)), from_attributes=True)
