"""The hidden Markov chain. Rows of a transition matrix sum to one."""

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel

TRANSIENT = 1e-30  # a stationary probability under this is a zero, but for rounding


def stationary_probabilities(transitions: Floats) -> Floats:
    """π for each matrix: (..., K, K) to (..., K)."""
    stacked = np.array(transitions, dtype=float, order="C").reshape(-1, *transitions.shape[-2:])
    probabilities = np.empty(stacked.shape[:2])
    _stationary_probabilities_of(stacked, probabilities)
    return probabilities.reshape(transitions.shape[:-1])


def transitions_at(p: Floats, slopes: Floats, x: Floats) -> Floats:
    """Row i is proportional to p[i,j] exp(Σ d_x[i,j] x).

    p (..., K, K); slopes (..., X K, K), as the layout holds them; x (X,), one day's regressors.
    """
    if x.size == 0:
        return p
    exponent = np.einsum("...xij,x->...ij", slopes.reshape(*p.shape[:-2], -1, *p.shape[-2:]), x)
    exponent = np.where(p > 0, exponent, -np.inf)
    weights = p * np.exp(exponent - exponent.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def first_probabilities(initial: tuple[float, ...] | None, first_day: Floats) -> Floats:
    """P(s[1] = k), (B, K): `initial`, or the stationary ones of the matrices (B, K, K).

    A filter gives them to the day before the sample. That day leads to the first by the first
    day's matrix, which keeps stationary probabilities; or, with `initial`, by the identity.
    """
    if initial is None:
        return stationary_probabilities(first_day)
    return np.tile(np.divide(initial, sum(initial)), (len(first_day), 1))


def draw_categories(probabilities: Floats, rows: Ints, uniforms: Floats) -> Ints:
    """For each n, a column drawn with the probabilities in row rows[n]."""
    chosen = np.empty(len(rows), dtype=np.int64)
    _draw_categories(np.ascontiguousarray(probabilities), rows, uniforms, chosen)
    return chosen


def draw_regimes(
    p: Floats,
    slopes: Floats,
    x: Floats,
    vector: Ints,
    previous: Ints,
    uniforms: Floats,
    *,
    stay_first: bool = False,
) -> Ints:
    """Regime paths (N, T), from 0. Path n follows p[vector[n]] and starts after previous[n], or
    in it if `stay_first`.

    p (B, K, K); slopes (B, X K, K); x (T, X); uniforms (N, T).
    """
    if stay_first:
        later = draw_regimes(p, slopes, x[1:], vector, previous, uniforms[:, 1:].copy())
        return np.column_stack([previous, later])
    regimes = np.empty(uniforms.shape, dtype=np.int64)
    if not x.shape[1]:
        sums = np.ascontiguousarray(p).cumsum(axis=2)
        _draw_steady_regimes(sums / sums[..., -1:], vector, previous, uniforms, regimes)
        return regimes
    p, slopes, x = (np.array(values, order="C") for values in (p, slopes, x))
    _draw_regimes(p, slopes, x, vector, previous, uniforms, regimes)
    return regimes


@inline
def solve_stationary(matrix: Floats, probabilities: Floats) -> None:
    """Grassmann, Taksar and Heyman (1985): no subtraction, so rare moves keep their digits.

    Overwrites `matrix`. The floor lets a transient regime come out as zero, not as 0/0.
    """
    size = len(probabilities)
    for n in range(size - 1, 0, -1):
        leaving = 0.0
        for j in range(n):
            leaving += matrix[n, j]
        for i in range(n):
            matrix[i, n] /= max(leaving, 1e-50)
            for j in range(n):
                matrix[i, j] += matrix[i, n] * matrix[n, j]
    probabilities[0] = total = 1.0
    for n in range(1, size):
        probabilities[n] = 0.0
        for i in range(n):
            probabilities[n] += probabilities[i] * matrix[i, n]
        total += probabilities[n]
    for n in range(size):
        probabilities[n] /= total


@inline
def _pick(weights: Floats, target: float) -> int:
    last = 0
    for j in range(len(weights)):
        if weights[j] > 0:
            last = j
            target -= weights[j]
            if target < 0:
                break
    return last


@kernel
def _stationary_probabilities_of(matrices: Floats, probabilities: Floats) -> None:
    for b in range(len(probabilities)):
        solve_stationary(matrices[b], probabilities[b])


@kernel
def _draw_categories(probabilities: Floats, rows: Ints, uniforms: Floats, chosen: Ints) -> None:
    for n in range(len(rows)):
        chosen[n] = _pick(probabilities[rows[n]], uniforms[n])


@kernel
def _draw_steady_regimes(
    cumulative: Floats, vector: Ints, previous: Ints, uniforms: Floats, regimes: Ints
) -> None:
    """Counts the sums that a uniform passes, as a branch on it would often be mispredicted."""
    for n in range(len(vector)):
        b, regime = np.uint64(vector[n]), previous[n]
        for t in range(uniforms.shape[1]):
            row, regime = np.uint64(regime), 0
            for j in range(cumulative.shape[2] - 1):
                regime += cumulative[b, row, j] <= uniforms[n, t]
            regimes[n, t] = regime


@kernel
def _draw_regimes(
    p: Floats,
    slopes: Floats,
    x: Floats,
    vector: Ints,
    previous: Ints,
    uniforms: Floats,
    regimes: Ints,
) -> None:
    size = p.shape[1]
    row = np.empty(size)
    for n in range(len(vector)):
        b, regime = vector[n], previous[n]
        for t in range(uniforms.shape[1]):
            total = 0.0
            for j in range(size):
                exponent = 0.0
                for column in range(x.shape[1]):
                    exponent += slopes[b, column * size + regime, j] * x[t, column]
                row[j] = p[b, regime, j] * np.exp(min(max(exponent, -600.0), 600.0))
                total += row[j]
            regimes[n, t] = regime = _pick(row, uniforms[n, t] * total)
