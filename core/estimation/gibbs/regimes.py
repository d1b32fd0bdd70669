"""The single-move draw of each day's regime (Bauwens et al., equation 9)."""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.estimation.gibbs.path import (
    LEVEL,
    SQUARE,
    Equations,
    Regimes,
    follow,
    log_constants,
    log_likelihood,
    log_tail,
)
from core.estimation.gibbs.prior import initial_probabilities


@inline
def pick(log_weights: Floats, uniform: float) -> int:
    """An index drawn in proportion to exp(log_weights), which it overwrites."""
    top, total = -np.inf, 0.0
    for n in range(len(log_weights)):
        top = max(top, log_weights[n])
    for n in range(len(log_weights)):
        total += math.exp(log_weights[n] - top)
        log_weights[n] = total
    chosen = 0
    while chosen < len(log_weights) - 1 and log_weights[chosen] <= uniform * total:
        chosen += 1
    return chosen


@kernel
def draw_regimes(
    eq: Equations,
    theta: Floats,
    regimes: Regimes,
    histories: Floats,
    remaining: Floats,
    day: int,
    budget: int,
    rng: Generator,
) -> tuple[int, int]:
    """Redraw from `day` on, until `budget` days were followed. Returns the next day and that count.

    histories[k] (K + 1 of them) is for trying regime k, and the last is the path's own.
    remaining[t] is the log density of days t onward. Both carry over to the call that goes on.
    """
    size, days, work = theta.shape[1], len(regimes), 0
    constants, initial, known = (
        log_constants(eq, theta),
        initial_probabilities(eq, theta),
        histories[size],
    )
    log_p = np.empty((size + 1, size))  # the last row is for the first day
    for i in range(size + 1):
        for j in range(size):
            log_p[i, j] = math.log(theta[eq.p + i, j] if i < size else initial[j])
    if day == 0:
        log_likelihood(eq, theta, regimes, known)
        _sum_backwards(eq, theta, constants, regimes, known, remaining, day, days)
    log_weights, stops = np.empty(size), np.empty(size, np.int64)
    while day < days and work < budget:
        current = regimes[day]
        for k in range(size):
            log_weights[k] = log_p[regimes[day - 1] if day else size, k]
            if day + 1 < days:
                log_weights[k] += log_p[k, regimes[day + 1]]
            if k != current and log_weights[k] > -np.inf:
                history = histories[k]
                _copy(known, history, day, day + eq.lags)
                regimes[day] = k
                ahead, stop = follow(
                    eq, theta, constants, regimes, day, history, known, eq.agreement
                )
                log_weights[k] += ahead - (remaining[day] - remaining[stop])
                stops[k] = stop
                work += stop - day
        regimes[day] = chosen = pick(log_weights, rng.random())
        if chosen != current:
            _copy(histories[chosen], known, eq.lags + day, eq.lags + stops[chosen])
            _sum_backwards(eq, theta, constants, regimes, known, remaining, day, stops[chosen])
        day += 1
    return day, work


@inline
def _copy(source: Floats, target: Floats, start: int, stop: int) -> None:
    for row in range(3):
        for n in range(start, stop):
            target[row, n] = source[row, n]


@inline
def _sum_backwards(
    eq: Equations,
    theta: Floats,
    constants: Floats,
    regimes: Regimes,
    history: Floats,
    remaining: Floats,
    start: int,
    stop: int,
) -> None:
    for t in range(stop - 1, start - 1, -1):
        k, h = regimes[t], history[LEVEL, eq.lags + t]
        tail = log_tail(theta[eq.nu, k], history[SQUARE, eq.lags + t] / h)
        remaining[t] = remaining[t + 1] + constants[k] - math.log(h) / 2 + tail
