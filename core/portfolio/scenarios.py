"""Joint scenarios: each asset's own sample, put in the order of the copula's ranks.

This is the method of Iman and Conover (1982). It leaves each asset's distribution as it is.
"""

import math

import numpy as np

from core.arrays import Floats

# Under t errors a simple return has no mean, so the ES of a short position would be infinite. A
# price's rise is therefore capped at this quantile, which lowers a 99% ES by about 1%.
BOUND_QUANTILE = 0.9999
_LARGEST = float(np.finfo(np.float32).max)


def in_order_of(ranked: Floats, returns: Floats, prices: bool) -> Floats | None:
    """`returns` (paths,), rearranged to have the ranks of `ranked`, in single precision.

    The few paths that overflow count as the worst fall. The answer is None where more do than lie
    beyond the bound, or where a profit would overflow.
    """
    rising, beyond = np.sort(returns), int(len(returns) * (1 - BOUND_QUANTILE) + 1e-6)
    if math.isnan(rising[-1]):
        lost = int(np.isnan(rising).sum())
        if lost > beyond:
            return None
        rising = np.r_[np.full(lost, rising[0]), rising[:-lost]]
    if prices:
        rising[len(rising) - beyond :] = rising[len(rising) - beyond - 1]
    highest = 100 * math.log(_LARGEST) - 1 if prices else _LARGEST
    if rising[-1] >= highest or rising[0] <= -_LARGEST:
        return None
    scenarios = np.empty(len(rising), np.float32)
    scenarios[np.argsort(ranked)] = rising
    return scenarios  # type: ignore[return-value]


def unit_profits(returns: Floats, prices: bool) -> Floats:
    """The profit on a position of 1: exp(r / 100) - 1 for a price's percent log return, else r."""
    if not prices:
        return returns
    profits = returns / 100
    return np.expm1(profits, out=profits)
