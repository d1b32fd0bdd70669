"""Carrying a fit's own series forward with longer data."""

import numpy as np

from core.errors import InputError, WarningMessage
from core.model.data import Data
from service.jobs.inputs.series import Series
from service.schemas.problems import Path

# In sds of the series. It lets through the rounding of a file that was saved and read again.
_TOLERANCE = 1e-6
_REMEDY = (
    "Send the fit's own days followed by the new ones. For other data, fit again, or send "
    "`model` and `parameters`."
)


def extend(earlier: Series, given: Series, path: Path) -> Series:
    """The fit's days as it saw them, then the new ones.

    With dates on both sides, `given` may start on any day up to the fit's last.
    """
    own_start, given_start = _first_common_day(earlier, given, path)
    common = len(earlier) - own_start
    if len(given) - given_start < common:
        last = f"its last, at {earlier.place(len(earlier) - 1)}"
        raise _refusal(path, f"they have {len(given)} returns and stop before {last}")
    warnings, given = given.warnings, given[given_start:]
    _check_agreement(earlier[own_start:], given[:common], path)
    old, new = earlier.data, given.data[common:]
    regressors = {name: np.r_[x, new.regressors[name]] for name, x in old.regressors.items()}
    data = Data(np.r_[old.returns, new.returns], regressors)
    dates = given.dates
    if dates is None and not len(new):
        dates = earlier.dates
    elif dates is not None and earlier.dates is not None:
        dates = np.concatenate([earlier.dates, dates[common:]])
    kind = earlier.kind or given.kind
    if not (own_start or given_start):
        return Series(data, dates, warnings, kind)
    message = (
        f"The data do not start where the fit's own do, on {earlier.date(0)}. They agree on the "
        f"{common} days in common, so the fit's series was extended by the {len(new)} after them."
    )
    return Series(data, dates, (*warnings, WarningMessage("data_joined", message)), kind)


def _first_common_day(earlier: Series, given: Series, path: Path) -> tuple[int, int]:
    if earlier.dates is None or given.dates is None:
        return 0, 0
    if given.dates[0] > earlier.dates[-1]:
        raise _refusal(path, f"they start after its last day, {earlier.date(-1)}")
    first = max(earlier.dates[0], given.dates[0])
    return int(np.searchsorted(earlier.dates, first)), int(np.searchsorted(given.dates, first))


def _check_agreement(earlier: Series, given: Series, path: Path) -> None:
    dated = earlier.dates is not None and given.dates is not None
    if dated and (wrong := np.flatnonzero(earlier.dates != given.dates)).size:
        at = int(wrong[0])
        raise _refusal(path, f"they have {given.date(at)} where the fit has {earlier.date(at)}")
    pairs = {"return": (earlier.data.returns, given.data.returns)}
    for name, values in earlier.data.regressors.items():
        pairs[f"regressor {name!r}"] = values, given.data.regressors[name]
    for what, (ours, theirs) in pairs.items():
        allowed = _TOLERANCE * (ours.std() or abs(ours[0]))
        if (wrong := np.flatnonzero(np.abs(ours - theirs) > allowed)).size:
            at = int(wrong[0])
            finding = f"the {what} at {earlier.place(at)} is {theirs[at]:.9g}"
            finding += f", where the fit has {ours[at]:.9g}"
            if earlier.kind not in (None, given.kind) and what == "return":
                finding += (
                    f". The fit was given {earlier.kind}, and these were sent as {given.kind}"
                )
            raise _refusal(path, finding)


def _refusal(path: Path, reason: str) -> InputError:
    return InputError(path, f"These data do not extend the fit's own: {reason}. {_REMEDY}")
