"""A normalising transform, which straightens the posterior's ridges and evens its funnels.

It is one autoregressive layer (Papamakarios, Pavlakou and Murray, 2017). With u the standardised z,

    image[j] = (u[j] - m[j]) exp(-s[j]),

where m[j] and s[j] are regressions on the later coordinates u[j + 1:] and their bounded squares.
So it is quick to fit, and its Jacobian is triangular.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.jit import kernel
from core.compute.simd.functions import exp, inverse_sqrt
from core.compute.simd.lanes import fill, lane, scratch, set_lane, width

_REACH = 3.0  # in sds; past it the squares level off, so that a far point is not thrown further
_MEAN_RIDGE, _SCALE_RIDGE = 100.0, 400.0  # in draws. Weaker ones fit the core and lose the tails
_DEGREES_OF_FREEDOM = 8.0  # of the residuals' t distribution, so that outliers count less
_LINEAR_RIDGE = 1e-6  # for each draw: next to none, since a thin ridge needs its exact slope
_ITERATIONS, _SCORING_STEPS = 3, 2  # a proposal needs no more than a rough fit
_SCORING_GAIN = 1.25  # over-relaxed: under t errors the information is below what the factor holds


class Transform(NamedTuple):
    """The standardisation, and the coefficients of m and s."""

    centre: Floats  # (D,)
    scale: Floats  # (D,)
    means: Floats  # (D, 2 D + 1): for a constant, then each u and its bounded square, last first
    log_sds: Floats  # (D, 2 D + 1): likewise, with u bounded

    def forward(self, z: Floats) -> tuple[Floats, Floats]:
        """The image of z (B, D), and the log of the Jacobian."""
        return self._apply(z, False)

    def inverse(self, v: Floats) -> Floats:
        """The z (B, D) whose image is v."""
        return self._apply(v, True)[0]

    def _apply(self, source: Floats, inverse: bool) -> tuple[Floats, Floats]:
        image, log_jacobian = np.empty(source.shape), np.empty(len(source))
        _apply(*self, inverse, np.ascontiguousarray(source), image, log_jacobian)
        return image, log_jacobian


def fit_transform(z: Floats) -> Transform:
    """Fit m by weighted least squares and s by Fisher scoring, in turn, to draws z (N, D)."""
    size = z.shape[1]
    centre, scale = z.mean(axis=0), z.std(axis=0) + 1e-12
    u = np.ascontiguousarray(((z - centre) / scale).T)
    bounded = (u / np.sqrt(1 + (u / _REACH) ** 2))[::-1]
    terms, bounded_terms = np.ones((2, 2 * size + 1, len(z)))
    terms[1::2], bounded_terms[1::2] = u[::-1], bounded
    terms[2::2] = bounded_terms[2::2] = bounded**2
    counts = 2 * np.arange(size)[::-1] + 1  # of the terms that each coordinate reads
    allowed = np.arange(len(terms)) < counts[:, None]
    mean_ridge = np.diag(np.append(0.0, np.tile([_LINEAR_RIDGE * len(z), _MEAN_RIDGE], size)))
    scale_ridge = np.append(0.0, np.full(2 * size, _SCALE_RIDGE))
    # The regressions are nested, so those of the variances share one factor.
    root = np.linalg.inv(np.linalg.cholesky(bounded_terms @ bounded_terms.T + np.diag(scale_ridge)))
    means, logs = np.zeros((2, size, len(terms)))
    weights = np.ones_like(u)
    for iteration in range(_ITERATIONS):
        for j, count in enumerate(counts):
            weighted = terms[:count] * weights[j]
            gram = weighted @ terms[:count].T + mean_ridge[:count, :count]
            means[j, :count] = np.linalg.solve(gram, weighted @ u[j])
        squares = (u - means @ terms) ** 2 + 1e-12
        if not iteration:
            logs[:, 0] = np.log(squares.mean(axis=1))
        for _ in range(_SCORING_STEPS):
            weights = (_DEGREES_OF_FREEDOM + 1) / (
                _DEGREES_OF_FREEDOM * np.exp(logs @ bounded_terms) + squares
            )
            score = (weights * squares - 1) @ bounded_terms.T - scale_ridge * logs
            logs += (allowed * (_SCORING_GAIN * score @ root.T)) @ root
        weights /= weights.mean(axis=1, keepdims=True)
    return Transform(centre, scale, means, logs / 2)


@kernel
def _apply(
    centre: Floats,
    scale: Floats,
    means: Floats,
    log_sds: Floats,
    inverse: bool,
    source: Floats,
    image: Floats,
    log_jacobian: Floats,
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
            if inverse:
                u = shifts[j] + points[j] * exp(logs[j])
                points[j] = centre[j] + scale[j] * u
            else:
                u = (points[j] - centre[j]) * (1 / scale[j])
                points[j] = (u - shifts[j]) * exp(-logs[j])
            total -= logs[j]
            bounded, term = u * inverse_sqrt(1 + u * u * _REACH**-2), 2 * (size - j) - 1
            square = bounded * bounded
            for i in range(j):
                shifts[i] += means[i, term] * u + means[i, term + 1] * square
                logs[i] += log_sds[i, term] * bounded + log_sds[i, term + 1] * square
        for n in range(used):
            log_jacobian[start + n] = lane(total, n)
            for j in range(size):
                image[start + n, j] = lane(points[j], n)
