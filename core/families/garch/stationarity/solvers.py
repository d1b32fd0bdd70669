"""Compiled stationarity checks for batches of parameter vectors."""

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.model.chain import solve_stationary


@inline
def _solve(matrix: Floats, values: Floats) -> float:
    """Solve (I - M) x = values in place, given I - M. Returns det(I - M), or 0 unless ρ(M) < 1.

    For M >= 0, ρ(M) < 1 exactly when every pivot is positive (Hawkins and Simon, 1949).
    """
    size, determinant = len(values), 1.0
    for n in range(size):
        if not matrix[n, n] > 0:
            return 0.0
        determinant *= matrix[n, n]
        for i in range(n + 1, size):
            factor = matrix[i, n] / matrix[n, n]
            values[i] -= factor * values[n]
            for j in range(n + 1, size):
                matrix[i, j] -= factor * matrix[n, j]
    for n in range(size - 1, -1, -1):
        for j in range(n + 1, size):
            values[n] -= matrix[n, j] * values[j]
        values[n] /= matrix[n, n]
    return determinant


@kernel
def regime_variances(
    parallel: bool,
    omega: Floats,
    alpha: Floats,
    beta: Floats,
    p: Floats,
    margins: Floats,
    variances: Floats,
) -> None:
    """E[e² | regime] by Abramson and Cohen (2007): Ψ_II if `parallel`, otherwise Ψ_I.

    Their companion matrix has ρ < 1 exactly when the sum of its top blocks has, and the same fixed
    point, so only that sum is formed. The unknowns are E[h; s = k], and for Ψ_II E[h_j; s = k].
    omega (B, K); alpha and beta (B, lags, K, K), by the lag's regime and then the coefficient's.
    """
    size = p.shape[1]
    unknowns = size * size if parallel else size
    matrix, values = np.empty((unknowns, unknowns)), np.empty(unknowns)
    power, work, probabilities = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for b in range(len(p)):
        for i in range(size):
            for k in range(size):
                power[i, k] = work[i, k] = p[b, i, k]
        solve_stationary(work, probabilities)
        for n in range(unknowns):
            values[n] = (
                probabilities[n // size] * omega[b, n % size]
                if parallel
                else probabilities[n] * omega[b, n]
            )
            for j in range(unknowns):
                matrix[n, j] = n == j
        for lag in range(alpha.shape[1]):
            for i in range(size):
                for k in range(size):
                    if not parallel:
                        matrix[k, i] -= power[i, k] * (alpha[b, lag, i, k] + beta[b, lag, i, k])
                        continue
                    for j in range(size):
                        matrix[k * size + j, i * size + i] -= power[i, k] * alpha[b, lag, i, j]
                        matrix[k * size + j, i * size + j] -= power[i, k] * beta[b, lag, i, j]
            for i in range(size):
                for k in range(size):
                    work[i, k] = 0.0
                    for j in range(size):
                        work[i, k] += power[i, j] * p[b, j, k]
                for k in range(size):
                    power[i, k] = work[i, k]
        margins[b] = _solve(matrix, values)
        for k in range(size):
            joint = values[k * size + k if parallel else k]
            variances[b, k] = (
                joint / probabilities[k] if margins[b] > 0 and probabilities[k] > 1e-30 else np.nan
            )


@inline
def positivity_margin(
    omega: Floats, slopes: Floats, beta: Floats, x: Floats, start: float
) -> float:
    """In (0, 1] if the variance stays positive whatever the returns and the regimes, or else 0.

    Shocks only add to it, so it is at least L[t] = min over k of omega[k] + c[k] x[t] +
    Σ beta_j[k] L[t-j]. The margin is the least share of that bound which the regressors leave.
    omega (1, K); slopes (X, K); beta (lags, K); x (T, X); `start` is the pre-sample level.
    """
    lags, margin = np.full(len(beta) + 1, start), 1.0
    for t in range(len(x)):
        lowest = np.inf
        for k in range(omega.shape[1]):
            carried, added = omega[0, k], 0.0
            for j in range(len(beta)):
                carried += beta[j, k] * lags[j]
            for j in range(len(slopes)):
                added += slopes[j, k] * x[t, j]
            if not carried + added > 0:
                return 0.0
            if carried + added < margin * carried:
                margin = (carried + added) / carried
            lowest = min(lowest, carried + added)
        for j in range(len(beta) - 1, 0, -1):
            lags[j] = lags[j - 1]
        lags[0] = min(lowest, 1e300)  # an explosive regime's bound would overflow
    return margin


@kernel
def positivity_margins(
    omega: Floats, slopes: Floats, beta: Floats, x: Floats, start: Floats, margins: Floats
) -> None:
    """Multiply each of B margins by that vector's `positivity_margin`."""
    for b in range(len(margins)):
        margins[b] *= positivity_margin(omega[b], slopes[b], beta[b], x, start[b])
