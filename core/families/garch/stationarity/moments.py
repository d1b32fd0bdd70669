"""Higher moments, and the Lyapunov exponent (Bauwens, Preminger and Rombouts, 2007).

Given the regimes, the state x = (1, the levels, the older shocks) follows x[t] = A x[t-1], where A
is affine in the size of u[t-1] on each side of zero. So the expected monomials of degree n in x
follow a linear recursion too, and the moment exists when its spectral radius is below one. For one
variance of order (1, 1), that matrix is the paper's Ω.
"""

import functools
import math
from itertools import combinations_with_replacement

import numpy as np

from core.arrays import Floats, Ints
from core.families.garch.stationarity.process import Process
from core.families.garch.stationarity.second_moment import companion_radius, fixed_point

_LARGEST_SYSTEM = 200  # unknowns; past this an eigenvalue takes longer than a fit can spare


def even_moment(process: Process, order: int) -> tuple[float, Floats | None] | None:
    """The spectral radius, and E[e^order | regime] where it is below one. None if too large."""
    assert process.power is not None
    degree, size = round(order / 2 / process.power), len(process.probabilities)
    # E[|u|^(2 power m); side], by regime, side and m.
    exponents = [round(2 * process.power * m) for m in range(degree + 1)]
    weights = np.array([[[s.moment(n) for n in exponents] for s in two] for two in process.sides])
    if not np.isfinite(weights).all():
        return np.inf, None
    maps = _maps(process)
    width = maps.shape[2]
    count = math.comb(width + degree - 1, degree)
    if size * count > _LARGEST_SYSTEM:
        return None

    level_at = [
        1 + k * process.parallel for k in range(size)
    ]  # where each regime's level stands in x
    powers = _power(maps, degree)
    system = np.empty((size, count, size, count))
    for j in range(size):
        shocks, fold = _fold(width, degree, level_at[j])
        expected = (powers * weights[j][:, None, shocks]).sum(axis=1) @ fold
        system[:, :, j] = process.p[j, :, None, None] * expected

    monomials = _monomials(width, degree)
    # Terms of a lower degree, which hold the constant, have their own and earlier conditions.
    top = [index for monomial, index in monomials.items() if monomial[0] > 0]
    leading = system[:, top][..., top].reshape(1, size * len(top), -1)
    radius = companion_radius(leading)
    if not radius < 1:
        return radius, None
    inner = system[:, 1:, :, 1:].reshape(size * (count - 1), -1)
    joint = fixed_point(inner, (system[:, 1:, :, 0] @ process.probabilities).ravel()).reshape(
        size, -1
    )
    level = (
        joint[:, [monomials[(k,) * degree] - 1 for k in level_at]].diagonal()
        / process.probabilities
    )
    scale = (_unit(process) ** degree) * process.factor ** (order / 2)
    return radius, level * scale * weights[:, :, -1].sum(axis=1)


def lyapunov_exponent(process: Process) -> float:
    """Σ π[i] p[i,k] E log(alpha[k] u² + beta[k]), u of regime i. For one h of order (1, 1)."""
    assert process.power is not None
    slopes = (process.unit_shocks * process.weights.sum(axis=1)).sum(axis=1)
    beta = process.beta.sum(axis=0)
    total = 0.0
    for i, two in enumerate(process.sides):
        reached = process.p[i] > 0
        for slope, side in zip(slopes[:, reached], two, strict=True):
            if (np.maximum(slope, beta[reached]) == 0).any():
                return -np.inf
            growth = np.log(np.outer(side.sizes ** (2 * process.power), slope) + beta[reached])
            total += process.probabilities[i] * (side.masses @ growth @ process.p[i, reached])
    return total / process.power


def _unit(process: Process) -> float:
    """Levels are measured in this, so that their powers stay near one in any unit of returns."""
    return process.omega.max()  # a NumPy float, whose powers overflow to inf and do not raise


def _maps(process: Process) -> Floats:
    """x[t] in terms of (x[t-1], y), where y = |u|^(2 power) times the level that drew u.

    (regimes at t, 2 sides, width, width + 1).
    """
    terms, arch, size = process.weights.shape
    lanes = size if process.parallel else 1
    older = max(arch - 1, 0)
    first_shock = 1 + lanes * max(len(process.beta), 1)
    width = first_shock + terms * older
    units = process.unit_shocks
    maps = np.zeros((size, 2, width, width + 1))
    maps[..., 0, 0] = 1.0
    for row in range(1 + lanes, first_shock):
        maps[..., row, row - lanes] = 1.0
    for term in range(terms):
        start = first_shock + term * older
        for row in range(start, start + older):
            if row == start:
                maps[:, :, row, -1] = units[:, term].max(axis=-1)
            else:
                maps[..., row, row - 1] = 1.0
    for k in range(size):
        lane = k if process.parallel else 0
        equation = maps[slice(None) if process.parallel else slice(k, k + 1), :, 1 + lane]
        equation[..., 0] = process.omega[k] / _unit(process)
        equation[..., 1 + lane + lanes * np.arange(len(process.beta))] = process.beta[:, k]
        for term, slopes in enumerate(process.weights[: terms if arch else 0]):
            start = first_shock + term * older
            equation[..., -1] += slopes[0, k] * units[:, term, k]
            equation[..., start : start + older] = slopes[1:, k]
    return maps


def _power(maps: Floats, degree: int) -> Floats:
    """Each monomial in the outputs, as a polynomial in the inputs."""
    outputs, inputs = maps.shape[-2:]
    power = maps
    for n in range(2, degree + 1):
        rest, last = _factors(outputs, n)
        grown = np.zeros((*maps.shape[:-2], len(rest), len(_monomials(inputs, n))))
        before, factor = power[..., rest, :], maps[..., last, :]
        for variable, columns in enumerate(_products(inputs, n)):
            grown[..., columns] += before * factor[..., variable, None]
        power = grown
    return power


@functools.cache
def _monomials(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    ordered = combinations_with_replacement(range(variables), degree)
    return {monomial: index for index, monomial in enumerate(ordered)}


@functools.cache
def _factors(variables: int, degree: int) -> tuple[Ints, Ints]:
    """Each monomial as one of the degree below, and a last variable."""
    lower, monomials = _monomials(variables, degree - 1), _monomials(variables, degree)
    return np.array([lower[m[:-1]] for m in monomials]), np.array([m[-1] for m in monomials])


@functools.cache
def _products(variables: int, degree: int) -> Ints:
    """[v, m]: the monomial that is variable v times monomial m of the degree below."""
    lower, monomials = _monomials(variables, degree - 1), _monomials(variables, degree)
    return np.array([[monomials[tuple(sorted((*m, v)))] for m in lower] for v in range(variables)])


@functools.cache
def _fold(width: int, degree: int, level: int) -> tuple[Ints, Floats]:
    """For the monomials in (x, y): the power of y, and the monomial in x with y as that level."""
    wide, narrow = _monomials(width + 1, degree), _monomials(width, degree)
    targets = [narrow[tuple(sorted(level if v == width else v for v in m))] for m in wide]
    return np.array([m.count(width) for m in wide]), np.eye(len(narrow))[targets]
