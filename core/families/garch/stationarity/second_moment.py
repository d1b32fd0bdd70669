"""Theorems 1 and 2 of Abramson and Cohen (2007): the spectral radius and the variance.

Their vectors hold E[h | s]. These hold E[h; s], which is π times that: the matrices are similar
to theirs, and nothing is divided by a small probability.
"""

import numpy as np

from core.arrays import Floats
from core.families.garch.stationarity.process import Process


def second_moment(process: Process) -> tuple[float, Floats | None]:
    """ρ(Ψ), and E[h | regime] where that is below one."""
    size = len(process.probabilities)
    blocks = _blocks(process)
    radius = companion_radius(blocks)
    if not radius < 1:
        return radius, None
    if process.parallel:  # the paper's ξ, stacked once for each regime
        constant = np.outer(process.probabilities, process.omega).ravel()
        joint = fixed_point(blocks.sum(axis=0), constant).reshape(size, size).diagonal()
    else:
        joint = fixed_point(blocks.sum(axis=0), process.probabilities * process.omega)
    return radius, joint / process.probabilities


def companion_radius(blocks: Floats) -> float:
    """The spectral radius of x[t] = Σ blocks[i] x[t-1-i], their equations 14 and 23."""
    lags, size, _ = blocks.shape
    if lags == 0:
        return 0.0
    if not np.isfinite(blocks).all():
        return np.inf
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(blocks))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def fixed_point(matrix: Floats, constant: Floats) -> Floats:
    """x = constant + matrix x, and NaN where rounding leaves no solution."""
    try:
        return np.linalg.solve(np.eye(len(matrix)) - matrix, constant).astype(float)
    except np.linalg.LinAlgError:
        return np.full(len(matrix), np.nan)


def _blocks(process: Process) -> Floats:
    """K(i) of equation 12, or Ω(i) of equation 22, for each lag i."""
    size, lags = len(process.probabilities), max(process.weights.shape[1], len(process.beta))
    shock, carried = np.zeros((2, lags, size, size))  # [lag, regime that reads, regime read]
    for k, recursion in enumerate(process.recursions):
        for j, distribution in enumerate(process.distributions):
            alpha, beta = recursion.persistence(distribution)
            shock[: alpha.size, k, j], carried[: beta.size, k, j] = alpha, beta
    steps = np.array([np.linalg.matrix_power(process.p, i + 1).T for i in range(lags)])
    steps = steps.reshape(lags, size, size)
    if not process.parallel:
        return steps * (shock + carried)
    # Rows are (regime now, variance k), and columns (regime then j, variance m).
    identity = np.eye(size)
    reads = shock[..., None] * identity + carried[..., None] * identity[:, None, :]
    return np.einsum("isj,ikjm->iskjm", steps, reads).reshape(lags, size**2, size**2)
