"""The data and the parameter vectors as the kernels read them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints
from core.compute.jit import inline
from core.distributions.density import CONSTANTS, density_code
from core.model.chain import first_probabilities, transitions_at
from core.model.data import Data
from core.model.layout import Layout
from core.model.spec import Model

# A kernel works in single or in double precision, whichever its arrays have.
Reals = NDArray[np.floating]
RealType = type[np.floating]

_MOST_SHARPNESS = 10.0  # that of a GED at the default prior's bound; it caps the cost of a grid


class Days(NamedTuple):
    """The series. The mean of day t in regime k is design[t] @ coefficients[b, :, k]."""

    returns: Floats  # (T,)
    design: Floats  # (T, M): the constant, the lagged returns, the mean's regressors
    switches: Floats  # (T, X): the transitions' regressors
    stay_first: bool  # whether s[1] = s[0], as with `transitions.initial`

    @classmethod
    def of(cls, model: Model, data: Data) -> "Days":
        days = len(data)
        past = np.r_[np.full(model.ar, model.presample_mean or 0.0), data.returns]
        lags = [past[model.ar - lag :][:days] for lag in range(1, model.ar + 1)]
        design = [np.ones((days, int(model.constant))), *lags, data.columns(model.mean_regressors)]
        return cls(
            np.array(data.returns, dtype=float),
            np.array(np.column_stack(design), order="C"),
            data.columns(model.transition_regressors),
            model.initial is not None,
        )

    def until(self, stop: int) -> "Days":
        """The first `stop` days."""
        return Days(self.returns[:stop], self.design[:stop], self.switches[:stop], self.stay_first)


class Vectors(NamedTuple):
    """B parameter vectors, less the parameters of u."""

    coefficients: Floats  # (B, M, K), of `Days.design`
    omega: Floats  # (B, K)
    rho: Floats  # (B, K)
    sigma: Floats  # (B, K)
    leverage: Floats  # (B, K), zero in a model without it
    p: Floats  # (B, K, K)
    slopes: Floats  # (B, X K, K), of `Days.switches`
    start: Floats  # (B, K): P(s[0] = k)

    @classmethod
    def of(cls, layout: Layout, theta: Floats, days: Days) -> "Vectors":
        p, slopes = layout.group(theta, "p"), layout.group(theta, "d")
        parts = (
            np.concatenate([layout.group(theta, group) for group in ("mu", "phi", "b")], axis=1),
            *(layout.single(theta, group) for group in ("omega", "rho", "sigma", "leverage")),
            p,
            slopes,
            first_probabilities(layout.model.initial, transitions_at(p, slopes, days.switches[0])),
        )
        return cls(*(np.array(part, dtype=float, order="C") for part in parts))

    def long_run(self) -> tuple[Floats, Floats]:
        """The mean and the sd of h, were each regime to last for ever: (B, K) each."""
        return self.omega / (1 - self.rho), self.sigma / np.sqrt(1 - self.rho**2)

    def conditional_sigma(self) -> Floats:
        """(B, K): the sd of h[t] given h[t-1] and u[t-1], sigma √(1 - leverage²)."""
        return self.sigma * np.sqrt(1 - self.leverage**2)


class Innovations(NamedTuple):
    """The distribution of u in each regime of B vectors."""

    codes: Ints  # (K,), for `log_density`
    constants: Floats  # (B, K, CONSTANTS), likewise
    moment_limits: Floats  # (B, K): E|u|^n is finite for n below this
    sharpness: Floats  # (B,): how many times faster than a normal's a return's density falls in h

    @classmethod
    def of(cls, layout: Layout, theta: Floats) -> "Innovations":
        names = layout.model.distributions
        constants = np.empty((len(theta), len(names), CONSTANTS))
        limits, sharpness = np.empty((len(theta), len(names))), np.ones(len(theta))
        for k in range(len(names)):
            distribution = layout.distribution(theta, k)
            for n, value in enumerate(distribution.constants()):
                constants[:, k, n] = value
            limits[:, k] = distribution.base.moment_limit()
            sharpness = np.clip(distribution.base.sharpness(), sharpness, _MOST_SHARPNESS)
        codes = np.array([density_code(name) for name in names], dtype=np.int64)
        return cls(codes, constants, limits, sharpness)


@inline
def residual(days: Days, vectors: Vectors, b: int, t: int, k: int) -> float:
    """e[t] in regime k of vector b."""
    e = days.returns[t]
    for m in range(days.design.shape[1]):
        e -= days.design[t, m] * vectors.coefficients[b, m, k]
    return float(e)


@inline
def write_transitions(days: Days, vectors: Vectors, b: int, t: int, matrix: Floats) -> None:
    """Fill the matrix (K, K) that leads into day t: row i ∝ p[i,j] exp(Σ d_x[i,j] x[t])."""
    regimes = len(matrix)
    for i in range(regimes):
        peak = -math.inf
        for j in range(regimes):
            exponent = 0.0
            for x in range(days.switches.shape[1]):
                exponent += vectors.slopes[b, x * regimes + i, j] * days.switches[t, x]
            matrix[i, j] = exponent if vectors.p[b, i, j] > 0 else -math.inf
            peak = max(peak, matrix[i, j])
        total = 0.0
        for j in range(regimes):
            matrix[i, j] = vectors.p[b, i, j] * math.exp(matrix[i, j] - peak)
            total += matrix[i, j]
        for j in range(regimes):
            matrix[i, j] /= total
            if t == 0 and days.stay_first:
                matrix[i, j] = i == j
