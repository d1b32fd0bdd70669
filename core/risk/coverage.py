"""Whether VaR and ES forecasts held. A hit is a loss beyond the VaR, and `tail` is 1 - level."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Bools, Floats
from core.diagnostics.significance import Significance, chi_square
from core.risk.dynamic_quantile import dynamic_quantile
from core.risk.side import Side

_GREEN_BELOW, _RED_FROM = 0.95, 0.9999


@dataclass(frozen=True)
class Christoffersen:
    """The test of conditional coverage, and the part of it that tests independence."""

    statistic: float
    p_value: float
    independence: Significance


@dataclass(frozen=True)
class Coverage:
    level: float
    observations: int
    hits: int
    expected_hits: float
    kupiec: Significance
    christoffersen: Christoffersen | None
    dynamic_quantile: Significance | None
    es_test: Significance | None
    traffic_light: str
    quantile_loss: float
    fz_loss: float | None


def assess(
    level: float, returns: Floats, var: Floats, es: Floats, pit: Floats, side: Side = "long"
) -> Coverage:
    """VaR and ES are positive losses of this side, and `pit` is P(return < the observed one).

    A "day" may be a period of several, if none overlap. There is at least one, and every value is
    finite.
    """
    if side == "short":
        returns, pit = -returns, 1 - pit
    tail, hits = 1 - level, -returns > var
    days, count = len(hits), int(hits.sum())
    return Coverage(
        level=level,
        observations=days,
        hits=count,
        expected_hits=round(days * tail, 9),
        kupiec=kupiec(count, days, tail),
        christoffersen=christoffersen(hits, tail),
        dynamic_quantile=dynamic_quantile(hits, var, tail),
        es_test=du_escanciano(pit, tail) if count else None,
        traffic_light=traffic_light(count, days, tail),
        quantile_loss=float(np.mean((tail - hits) * (returns + var))),
        fz_loss=fz_loss(returns, var, es, tail),
    )


def kupiec(count: int, days: int, tail: float) -> Significance:
    """The likelihood ratio of the observed rate of hits against the nominal one (Kupiec, 1995)."""
    nominal = count * math.log(tail) + (days - count) * math.log1p(-tail)
    return chi_square(2 * (_best_fit(count, days) - nominal), 1)


def christoffersen(hits: Bools, tail: float) -> Christoffersen | None:
    """Independent hits against a Markov chain, then with Kupiec's added (Christoffersen, 1998)."""
    before, after = hits[:-1], hits[1:]
    if not before.any() or before.all():
        return None
    chain = sum(_best_fit(int(days.sum()), len(days)) for days in (after[before], after[~before]))
    independence = chi_square(2 * (chain - _best_fit(int(after.sum()), len(after))), 1)
    both = chi_square(
        independence.statistic + kupiec(int(hits.sum()), len(hits), tail).statistic, 2
    )
    return Christoffersen(both.statistic, both.p_value, independence)


def du_escanciano(pit: Floats, tail: float) -> Significance:
    """Their unconditional test of ES (2017): H = (tail - pit)⁺ / tail has the mean tail / 2.

    The statistic is standard normal, and positive where the forecasts were too low.
    """
    depth = np.maximum(tail - pit, 0.0) / tail
    statistic = (depth.mean() - tail / 2) * math.sqrt(len(pit) / (tail * (1 / 3 - tail / 4)))
    return Significance(float(statistic), float(2 * special.ndtr(-abs(statistic))))


def traffic_light(count: int, days: int, tail: float) -> str:
    """The Basel zone, by the binomial chance of so many hits or fewer. None is always green."""
    chance = special.bdtr(count, days, tail)
    if count == 0 or chance < _GREEN_BELOW:
        return "green"
    return "yellow" if chance < _RED_FROM else "red"


def fz_loss(returns: Floats, var: Floats, es: Floats, tail: float) -> float | None:
    """The FZ0 loss of Patton, Ziegel and Chen (2019), which needs an ES above zero."""
    if (es <= 0).any():
        return None
    excess = np.maximum(-returns - var, 0.0)
    return float(np.mean((excess / tail + var) / es + np.log(es) - 1))


def _best_fit(count: int, days: int) -> float:
    """The binomial log likelihood at its own best rate."""
    return float(special.xlogy([count, days - count], [count / days, 1 - count / days]).sum())
