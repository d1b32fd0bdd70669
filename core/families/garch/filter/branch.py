"""One regime's step from one set of lags, for vector and scalar kernels alike.

`regime` points at the coefficients of regime k, and `offsets.py` has their layout.
"""

import numpy as np

from core.compute.jit import inline
from core.compute.simd.functions import exp, exp_or_zero, maximum, where
from core.compute.simd.lanes import Lanes, Rows, fill, skip
from core.distributions.density import log_density
from core.families.garch.filter.offsets import (
    CODE_BITS,
    DENSITY,
    INVERSE_SCALE,
    LAMBDA,
    RECURSION_A,
    RECURSION_B,
    Shape,
)
from core.families.garch.recursions.compiled import inverse_sd_of, level_of, shocks_of


@inline
def _code_of(packed: int, k: int) -> int:
    return (packed >> (CODE_BITS * k)) & ((1 << CODE_BITS) - 1)


@inline
def is_logarithmic(s: Shape, k: int) -> bool:
    """Whether the level of regime k is log h."""
    return (s.logarithmic >> k) & 1 == 1


@inline
def intercepts(s: Shape, regime: Rows, past: Rows, x: Rows) -> tuple[Lanes, Lanes]:
    """mu + Σ phi y + Σ b x and omega + Σ c x: what no hidden state affects."""
    mean, level = regime[0], regime[s.omega_at]
    for i in range(s.ar):
        mean += regime[1 + i] * past[i]
    for i in range(s.mean_regressors):
        mean += regime[1 + s.ar + i] * x[i]
    for i in range(s.variance_regressors):
        level += regime[s.omega_at + 1 + i] * x[s.mean_regressors + i]
    return mean, level


@inline
def moments(
    s: Shape, k: int, regime: Rows, lags: Rows, mean: Lanes, level: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean, the level and 1/sd of y, from the regime's `intercepts` and a set of lags."""
    variance_lags, extras = s.garch + s.arch * s.shock_terms, skip(regime, s.extras_at)
    for j in range(variance_lags):
        level += regime[s.lags_at + j] * lags[j]
    for j in range(variance_lags, variance_lags + s.ma):
        mean += regime[s.lags_at + j] * lags[j]
    code = _code_of(s.recursions, k)
    inverse_sd = inverse_sd_of(code, level, extras[RECURSION_A], extras[RECURSION_B])
    inverse_sd *= extras[INVERSE_SCALE]
    if s.variance_regressors and not is_logarithmic(s, k):  # they can take a level below zero
        inverse_sd = where(level > 0.0, inverse_sd, fill(level, np.nan))
    if s.in_mean:
        mean += risk_premium(s, extras, 1.0 / inverse_sd)
    return mean, level, inverse_sd


@inline
def risk_premium(s: Shape, extras: Rows, sd: Lanes) -> Lanes:
    """lambda times the sd of y, or times its variance."""
    return extras[LAMBDA] * (sd if s.in_mean == 1 else sd * sd)


@inline
def log_standard_density(s: Shape, k: int, regime: Rows, u: Lanes) -> Lanes:
    """log f(u) under the distribution of regime k."""
    return log_density(_code_of(s.distributions, k), skip(regime, s.extras_at + DENSITY), u)


@inline
def relative_density(s: Shape, k: int, log_ratio: Lanes) -> Lanes:
    """exp(log_ratio). A log variance can run to -inf, and its huge 1/sd would then cancel the
    floor at which the fast exp stops."""
    return exp_or_zero(log_ratio) if is_logarithmic(s, k) else exp(log_ratio)


@inline
def level_from(s: Shape, k: int, extras: Rows, sd: Lanes) -> Lanes:
    """The level at which the regime's y has this sd."""
    scaled = extras[INVERSE_SCALE] * sd
    return level_of(_code_of(s.recursions, k), scaled, extras[RECURSION_A], extras[RECURSION_B])


@inline
def _shift(target: Rows, source: Rows, start: int, count: int, newest: Lanes) -> None:
    for j in range(start + count - 1, start, -1):
        target[j] = source[j - 1]
    if count:
        target[start] = newest


@inline
def push(
    s: Shape, k: int, extras: Rows, target: Rows, source: Rows, level: Lanes, e: Lanes, u: Lanes
) -> None:
    """Write the lags that follow `source` after a day with this level, residual and innovation."""
    code, a, b = _code_of(s.recursions, k), extras[RECURSION_A], extras[RECURSION_B]
    first, second, third = shocks_of(code, e * extras[INVERSE_SCALE], u, level, a, b)
    _shift(target, source, 0, s.garch, level)
    _shift(target, source, s.garch, s.arch, first)
    if s.shock_terms > 1:
        _shift(target, source, s.garch + s.arch, s.arch, second)
    if s.shock_terms > 2:
        _shift(target, source, s.garch + 2 * s.arch, s.arch, third)
    _shift(target, source, s.garch + s.arch * s.shock_terms, s.ma, e)


@inline
def remember(s: Shape, past: Rows, y: Lanes) -> None:
    """Add today's return to those that the AR terms read."""
    _shift(past, past, 0, s.ar, y)


@inline
def todays_transitions(s: Shape, coefficients: Rows, x: Rows, matrix: Rows) -> None:
    """Row i is proportional to p[i,j] exp(Σ d_x[i,j] x); or the identity, on a given first day."""
    size = s.regimes
    p = skip(coefficients, size * s.stride)
    first = s.mean_regressors + s.variance_regressors
    for i in range(size):
        top = fill(p[0], 0.0)
        for j in range(size):
            exponent = fill(p[0], 0.0)
            for n in range(s.transition_regressors):
                exponent += p[((n + 1) * size + i) * size + j] * x[first + n]
            matrix[i * size + j] = exponent
            top = maximum(exponent, top)
        total = fill(p[0], 0.0)
        for j in range(size):
            matrix[i * size + j] = p[i * size + j] * exp(matrix[i * size + j] - top)
            total += matrix[i * size + j]
        for j in range(size):
            matrix[i * size + j] /= total
            if s.initial and x[first + s.transition_regressors] > 0:
                matrix[i * size + j] = 1.0 if i == j else 0.0
