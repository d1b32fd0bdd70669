"""VaR and ES of simulated returns, with their standard errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats, Ints

_REACH = 2.0  # how many binomial sds on each side of a quantile measure the density there
_PROBE = 32


@dataclass(frozen=True)
class Risk:
    """Positive losses. NaN stands for a figure that the paths cannot give."""

    level: float
    var: float
    es: float
    var_se: float = 0.0
    es_se: float = 0.0


def sample_risks(returns: Floats, levels: Sequence[float]) -> list[Risk]:
    """A return that overflowed counts as the worst of losses, so it never lowers a VaR."""
    count = len(returns)
    returns = np.where(np.isfinite(returns), returns, -np.inf)
    most = count * (1 - min(levels))
    kept = min(math.ceil(most + _REACH * math.sqrt(most)) + 1, count - 1)
    worst = -_lowest(returns, kept + 1)
    with np.errstate(all="ignore"):
        return [_risk(worst, count, level) for level in levels]


def with_posterior_error(risk: Risk, returns: Floats, vector: Ints, ess: float) -> Risk:
    """Add the error of a posterior sample with this effective size to that of the simulation.

    Path n followed draw vector[n]. A draw's mean influence varies as much as two of its paths
    covary, and dividing that variance by `ess` gives the squared error.
    """
    paths = np.bincount(vector)
    pairs = float(paths @ (paths - 1.0))
    beyond = np.flatnonzero(returns < -risk.var)
    if len(paths) == 1 or not pairs or not beyond.size or math.isnan(risk.es_se + risk.var_se):
        return risk

    def inflation(influence: Floats) -> float:
        mean, square = influence.sum() / len(returns), influence @ influence / len(returns)
        sums = np.bincount(vector[beyond], influence)
        between = (sums @ sums - influence @ influence) / pairs - mean**2
        return math.sqrt(1 + max(between, 0.0) / (square - mean**2) * len(returns) / ess)

    return replace(
        risk,
        var_se=risk.var_se * inflation(np.ones(len(beyond))),
        es_se=risk.es_se * inflation(-risk.var - returns[beyond]),
    )


def _lowest(values: Floats, count: int) -> Floats:
    """Rising. A small share of the values gives a bound that spares sorting most of the rest."""
    probe = values[: len(values) // _PROBE + 1]
    rank = min(3 * count // (2 * _PROBE) + 16, len(probe) - 1)
    low = values[values <= np.partition(probe, rank)[rank]]
    return np.sort(low if len(low) >= count else values)[:count]


def _risk(worst: Floats, count: int, level: float) -> Risk:
    """`worst` are the largest of `count` losses, falling."""
    beyond = count * (1 - level)
    if beyond < 1:
        return Risk(level, math.nan, math.nan, math.nan, math.nan)
    spread = math.sqrt(beyond * level)
    rank, reach = int(beyond + 1e-6), math.ceil(_REACH * spread)
    above, below = max(rank - reach, 0), min(rank + reach, len(worst) - 1)
    var = worst[rank]
    var_se = (worst[above] - worst[below]) / (below - above) * spread
    excess = worst[:rank] - var
    es_se = np.sqrt(excess @ excess - excess.sum() ** 2 / count) / beyond
    figures = var, var + excess.sum() / beyond, var_se, es_se
    return Risk(level, *(float(x) if np.isfinite(x) else math.nan for x in figures))
