"""The likelihood of the returns given one path of regimes. No filter is involved.

With the coefficients of day t's regime, and u normal or t with unit variance,

    y[t] = mu + Σ phi y[t-i] + Σ psi e[t-j] + Σ b x[t] + e[t],    e[t] = sqrt(g h[t]) u[t],
    h[t] = omega + Σ alpha (e²/g)[t-i] + Σ beta h[t-j] + Σ c x[t].
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.model.data import Data
from core.model.family import Family

Regimes = NDArray[np.int8]

# The rows of a history (3, lags + T): e, e²/g and h, after their pre-sample values.
RESIDUAL, SQUARE, LEVEL = range(3)
# A change of regime is followed until h agrees with what it was to this share.
AGREEMENT = 1e-6


class Equations(NamedTuple):
    """The data, and the rows of a padded theta: one with a row of zeros and one of ones added.

    A term that the model lacks points at one of the two. nu is 0 in a normal regime.
    """

    returns: Floats
    design: Floats  # (T, rows): what the coefficient in a row multiplies, if that is observed
    mean_rows: Ints  # phi and b
    variance_rows: Ints  # c
    mu: int
    phi: int
    psi: int
    omega: int
    alpha: int
    beta: int
    g: int
    nu: int
    p: int
    ar: int
    ma: int
    arch: int
    garch: int
    lags: int
    agreement: float


def equations_of(family: Family, data: Data) -> Equations:
    """The model and the data as the kernels read them."""
    layout, model = family.layout, family.model
    zeros, ones = layout.shape[0], layout.shape[0] + 1
    rows = {group: np.arange(zeros)[layout.rows(group)] for group in ("phi", "b", "c")}
    design = np.zeros((len(data), layout.rows("p").start))
    padded = np.append([model.presample_mean] * model.ar, data.returns)
    for lag, row in enumerate(rows["phi"], start=1):
        design[:, row] = padded[model.ar - lag : -lag]
    design[:, rows["b"]] = data.columns(model.mean_regressors)
    design[:, rows["c"]] = data.columns(model.variance_regressors)
    design[:, layout.rows("mu")] = design[:, layout.rows("omega")] = 1.0
    first = {
        group: layout.rows(group).start if layout.rows(group).stop else [zeros, ones][group == "g"]
        for group in ("mu", "phi", "psi", "omega", "alpha", "beta", "g", "nu", "p")
    }
    return Equations(
        returns=np.array(data.returns, dtype=float),
        design=design,
        mean_rows=np.append(rows["phi"], rows["b"]),
        variance_rows=rows["c"],
        ar=model.ar,
        ma=model.ma,
        arch=model.arch,
        garch=model.garch,
        lags=max(model.ma, model.arch, model.garch, 1),
        agreement=AGREEMENT,
        **first,
    )


def pad(theta: Floats) -> Floats:
    """theta (rows, K) with a row of zeros and a row of ones below it."""
    return np.vstack([theta, np.zeros(theta.shape[1]), np.ones(theta.shape[1])])


def empty_history(family: Family, eq: Equations) -> Floats:
    """A history (3, lags + T) that holds only the pre-sample values."""
    history = np.zeros((3, eq.lags + len(eq.returns)))
    history[[SQUARE, LEVEL], : eq.lags] = family.model.presample_variance
    return history


@kernel
def log_constants(eq: Equations, theta: Floats) -> Floats:
    """For each regime, the log density of e = 0 where h = 1."""
    constants = np.empty(theta.shape[1])
    for k in range(len(constants)):
        nu = theta[eq.nu, k]
        width, constants[k] = 2.0, 0.0
        if nu > 0:
            width, constants[k] = nu - 2, math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)
        constants[k] -= math.log(math.pi * width * theta[eq.g, k]) / 2
    return constants


@inline
def log_tail(nu: float, square: float) -> float:
    """The log density of a u with this square, less that of u = 0."""
    return -(nu + 1) / 2 * math.log1p(square / (nu - 2)) if nu > 0 else -square / 2


@kernel
def follow(
    eq: Equations,
    theta: Floats,
    constants: Floats,
    regimes: Regimes,
    start: int,
    history: Floats,
    known: Floats,
    agreement: float,
) -> tuple[float, int]:
    """Write the history from day `start`, until all its lags agree with `known`, or to the end.

    Returns their log density and the day after them. A negative `agreement` is never met.
    """
    y, lags, days = eq.returns, eq.lags, len(eq.returns)
    general = lags > 1 or len(eq.mean_rows) + len(eq.variance_rows) > 0
    t, agreed, total = start, 0, 0.0
    before = lags + t - 1
    e, square, h = history[RESIDUAL, before], history[SQUARE, before], history[LEVEL, before]
    # Products stand in for sums of logs, and are cashed in before they leave the range of a float.
    levels = 1.0
    while t < days and agreed < lags:
        k, first = regimes[t], t
        mu, psi, nu = theta[eq.mu, k], theta[eq.psi, k], theta[eq.nu, k]
        omega, alpha, beta = theta[eq.omega, k], theta[eq.alpha, k], theta[eq.beta, k]
        shrink, spread = 1 / theta[eq.g, k], 1 / (nu - 2) if nu > 0 else 0.0
        squares, tails = 0.0, 1.0
        while True:
            now = np.uint64(lags + t)  # unsigned, or each index is checked for a minus sign
            rest, floor = y[np.uint64(t)] - mu, omega
            if general:
                more_mean, more_level = _further_terms(eq, theta, history, t, k)
                rest, floor = rest - more_mean, floor + more_level
            h = floor + alpha * square + beta * h
            e = rest - psi * e
            square = e * e * shrink
            history[RESIDUAL, now], history[SQUARE, now], history[LEVEL, now] = e, square, h
            standard = square / h
            squares += standard
            tails *= 1 + standard * spread
            levels *= h
            t += 1
            if agreement >= 0:
                gap = abs(h - known[LEVEL, now]) + abs(square - known[SQUARE, now])
                moved = (e - known[RESIDUAL, now]) ** 2 * shrink
                close = gap <= agreement * h and moved <= agreement * agreement * h
                agreed = agreed + 1 if close else 0
                if agreed == lags:
                    break
            in_range = 1e-100 < levels < 1e100 and tails < 1e100
            if t == days or regimes[np.uint64(t)] != k or not in_range:
                break
        total += (t - first) * constants[k]
        total -= (nu + 1) / 2 * math.log(tails) if nu > 0 else squares / 2
        if not 1e-50 < levels < 1e50:
            total, levels = total - math.log(levels) / 2, 1.0
        if not math.isfinite(total):
            return -np.inf, t
    return total - math.log(levels) / 2, t


@inline
def _further_terms(
    eq: Equations, theta: Floats, history: Floats, t: int, k: int
) -> tuple[float, float]:
    """What regressors, AR terms and lags past the first add to the mean and to h."""
    mean, level, before = 0.0, 0.0, eq.lags + t - 1
    for n in range(len(eq.mean_rows)):
        mean += theta[eq.mean_rows[n], k] * eq.design[t, eq.mean_rows[n]]
    for n in range(len(eq.variance_rows)):
        level += theta[eq.variance_rows[n], k] * eq.design[t, eq.variance_rows[n]]
    for i in range(1, eq.ma):
        mean += theta[eq.psi + i, k] * history[RESIDUAL, before - i]
    for i in range(1, eq.arch):
        level += theta[eq.alpha + i, k] * history[SQUARE, before - i]
    for i in range(1, eq.garch):
        level += theta[eq.beta + i, k] * history[LEVEL, before - i]
    return mean, level


@kernel
def log_likelihood(eq: Equations, theta: Floats, regimes: Regimes, history: Floats) -> float:
    """Equation 8 of Bauwens et al., less the transitions. Writes the whole history."""
    start = 0 * eq.lags  # numba would compile `follow` again for a literal
    return follow(eq, theta, log_constants(eq, theta), regimes, start, history, history, -1.0)[0]
