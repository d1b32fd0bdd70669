"""What can be wrong with a series before any model sees it."""

import numpy as np

from core.arrays import Floats
from core.errors import WarningMessage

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


def repeated_values(returns: Floats) -> list[WarningMessage]:
    values, counts = np.unique(returns, return_counts=True)
    most = counts.argmax()
    if counts[most] < max(_LEAST_REPEATS, _REPEATED_SHARE * len(returns)):
        return []
    message = (
        f"{counts[most]} of the {len(returns)} returns are exactly {values[most]:g}, as when "
        "holidays are filled in. A regime of very low variance can latch on to them: "
        "drop those days if they are not real."
    )
    return [WarningMessage("repeated_values", message)]
