"""Compiled prior densities, and the map from unbounded coordinates to parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.compute.simd.functions import absolute, exp, exp_or_zero, log, maximum, where
from core.compute.simd.lanes import Lanes, Rows, fill, lane, scratch, set_lane, width

# Codes in the order of `priors.PRIOR_FAMILIES`.
UNIFORM, DISCRETE, NORMAL, LOGNORMAL, GAMMA, INVERSE_GAMMA, EXPONENTIAL, BETA = range(8)
# Columns of `Coordinates.marginals`.
A, B, LOWER, UPPER, LOG_CONSTANT = range(5)
# MAGNIFIED is for a beta that may pass 1: see `magnify`. In the next two, omega's coordinate leans
# on the persistence r: only to straighten the ridge omega ∝ 1 - r for the sampler, or because the
# prior is that of the level omega / (1 - r). CENTRED is for a mu whose prior is that of mu + r,
# where r is what the slopes add to the mean at a given point.
PLAIN, MAGNIFIED, SHEARED, LEVEL, CENTRED = range(5)
LEAST_ROOM = 0.05  # where the shear of a positive omega stops, so that beta may pass 1
_LENS = 0.02  # the distance from 1 within which `magnify` is linear
_LARGEST_EXPONENT = 600.0  # beyond which `exp` of lanes clamps its argument
# Lanes have no erfc. erfc(x) exp(x²) / t is smooth in t = 2 / (2 + x) for all x >= 0, and its
# Chebyshev series of this degree is exact to rounding.
_ERFC_SERIES = np.polynomial.Chebyshev.interpolate(
    lambda t: special.erfcx(2 / t - 2) / t, 26, domain=(0, 1)
).coef


class Coordinates(NamedTuple):
    """D scalars and where they go. Each row of p is a broken stick, a scalar for each break."""

    template: Floats  # (cells,) the fixed values
    kinds: Ints  # (D,)
    marginals: Floats  # (D, 5)
    modes: Ints  # (D,) those that read r come last
    persistence: Floats  # (D, cells) r = persistence[j] @ theta
    log_units: Floats  # (D,) a scalar is multiplied by its unit to the power in a cell of theta
    unit_powers: Ints  # (D,) that cell
    targets: Ints  # (D, K) cells that take the scalar, then -1
    remainders: Ints  # (D, K) for a break: the cells that hold the rest of the stick, then -1


@inline
def log_kernel(kind: int, a: float, b: float, x: Lanes) -> Lanes:
    """A prior's log density, less its constant, at an x inside its bounds."""
    if kind == NORMAL:
        return -0.5 * ((x - a) / b) * ((x - a) / b)
    if kind == EXPONENTIAL:
        return -a * x
    if kind in (UNIFORM, DISCRETE):
        return fill(x, 0.0)
    log_x = log(x)
    if kind == LOGNORMAL:
        return -0.5 * (log_x - a) * (log_x - a) * (1 / (b * b)) - log_x
    if kind == GAMMA:
        return (a - 1) * log_x - b * x
    if kind == INVERSE_GAMMA:
        return -(a + 1) * log_x - b / x
    return (a - 1) * log_x + (b - 1) * log(1.0 - x)


@inline
def _normal_tail(z: Lanes) -> Lanes:
    """P(Z > |z|) for a standard normal, by Clenshaw's recurrence."""
    t = 2.0 / (2.0 + absolute(z) * math.sqrt(0.5))
    twice, last, before = 4.0 * t - 2.0, fill(z, 0.0), fill(z, 0.0)
    for n in range(len(_ERFC_SERIES) - 1, 0, -1):
        last, before = twice * last + (_ERFC_SERIES[n] - before), last
    return 0.5 * t * exp_or_zero(-0.5 * z * z) * (0.5 * twice * last + (_ERFC_SERIES[0] - before))


@inline
def _bounded(z: Lanes, lower: float, upper: float) -> tuple[Lanes, Lanes]:
    """A value in (lower, upper), and the log of its derivative."""
    if upper == np.inf and lower == -np.inf:
        return z, fill(z, 0.0)
    if upper == np.inf or lower == -np.inf:
        gap = where(absolute(z) < _LARGEST_EXPONENT, exp(z), np.nan)
        return lower + gap if upper == np.inf else upper - gap, z
    # The normal cdf, so that a density that is positive at a bound has a normal tail in z.
    gap = (upper - lower) * _normal_tail(z)
    slope = math.log((upper - lower) / math.sqrt(2 * math.pi)) - 0.5 * z * z
    return where(z > 0.0, upper - gap, lower + gap), slope


def magnify(beta: Floats) -> Floats:
    """About -log(1 - beta) below 1, and mirrored above. A persistent mode is so thin in beta or its
    log that the search would pass it by."""
    return np.arcsinh((beta - 1) / _LENS)


@inline
def _value(c: Coordinates, j: int, z: Lanes) -> tuple[Lanes, Lanes]:
    """Scalar j at its unbounded position, and the log of its derivative."""
    lower, upper = c.marginals[j, LOWER], c.marginals[j, UPPER]
    if c.modes[j] == MAGNIFIED:
        lower, upper = math.asinh((lower - 1) / _LENS), math.asinh((upper - 1) / _LENS)
    x, log_slope = _bounded(z, lower, upper)
    if c.modes[j] != MAGNIFIED:
        return x, log_slope
    rising = where(x < _LARGEST_EXPONENT, exp(x), np.nan)  # the inverse of `magnify` is a sinh
    falling = 1.0 / rising
    return 1.0 + _LENS / 2 * (rising - falling), log_slope + log(_LENS / 2 * (rising + falling))


@inline
def _place(c: Coordinates, j: int, z: Lanes, cells: Rows, scalars: Rows) -> Lanes:
    """Write scalar j and the cells that it sets, from its coordinate. Returns its log density."""
    lower, upper, mode = c.marginals[j, LOWER], c.marginals[j, UPPER], c.modes[j]
    r, log_shear = fill(z, 0.0), fill(z, 0.0)
    for cell in range(len(c.template) if mode >= SHEARED else 0):
        r += c.persistence[j, cell] * cells[cell]
    room = fill(z, 1.0) if mode == CENTRED else 1.0 - r
    if mode == SHEARED and lower == -np.inf:
        z, log_shear = z * room, log(room)
    elif mode == SHEARED:
        room = maximum(LEAST_ROOM, room)
        z += log(room)
    x, log_slope = _value(c, j, z)
    density = log_kernel(c.kinds[j], c.marginals[j, A], c.marginals[j, B], x)
    density += c.marginals[j, LOG_CONSTANT] + log_slope + log_shear
    density = where(x > lower, where(x < upper, density, -np.inf), -np.inf)
    scalars[j] = x
    if c.kinds[j] == DISCRETE:
        for n in range(width(scalars)):
            set_lane(scalars, j, n, np.floor(lane(x, n)))
        x, scalars[j] = scalars[j], x
    if mode == LEVEL:
        x *= room
    if c.log_units[j]:
        x *= exp(c.log_units[j] * cells[c.unit_powers[j]])
    if mode == CENTRED:
        x -= r
    for n in range(c.targets.shape[1]):
        target, rest = c.targets[j, n], c.remainders[j, n]
        if rest >= 0:
            cells[rest] = cells[target] * (1.0 - x)
            cells[target] *= x
        elif target >= 0:
            cells[target] = x
    return where(room > 0.0, density, -np.inf)


@kernel
def decode(c: Coordinates, z: Floats, theta: Floats, values: Floats, log_prior: Floats) -> None:
    """Fill theta (B, cells), the scalars (B, D) and the log prior density of z (B, D)."""
    size = z.shape[1]
    cells, scalars = scratch(z, len(c.template)), scratch(z, size + 1)
    for start in range(0, len(z), width(cells)):
        used = min(width(cells), len(z) - start)
        for cell in range(len(c.template)):
            cells[cell] = c.template[cell]
        for n in range(width(cells)):  # spare lanes repeat the last point
            for j in range(size):
                set_lane(scalars, j, n, z[start + min(n, used - 1), j])
        scalars[size] = 0.0
        for j in range(size):
            scalars[size] += _place(c, j, scalars[j], cells, scalars)
        total = where(scalars[size] < np.inf, scalars[size], -np.inf)
        for n in range(used):
            log_prior[start + n] = lane(total, n)
            for j in range(size):
                values[start + n, j] = lane(scalars[j], n)
            for cell in range(len(c.template)):
                theta[start + n, cell] = lane(cells[cell], n)
