"""Coefficients that a backtest's window cannot estimate, as when a dummy is 0 all through it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.families import build
from core.model.data import Data
from core.model.regressors import check_regressors
from core.model.spec import Model
from core.model.terms import Prior

# A dummy that is on for fewer days gives their own noise back as its coefficient.
LEAST_DAYS = 5
_PARTS = {
    "mean": ("mean_regressors", "b"),
    "variance": ("variance_regressors", "c"),
    "transitions": ("transition_regressors", "d"),
}


class Slope(NamedTuple):
    group: str  # b, c or d
    regressor: str

    @property
    def name(self) -> str:
        return f"{self.group}_{self.regressor}"


def slopes_of(model: Model) -> list[Slope]:
    """Those with a value to estimate."""
    free = {parameter.term.name for parameter in build(model).layout.free}
    slopes = (Slope(group, x) for field, group in _PARTS.values() for x in getattr(model, field))
    return [slope for slope in slopes if slope.name in free]


def unidentified(model: Model, window: Data) -> list[Slope]:
    """The slopes whose regressors are constant in the window, or collinear with earlier ones."""
    dropped, free = [], slopes_of(model)
    while True:
        try:
            check_regressors(model, window)
        except InputError as error:
            field, group = _PARTS[str(error.path[1])]
            names = list(getattr(model, field))
            dropped.append(Slope(group, names.pop(int(error.path[3]))))
            model = replace(model, **{field: tuple(names)})  # type: ignore[arg-type]
        else:
            return [slope for slope in dropped if slope in free]


def informative_days(values: Floats) -> np.ndarray:
    """Where a regressor leaves its median."""
    return np.flatnonzero(values != np.median(values))


def holding(
    model: Model, prior: Mapping[str, Prior], values: Mapping[Slope, float]
) -> tuple[Model, dict[str, Prior]]:
    """The model with these slopes fixed in every regime, and the prior without them."""
    held = {slope.name: value for slope, value in values.items()}
    kept = {name: one for name, one in prior.items() if name.partition("[")[0] not in held}
    return replace(model, fixed=held | dict(model.fixed)), kept
