"""The outcome of a test, with the null distributions that several tests share."""

import math
from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True)
class Significance:
    statistic: float
    p_value: float
    lags: int | None = None


def chi_square(statistic: float, freedom: int, lags: int | None = None) -> Significance:
    statistic = max(float(statistic), 0.0)  # rounding can leave a likelihood ratio below zero
    return Significance(statistic, float(special.chdtrc(freedom, statistic)), lags)


def kolmogorov(distance: float, size: float) -> Significance:
    """Kolmogorov's limit distribution, at an argument corrected for the sample size (Vrbik,
    2018)."""
    root = math.sqrt(size)
    argument = root * distance + 1 / (6 * root) + (root * distance - 1) / (4 * size)
    return Significance(float(distance), float(special.kolmogorov(argument)))
