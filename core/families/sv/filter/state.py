"""What a filter of stochastic volatility knows after some day."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.model.filter import FilterState
from core.model.spec import Model


@dataclass(frozen=True)
class SvState(FilterState):
    """The joint distribution of the last day's regime and h, on C nodes for each regime."""

    weights: Floats  # (B, K, C)
    log_variances: Floats  # (B, K, C)
    past: Floats  # (ar,) the last returns, oldest first


def last_returns(model: Model, returns: Floats) -> Floats:
    """(ar,), oldest first: what the AR terms read after these returns."""
    return np.r_[np.full(model.ar, model.presample_mean or 0.0), returns][len(returns) :]
