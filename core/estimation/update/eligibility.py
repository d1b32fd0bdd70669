"""Whether a fit may be an update of an earlier one: the same model, on mostly the same days."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from core.arrays import Floats
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.estimation.update.earlier import CannotUpdateError, Earlier, History, Reason
from core.families import build
from core.model.data import Data
from core.model.family import Family
from core.model.terms import Prior

# Neither weights nor a climb can find a new mode. So a search follows this many updates, a month
# of nights, or comes sooner once this share of the days has changed.
MOST_UPDATES, MOST_CHANGED_SHARE = 20, 0.25
# A search also comes once the posterior has moved so far from the last search's that importance
# weights between the two would keep less than this share of the effective size.
LEAST_ESS_SHARE = 0.1
_LEAST_OVERLAP = 0.5  # of each of the two series. With less, they count as other data
# Of the mean absolute deviation. It lets through the rounding of prices that were adjusted again.
_SAME_VALUE = 0.05


def next_history(
    earlier: Earlier, target: Target, given_prior: Mapping[str, Prior], method: Method
) -> History:
    """The history that an update to `target` would have. Raises CannotUpdateError if none may."""
    if _structure(build(earlier.model)) != _structure(target.family):
        raise CannotUpdateError(Reason.OTHER_MODEL)
    sampler = method.sampler if method.type == "mcmc" else None
    if sampler != earlier.sampler or sampler not in ("auto", None) or not target.space.dimension:
        raise CannotUpdateError(Reason.OTHER_METHOD)
    # Weights could not tell of a mode that the earlier prior shut out.
    if given_prior != earlier.given_prior and target.space.prior != earlier.prior:
        raise CannotUpdateError(Reason.OTHER_PRIOR)
    longer = max(len(earlier.data), len(target.data))
    common = common_days(earlier.data, target.data)
    if common < _LEAST_OVERLAP * longer:
        raise CannotUpdateError(Reason.OTHER_DATA)
    if not (earlier.converged or method.draws):  # with fixed draws, the flag is passed on
        raise CannotUpdateError(Reason.START_NOT_CONVERGED)
    if earlier.history.may_lag:
        raise CannotUpdateError(Reason.WEIGHTS_COLLAPSED)
    history = replace(
        earlier.history,
        updates=earlier.history.updates + 1,
        changed_days=earlier.history.changed_days + longer - common,
    )
    if history.updates > MOST_UPDATES or history.changed_days > MOST_CHANGED_SHARE * longer:
        raise CannotUpdateError(Reason.INTERVAL)
    return history


def common_days(old: Data, new: Data) -> int:
    """How many days agree in their return and regressors, at the best shift of one series.

    Values decide and not dates, which data may lack, and which two instruments have in common.
    """
    shift = _best_shift(old.returns, new.returns)
    old, new = old[max(shift, 0) :], new[max(-shift, 0) :]
    length, names = min(len(old), len(new)), list(new.regressors)
    before, after = (np.column_stack([x.returns, x.columns(names)])[:length] for x in (old, new))
    spread = np.abs(after - np.median(after, axis=0)).mean(axis=0)
    return int((np.abs(before - after) <= _SAME_VALUE * spread).all(axis=1).sum())


def _best_shift(old: Floats, new: Floats) -> int:
    """The s at which old[t + s] and new[t] most often move the same way, so no outlier rules."""
    size = fft.next_fast_len(len(old) + len(new), real=True)
    first, second = (fft.rfft(np.sign(np.diff(y)), size) for y in (old, new))
    shift = int(fft.irfft(first * second.conj(), size).argmax())
    return shift if shift < len(old) else shift - size


def _structure(family: Family) -> tuple[Any, ...]:
    """The model less its pre-sample values, whose change the weights take in."""
    model = replace(family.model, presample_mean=None, presample_variance=None, fixed={}, shared=())
    return model, family.layout.names, family.layout.fixed
