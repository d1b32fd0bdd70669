"""Regressors whose slopes cannot be estimated."""

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.model.data import Data
from core.model.spec import Model


def check_regressors(model: Model, data: Data) -> None:
    """Refuse regressors whose slopes no estimator could tell apart."""
    for part, names, has_constant in (
        ("mean", model.mean_regressors, model.constant),
        ("variance", model.variance_regressors, True),
        ("transitions", model.transition_regressors, True),
    ):
        for index, name in enumerate(names):
            columns = data.columns(names[: index + 1])
            path = ("model", part, "regressors", index)
            if np.ptp(columns[:, -1]) == 0 and (has_constant or columns[0, -1] == 0):
                raise InputError(
                    path, f"The regressor {name!r} is constant, so it has no slope. Remove it."
                )
            if partners := _collinear(columns, has_constant):
                others = ", ".join(repr(names[j]) for j in partners)
                raise InputError(
                    path, f"The regressor {name!r} is collinear with {others}. Remove one of them."
                )
            if part == "mean" and _collinear(np.c_[columns, data.returns], has_constant):
                raise InputError(
                    path,
                    f"The regressor {name!r} gives the returns exactly. Row t is used for "
                    "return t, so lag it by a day.",
                )


def _collinear(columns: Floats, has_constant: bool) -> list[int]:
    """The earlier columns of which the last is a combination, or none."""
    if columns.shape[1] == 1 or len(columns) <= columns.shape[1] + 1:
        return []
    columns = columns - columns.mean(axis=0) * has_constant
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    slopes = np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
    if np.linalg.norm(columns[:, -1] - columns[:, :-1] @ slopes) > 1e-6:
        return []
    return np.flatnonzero(np.abs(slopes) > 1e-6).tolist()
