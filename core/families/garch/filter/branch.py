"""One regime's step from one set of lags, for vector and scalar kernels alike.

A set of lags is one row of numbers: the levels v (garch of them), the first shock terms (arch), the
second (arch, if the recursion is asymmetric) and the residuals (ma), each newest first. A regime's
coefficients are: mu, phi, b, omega, c, one for each lag, 1/√g, E|u|, and its law's constants.
After the K regimes come p and the slopes d, by rows.
"""

from typing import NamedTuple

import numpy as np

from core.compute.jit import inline
from core.compute.simd.functions import exp, exp_or_zero, maximum, where
from core.compute.simd.lanes import Lanes, Rows, fill, skip
from core.distributions.density import log_density
from core.families.garch.recursions import egarch
from core.families.garch.recursions.step import level_of, precision_of, shocks_of

# What a filter does with the lags. From DUEKER on, a branch is a pair of a component and a regime.
HAAS, KLAASSEN, SIMPLIFIED_KLAASSEN, GRAY, DUEKER, KIM, ACTUAL_PATH = range(7)
SKEWED = 8  # added to a law's code


class Shape(NamedTuple):
    """The sizes that a kernel needs. A component is a group (the last few regimes) and a node."""

    rule: int
    regimes: int
    histories: int
    nodes: int
    ar: int
    ma: int
    arch: int
    garch: int
    asymmetric: int
    mean_regressors: int
    variance_regressors: int
    transition_regressors: int
    initial: int  # whether x ends in a column that marks the first day, when the regime stays put
    recursions: int  # four bits for each regime
    laws: int  # likewise
    level_alone: int  # whether paths into a regime differ in nothing but the last level
    lags: int  # how many numbers a component carries
    omega_at: int  # offsets into a regime's coefficients
    lags_at: int
    extras_at: int
    stride: int


@inline
def code_of(packed: int, regime: int) -> int:
    return (packed >> (4 * regime)) & 15


@inline
def intercepts(s: Shape, own: Rows, past: Rows, x: Rows) -> tuple[Lanes, Lanes]:
    """The parts of a regime's mean and level that no hidden state affects."""
    mean, level = own[0], own[s.omega_at]
    for i in range(s.ar):
        mean += own[1 + i] * past[i]
    for i in range(s.mean_regressors):
        mean += own[1 + s.ar + i] * x[i]
    for i in range(s.variance_regressors):
        level += own[s.omega_at + 1 + i] * x[s.mean_regressors + i]
    return mean, level


@inline
def moments(
    s: Shape, k: int, own: Rows, lags: Rows, mean: Lanes, level: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean, the level and 1/sd of y, from the regime's drives and a set of lags."""
    variance_lags = s.garch + s.arch * (1 + s.asymmetric)
    for j in range(variance_lags):
        level += own[s.lags_at + j] * lags[j]
    for j in range(variance_lags, variance_lags + s.ma):
        mean += own[s.lags_at + j] * lags[j]
    inverse_sd = precision_of(code_of(s.recursions, k), level) * own[s.extras_at]
    if s.variance_regressors:  # they can take a level below zero, where there is no density
        inverse_sd = where(inverse_sd > 0.0, inverse_sd, fill(inverse_sd, np.nan))
    return mean, level, inverse_sd


@inline
def log_standard_density(s: Shape, k: int, own: Rows, u: Lanes) -> Lanes:
    law = code_of(s.laws, k)
    return log_density(law & (SKEWED - 1), law >= SKEWED, skip(own, s.extras_at + 2), u)


@inline
def relative_density(s: Shape, k: int, log_ratio: Lanes) -> Lanes:
    """An egarch variance can run to zero, and its huge 1/sd would then cancel the floor of exp."""
    return exp_or_zero(log_ratio) if code_of(s.recursions, k) == egarch.CODE else exp(log_ratio)


@inline
def level_from(s: Shape, k: int, own: Rows, sd: Lanes) -> Lanes:
    """The level at which the regime's y has this sd."""
    return level_of(code_of(s.recursions, k), own[s.extras_at] * sd)


@inline
def _shift(target: Rows, source: Rows, start: int, count: int, newest: Lanes) -> None:
    for j in range(start + count - 1, start, -1):
        target[j] = source[j - 1]
    if count:
        target[start] = newest


@inline
def push(
    s: Shape,
    k: int,
    own: Rows,
    target: Rows,
    source: Rows,
    level: Lanes,
    e: Lanes,
    inverse_sd: Lanes,
) -> None:
    """Write the lags that follow `source` after a day with this level and residual."""
    scale = own[s.extras_at]
    first, second = shocks_of(
        code_of(s.recursions, k), e * scale, e * inverse_sd, own[s.extras_at + 1]
    )
    _shift(target, source, 0, s.garch, level)
    _shift(target, source, s.garch, s.arch, first)
    _shift(target, source, s.garch + s.arch, s.arch * s.asymmetric, second)
    _shift(target, source, s.garch + s.arch * (1 + s.asymmetric), s.ma, e)


@inline
def remember(s: Shape, past: Rows, y: Lanes) -> None:
    _shift(past, past, 0, s.ar, y)


@inline
def todays_transitions(s: Shape, coefficients: Rows, x: Rows, matrix: Rows) -> None:
    """Row i is proportional to p[i,j] exp(Σ d_x[i,j] x)."""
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
