"""What a filter of stochastic volatility knows after some day."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.families.sv.filter.inputs import Days, Vectors
from core.model.filter import FilterState
from core.model.layout import Layout
from core.model.spec import Model


@dataclass(frozen=True)
class SvState(FilterState):
    """The joint distribution of the last day's regime and h, on C nodes for each regime.

    It is all that a simulation needs. Each filter adds what it needs to go on.
    """

    weights: Floats  # (B, K, C), summing to one over K and C
    log_variances: Floats  # (B, K, C): h at each node, and NaN where the filter has overflowed
    residuals: Floats  # (B, K): the last day's e. With h it gives the u that leverage passes on
    past: Floats  # (ar,): the last returns, oldest first


def last_residuals(layout: Layout, theta: Floats, days: Days) -> Floats:
    """(B, K): the last day's return less each regime's mean; zero if there is no day."""
    if not len(days.returns):
        return np.zeros((len(theta), layout.model.regimes))
    return days.returns[-1] - days.design[-1] @ Vectors.of(layout, theta, days).coefficients


def last_returns(model: Model, returns: Floats) -> Floats:
    """(ar,), oldest first: what the AR terms read after these returns."""
    return np.r_[np.full(model.ar, model.presample_mean or 0.0), returns][len(returns) :]
