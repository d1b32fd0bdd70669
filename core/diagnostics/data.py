"""What can be wrong with a series before any model sees it."""

import numpy as np

from core.arrays import Floats
from core.errors import InputError, Notice
from core.model.data import Data
from core.model.spec import Model

_REPEATED_SHARE, _LEAST_REPEATS = 0.02, 10
MOST_INTEREST, _LEAST_RELATIVE_MOVE = 2, 0.04


def looks_like_prices(values: Floats) -> bool:
    """Never negative, and either wandering or far from zero beside its daily moves."""
    if len(values) < 10 or values.min() <= 0 or np.ptp(values) == 0:
        return False
    move = np.sqrt(np.mean(np.diff(values) ** 2))  # √2 sds for returns, far less for prices
    return bool(values.min() > 10 * move or (len(values) >= 30 and move < 0.6 * values.std()))


def could_be_interest(values: Floats) -> bool:
    """Whether values that wander like a price may yet be the returns of a bill or a deposit.

    Those are under 2 (percent) a period. They move by several percent of themselves, which an
    exchange rate of that size does not. And unlike a cheap share's, their moves are either rare or
    partly undone at the next step, since periods differ in their number of days.
    """
    steps = np.diff(np.log(values[values > 0]))
    moves = steps[steps != 0]
    if not moves.size or np.abs(values).max() >= MOST_INTEREST:
        return False
    if np.sqrt(np.mean(moves**2)) < _LEAST_RELATIVE_MOVE:
        return False
    # A random walk's autocorrelation is 0, with a standard error of 1 / √n.
    reverses = steps[1:] @ steps[:-1] / (steps @ steps) < 2.5 / np.sqrt(len(steps)) - 0.15
    return bool(reverses or 2 * len(moves) < len(steps))


def repeated_values(returns: Floats) -> list[Notice]:
    values, counts = np.unique(returns, return_counts=True)
    most = counts.argmax()
    if counts[most] < max(_LEAST_REPEATS, _REPEATED_SHARE * len(returns)):
        return []
    message = (
        f"{counts[most]} of the {len(returns)} returns are exactly {values[most]:g}, as when "
        "holidays are filled in. A regime of very low variance can latch on to them: "
        "drop those days if they are not real."
    )
    return [Notice("repeated_values", message)]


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
