"""Regressors for days that have no returns yet, and the limit on simulating them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.model.data import Data
from service.jobs.inputs.series import regressor_values
from service.schemas.problems import Path
from service.settings import Settings

if TYPE_CHECKING:
    from core.model.family import Family


def check_future(family: "Family", given: Mapping[str, list[float]], days: int, field: str) -> None:
    """`field` is where the request holds them."""
    model = family.model
    for name in model.regressors:
        if name not in given:
            raise InputError(
                (field,), f"The model has the regressor {name!r}. Give its next {days} values here."
            )
    for name, values in given.items():
        if name not in model.regressors:
            used = ", ".join(model.regressors) or "none"
            raise InputError(
                (field, name), f"The model has no regressor {name!r} (it has {used}). Remove it."
            )
        if len(values) < days:
            raise InputError(
                (field, name),
                f"There are {len(values)} values for {days} steps. Give one for each.",
            )
        regressor_values(values, (field, name))
    if model.presample_variance is None:  # a simulation without data will choose one above zero
        family = type(family)(replace(model, presample_variance=1.0))
    try:
        family.check_data(future_data(given, days))
    except InputError as error:
        if "regressors" in error.path:
            error.path = (field,)
        raise


def future_data(given: Mapping[str, list[float]], days: int) -> Data:
    """Its returns only give it a length."""
    regressors: dict[str, Floats] = {name: np.array(x[:days], float) for name, x in given.items()}
    return Data(np.zeros(days), regressors)


def check_cells(cells: int, what: str, path: Path, settings: Settings) -> None:
    if cells > settings.max_cells:
        raise InputError(
            path,
            f"{what} is {cells}, and the limit is {settings.max_cells} cells "
            "(REGIMEVOL_MAX_CELLS). Ask for fewer.",
        )
