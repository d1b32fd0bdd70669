"""The Monte Carlo error of a mean over posterior draws.

It also serves a smooth function of such a mean, as VaR and ES are. To first order each is a mean of
one influence value for each draw.
"""

import math

import numpy as np

from core.arrays import Floats
from core.estimation.posterior.convergence import mean_ess

_LEAST_FOR_AUTOCORRELATION = 16


def effective_size(influence: Floats) -> float:
    """Of the mean of one value for each draw (N,), in the sampler's order. At most N."""
    count = len(influence)
    if count < _LEAST_FOR_AUTOCORRELATION:
        return count
    ess = float(mean_ess(influence[None, :, None])[0])
    return min(ess, count) if math.isfinite(ess) else count


def error_of_mean(influence: Floats) -> float:
    """sd / √ESS; 0 for a single vector, which is no sample."""
    if len(influence) == 1:
        return 0.0
    return float(np.std(influence, ddof=1) / math.sqrt(effective_size(influence)))
