"""A normalising transform, which straightens the posterior's ridges and evens its funnels.

It is one autoregressive layer (Papamakarios, Pavlakou and Murray, 2017). With u the standardised z,

    image[j] = (u[j] - m[j]) exp(-s[j]),

where m[j] and s[j] are regressions on the later coordinates u[j + 1:] and their bounded squares.
So it is quick to fit, and its Jacobian is triangular.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from core.compute.jit import kernel
from core.compute.simd.functions import exp, inverse_sqrt
from core.compute.simd.lanes import fill, lane, scratch, set_lane, width
from core.estimation.mcmc.proposal.gram import weighted_grams

_REACH = 3.0  # in sds; past it the squares level off, so that a far point is not thrown further
_MEAN_RIDGE, _SCALE_RIDGE = 100.0, 400.0  # in draws. Weaker ones fit the core and lose the tails
_DEGREES_OF_FREEDOM = 8.0  # of the residuals' t distribution, so that outliers count less
_LINEAR_RIDGE = 1e-6  # for each draw: next to none, since a thin ridge needs its exact slope
_ITERATIONS, _SCORING_STEPS = 2, 2  # a proposal needs no more than a rough fit
_WIDEST_LOG = 60.0  # of a variance, so that single precision does not overflow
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
    size, columns = z.shape[1], np.ascontiguousarray(z.T)
    centre, scale = columns.mean(axis=1), columns.std(axis=1) + 1e-12
    u = (columns - centre[:, None]) / scale[:, None]
    bounded = (u / np.sqrt(1 + (u / _REACH) ** 2))[::-1]
    terms = np.ones((2 * size + 1, len(z)))
    terms[1::2], terms[2::2] = bounded, bounded**2
    # The regressions of the variances are nested, so they share one factor. Single precision will
    # do for the rest of their work, but not for that of the means, on a thin ridge.
    scale_ridge = np.append(0.0, np.full(2 * size, _SCALE_RIDGE))
    root = np.linalg.inv(np.linalg.cholesky(terms @ terms.T + np.diag(scale_ridge)))
    bounded_terms = terms.astype(np.float32)
    terms[1::2] = u[::-1]
    counts = 2 * np.arange(size)[::-1] + 1  # of the terms that each coordinate reads
    allowed = np.arange(len(terms)) < counts[:, None]
    logs, weights = np.zeros((size, len(terms))), np.ones((1, len(z)))
    for iteration in range(_ITERATIONS):
        means = _regressions(terms, weights, allowed)
        squares = (u - means @ terms).astype(np.float32) ** 2 + 1e-12
        if not iteration:
            logs[:, 0] = np.log(squares.mean(axis=1))
        for _ in range(_SCORING_STEPS):
            exponents = np.clip(logs.astype(np.float32) @ bounded_terms, -_WIDEST_LOG, _WIDEST_LOG)
            weights = (_DEGREES_OF_FREEDOM + 1) / (
                _DEGREES_OF_FREEDOM * np.exp(exponents) + squares
            )
            score = (weights * squares - 1) @ bounded_terms.T - scale_ridge * logs
            logs += (allowed * (_SCORING_GAIN * score @ root.T)) @ root
        weights /= weights.mean(axis=1, keepdims=True)
    return Transform(centre, scale, means, logs / 2)


def _regressions(terms: Floats, weights: Floats, allowed: Bools) -> Floats:
    """Ridge coefficients (D, P) of each coordinate on the terms (P, N) that are `allowed` (D, P).

    A coordinate is itself the first term that it may not read. `weights` are (D, N), or (1, N).
    """
    size, counts = len(allowed), allowed.sum(axis=1)
    grams = weighted_grams(terms, weights, counts[: len(weights)] + 1)
    grams = np.broadcast_to(grams, (size, *grams.shape[1:]))
    ridge = np.append(0.0, np.tile([_LINEAR_RIDGE * terms.shape[1], _MEAN_RIDGE], size))
    left = grams * (allowed[:, None] & allowed[..., None]) + np.diag(ridge)
    right = grams[np.arange(size), counts] * allowed
    return np.linalg.solve(left, right[..., None])[..., 0].astype(float)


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
