"""The two convergence checks of Henneke, Rachev, Fabozzi and Nikolov (2011)."""

import math
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.diagnostics.significance import Significance, kolmogorov

CUSUM_POINTS = 20
_LEAST_DRAWS = 8


@dataclass(frozen=True)
class Convergence:
    cusum: list[float]
    cusum_max: float
    ks: Significance | None


def check_convergence(draws: Floats, ess: float | None) -> Convergence | None:
    """For one parameter's draws (chains, n); None where they are too few or do not move.

    CUSUM[t] = (the mean of the first t draws of all chains - the mean of all) / their sd.
    """
    count = draws.shape[1]
    if count < _LEAST_DRAWS or not np.ptp(draws) > 0:
        return None
    centred = (draws.mean(axis=0) - draws.mean()) / draws.std()
    cusum = np.cumsum(centred) / np.arange(1, count + 1)
    points = min(CUSUM_POINTS, count)
    shown = np.arange(1, points + 1) * count // points - 1
    largest = float(np.abs(cusum[count // 2 :]).max())
    return Convergence(cusum[shown].tolist(), largest, _compare_halves(draws, ess))


def _compare_halves(draws: Floats, ess: float | None) -> Significance | None:
    """The KS test needs independent draws, so one is kept for each effective one."""
    if ess is None or not ess > 0:
        return None
    stride = math.ceil(draws.size / ess)
    thinned = draws[:, ::stride]
    half = thinned.shape[1] // 2
    first, second = np.sort(thinned[:, :half], axis=None), np.sort(thinned[:, half:], axis=None)
    if len(first) < _LEAST_DRAWS:
        return None
    pooled = np.concatenate([first, second])
    below = [np.searchsorted(part, pooled, side="right") / len(part) for part in (first, second)]
    return kolmogorov(np.abs(below[0] - below[1]).max(), len(first) * len(second) / len(pooled))
