"""Compiled prior densities, and the map from unbounded coordinates to parameters."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel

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
def log_kernel(kind: int, a: float, b: float, x: float) -> float:
    """A prior's log density, less its constant, at an x inside its bounds."""
    if kind == NORMAL:
        return -0.5 * ((x - a) / b) ** 2
    if kind == LOGNORMAL:
        return -0.5 * ((math.log(x) - a) / b) ** 2 - math.log(x)
    if kind == GAMMA:
        return (a - 1) * math.log(x) - b * x
    if kind == INVERSE_GAMMA:
        return -(a + 1) * math.log(x) - b / x
    if kind == EXPONENTIAL:
        return -a * x
    if kind == BETA:
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
    return 0.0


@inline
def _bounded(z: float, lower: float, upper: float) -> tuple[float, float]:
    """A value in (lower, upper), and the log of its derivative."""
    if upper == np.inf:
        return (z, 0.0) if lower == -np.inf else (lower + math.exp(z), z)
    if lower == -np.inf:
        return upper - math.exp(z), z
    # The normal cdf, so that a density that is positive at a bound has a normal tail in z.
    gap = (upper - lower) * math.erfc(abs(z) * math.sqrt(0.5)) / 2
    slope = math.log((upper - lower) / math.sqrt(2 * math.pi)) - z * z / 2
    return upper - gap if z > 0 else lower + gap, slope


def magnify(beta: Floats) -> Floats:
    """About -log(1 - beta) below 1, and mirrored above. A persistent mode is so thin in beta or its
    log that the search would pass it by."""
    return np.arcsinh((beta - 1) / _LENS)


@inline
def _magnified(z: float, lower: float, upper: float) -> tuple[float, float]:
    """As `_bounded`, through the inverse of `magnify`."""
    v, log_slope = _bounded(z, math.asinh((lower - 1) / _LENS), math.asinh((upper - 1) / _LENS))
    return 1 + _LENS * math.sinh(v), log_slope + math.log(_LENS * math.cosh(v))


@kernel
def decode(c: Coordinates, z: Floats, theta: Floats, values: Floats, log_prior: Floats) -> None:
    """Fill theta (B, cells), the scalars (B, D) and the log prior density of z (B, D)."""
    for b in range(len(z)):
        for cell in range(len(c.template)):
            theta[b, cell] = c.template[cell]
        total = 0.0
        for j in range(z.shape[1]):
            lower, upper, room, offset = c.marginals[j, LOWER], c.marginals[j, UPPER], 1.0, 0.0
            if c.modes[j] == CENTRED:
                for cell in range(len(c.template)):
                    offset += c.persistence[j, cell] * theta[b, cell]
            elif c.modes[j] >= SHEARED:
                for cell in range(len(c.template)):
                    room -= c.persistence[j, cell] * theta[b, cell]
            position, log_shear = z[b, j], 0.0
            if c.modes[j] == SHEARED and lower == -np.inf:
                position, log_shear = position * room, math.log(room)
            elif c.modes[j] == SHEARED:
                room = max(room, LEAST_ROOM)
                position += math.log(room)
            if c.modes[j] == MAGNIFIED:
                x, log_slope = _magnified(position, lower, upper)
            else:
                x, log_slope = _bounded(position, lower, upper)
            total += log_kernel(c.kinds[j], c.marginals[j, A], c.marginals[j, B], x)
            total += c.marginals[j, LOG_CONSTANT] + log_slope + log_shear
            if not (lower < x < upper and room > 0):
                total = -np.inf
            values[b, j] = x
            if c.kinds[j] == DISCRETE:
                x = np.floor(x)
            if c.modes[j] == LEVEL:
                x *= room
            if c.log_units[j]:
                x *= math.exp(c.log_units[j] * theta[b, c.unit_powers[j]])
            x -= offset
            for n in range(c.targets.shape[1]):
                target, rest = c.targets[j, n], c.remainders[j, n]
                if rest >= 0:
                    theta[b, rest] = theta[b, target] * (1 - x)
                    theta[b, target] *= x
                elif target >= 0:
                    theta[b, target] = x
        log_prior[b] = total if total < np.inf else -np.inf
