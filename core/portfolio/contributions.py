"""A portfolio's VaR and ES on joint scenarios, and Euler's contributions to them (Tasche, 2008).

With L the portfolio's loss and L_i that of position i, the contributions are E[L_i | L = VaR] and
E[L_i | L ≥ VaR]. They sum to the VaR and the ES.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.risk.tails import Risk, sample_risks

_ROWS_AT_ONCE = 32  # bounds the copy in double precision
# E[L_i | L = VaR] is a local linear regression on the scenarios whose rank is within this share of
# the VaR's own. A wider band would lower the noise, and reach where the relation bends.
_BAND, _LEAST_NEIGHBOURS = 0.5, 5


@dataclass(frozen=True)
class Positions:
    assets: Ints  # rows of the scenarios
    amounts: Floats  # in money, negative for a short

    def profit(self, unit_profits: Floats) -> Floats:
        """(paths,), from the profits on positions of 1, (assets, paths)."""
        total = np.zeros(unit_profits.shape[1])
        for first in range(0, len(self.assets), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            total += self.amounts[rows] @ unit_profits[self.assets[rows]]
        return total


@dataclass(frozen=True)
class Contributions:
    """At one level. Arrays run over the positions, and are NaN where the paths are too few."""

    var: Floats
    es: Floats
    var_se: Floats
    es_se: Floats


def contributions(
    positions: Positions, unit_profits: Floats, profit: Floats, risk: Risk
) -> Contributions:
    """`profit` is that of the positions, and `risk` is `sample_risks` of it at one level."""
    paths = len(profit)
    if math.isnan(risk.var):
        return Contributions(*np.full((4, len(positions.assets)), np.nan))
    beyond = paths * (1 - risk.level)
    rank = int(beyond + 1e-6)
    reach = max(int(_BAND * rank), _LEAST_NEIGHBOURS)
    worst = np.argsort(profit)[: rank + reach + 1]
    losses = -positions.amounts[:, None] * unit_profits[np.ix_(positions.assets, worst)]

    # The regression is linear in each position's loss, so its values sum to the VaR exactly.
    near = slice(max(rank - reach, 0), None)
    mean_loss, means = -profit[worst[near]].mean(), losses[:, near].mean(axis=1)
    centred = -profit[worst[near]] - mean_loss
    slopes = losses[:, near] @ centred / (centred @ centred or 1.0)
    var = means + slopes * (risk.var - mean_loss)
    residuals = losses[:, near] - means[:, None] - np.outer(slopes, centred)
    var_se = np.sqrt(residuals.var(axis=1) / len(centred) + (slopes * risk.var_se) ** 2)

    excess = losses[:, :rank] - var[:, None]
    spread = np.sum(excess**2, axis=1) - excess.sum(axis=1) ** 2 / paths
    return Contributions(var, var + excess.sum(axis=1) / beyond, var_se, np.sqrt(spread) / beyond)


class Standalone:
    """The risk of a position held alone. Each asset's is computed once for each side."""

    def __init__(self, unit_profits: Floats, levels: Sequence[float]) -> None:
        self._unit_profits, self._levels = unit_profits, levels
        self._known: dict[tuple[int, bool], list[Risk]] = {}

    def risks(self, asset: int, amount: float) -> list[Risk]:
        key = asset, amount < 0
        if key not in self._known:
            profit = self._unit_profits[asset].astype(float)
            self._known[key] = sample_risks(-profit if amount < 0 else profit, self._levels)
        size = abs(amount)
        return [Risk(x.level, size * x.var, size * x.es) for x in self._known[key]]
