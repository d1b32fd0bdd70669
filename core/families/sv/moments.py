"""The mean of the days ahead. The variance has no closed form, so a forecast simulates it."""

import numpy as np

from core.arrays import Floats
from core.model.data import Data
from core.model.family import ForecastMoments
from core.model.layout import Layout


def forecast_moments(
    layout: Layout, theta: Floats, tomorrow: Floats, past: Floats, future: Data
) -> ForecastMoments:
    """E[y; s = k] = P(s = k) (mu[k] + b[k] x) + Σ phi_i[k] E[y[t-i]; s = k], day by day.

    `tomorrow` (B, K) has the first day's regime probabilities, and `past` (ar,) the last returns,
    oldest first.
    """
    mu, phi, slopes = (
        layout.single(theta, "mu"),
        layout.group(theta, "phi"),
        layout.group(theta, "b"),
    )
    # Row 0 is P(s = k), and row i is E[y[t-i]; s = k].
    joint = tomorrow[:, None] * np.r_[1.0, past[::-1]][:, None]
    means = np.empty(len(future))
    with np.errstate(all="ignore"):
        for step, x in enumerate(future.columns(layout.model.mean_regressors)):
            if step:
                joint = joint @ layout.transitions(theta, future, step)
            today = joint[:, 0] * (mu + x @ slopes) + (phi * joint[:, 1:]).sum(axis=1)
            means[step] = today.sum(axis=1).mean()
            joint[:, 2:], joint[:, 1:2] = joint[:, 1:-1].copy(), today[:, None]
        mean = np.array([means, means.cumsum()])
    return ForecastMoments(np.where(np.isnan(mean), np.inf, mean), np.full_like(mean, np.nan))
