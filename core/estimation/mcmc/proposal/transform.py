"""A map of z that straightens the posterior's ridges and evens its funnels, before a mixture.

It is one autoregressive layer (Papamakarios, Pavlakou and Murray, 2017). Each coordinate loses a
mean and a log sd that are regressions on the coordinates after it, so it is quick to fit.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.jit import kernel
from core.simd.functions import exp, inverse_sqrt
from core.simd.lanes import fill, lane, scratch, set_lane, width

_REACH = 3.0  # in sds; past it the bends level off, so that a far point is not thrown further
_MEAN_RIDGE, _SCALE_RIDGE = 100.0, 400.0  # in draws. Weaker ones fit the core and lose the tails
_FREEDOM = 8.0  # of the t law of the residuals
_TURNS = 3


class Warp(NamedTuple):
    centre: Floats  # (D,)
    scale: Floats  # (D,)
    means: Floats  # (D, 2 D + 1): for a constant, then each u and its bend, last first
    log_sds: Floats  # (D, 2 D + 1): likewise, with u bounded

    def forward(self, z: Floats) -> tuple[Floats, Floats]:
        """The image of z (B, D), and the log of the Jacobian."""
        return self._apply(z, False)

    def inverse(self, v: Floats) -> Floats:
        return self._apply(v, True)[0]

    def _apply(self, source: Floats, back: bool) -> tuple[Floats, Floats]:
        image, log_slopes = np.empty(source.shape), np.empty(len(source))
        _apply(*self, back, np.ascontiguousarray(source), image, log_slopes)
        return image, log_slopes


def fit_warp(z: Floats) -> Warp:
    """By turns: weighted least squares for the means, and Fisher scoring for the log variances."""
    size = z.shape[1]
    centre, scale = z.mean(axis=0), z.std(axis=0) + 1e-12
    u = np.ascontiguousarray(((z - centre) / scale).T)
    bounded = (u / np.sqrt(1 + (u / _REACH) ** 2))[::-1]
    terms, tame = np.ones((2, 2 * size + 1, len(z)))
    terms[1::2], tame[1::2] = u[::-1], bounded
    terms[2::2] = tame[2::2] = bounded**2
    counts = 2 * np.arange(size)[::-1] + 1  # of the terms that each coordinate reads
    allowed = np.arange(len(terms)) < counts[:, None]
    mean_ridge = np.diag(np.append(0.0, np.tile([1e-6 * len(z), _MEAN_RIDGE], size)))
    scale_ridge = np.append(0.0, np.full(2 * size, _SCALE_RIDGE))
    # The regressions are nested, so those of the variances share one factor.
    root = np.linalg.inv(np.linalg.cholesky(tame @ tame.T + np.diag(scale_ridge)))
    means, logs = np.zeros((2, size, len(terms)))
    weights = np.ones_like(u)
    for turn in range(_TURNS):
        for j, count in enumerate(counts):
            weighted = terms[:count] * weights[j]
            gram = weighted @ terms[:count].T + mean_ridge[:count, :count]
            means[j, :count] = np.linalg.solve(gram, weighted @ u[j])
        squares = (u - means @ terms) ** 2 + 1e-12
        if not turn:
            logs[:, 0] = np.log(squares.mean(axis=1))
        for _ in range(2):
            weights = (_FREEDOM + 1) / (_FREEDOM * np.exp(logs @ tame) + squares)
            score = (weights * squares - 1) @ tame.T - scale_ridge * logs
            logs += (allowed * (1.25 * score @ root.T)) @ root
        weights /= weights.mean(axis=1, keepdims=True)
    return Warp(centre, scale, means, logs / 2)


@kernel
def _apply(
    centre: Floats,
    scale: Floats,
    means: Floats,
    log_sds: Floats,
    back: bool,
    source: Floats,
    image: Floats,
    log_slopes: Floats,
) -> None:
    size = len(centre)
    points, shifts, logs = scratch(source, size), scratch(source, size), scratch(source, size)
    constant = 0.0
    for j in range(size):
        constant -= math.log(scale[j])
    for start in range(0, len(source), width(points)):
        used = min(width(points), len(source) - start)
        for j in range(size):
            shifts[j], logs[j] = means[j, 0], log_sds[j, 0]
            for n in range(width(points)):
                set_lane(points, j, n, source[start + min(n, used - 1), j])
        total = fill(points[0], constant)
        for j in range(size - 1, -1, -1):
            if back:
                u = shifts[j] + points[j] * exp(logs[j])
                points[j] = centre[j] + scale[j] * u
            else:
                u = (points[j] - centre[j]) * (1 / scale[j])
                points[j] = (u - shifts[j]) * exp(-logs[j])
            total -= logs[j]
            bounded, term = u * inverse_sqrt(1 + u * u * _REACH**-2), 2 * (size - j) - 1
            bend = bounded * bounded
            for i in range(j):
                shifts[i] += means[i, term] * u + means[i, term + 1] * bend
                logs[i] += log_sds[i, term] * bounded + log_sds[i, term + 1] * bend
        for n in range(used):
            log_slopes[start + n] = lane(total, n)
            for j in range(size):
                image[start + n, j] = lane(points[j], n)
