"""A mixture of multivariate t distributions, which proposes the sampler's moves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.jit import kernel
from core.compute.simd.functions import exp, log, maximum
from core.compute.simd.lanes import fill, lane, scratch, set_lane, width

# Tails a little heavier than a normal's. Much heavier ones waste proposals in ten dimensions.
DEGREES_OF_FREEDOM = 12.0


class Memberships(NamedTuple):
    """How B points stand to the M components: what the E step of EM computes."""

    log_density: Floats  # (B,)
    shares: Floats  # (M, B) of each component in that density
    distances: Floats  # (M, B) squared Mahalanobis distances


class Mixture:
    """q(z) = Σ weights[m] t(z; means[m], roots[m] roots[m]')."""

    def __init__(self, weights: Floats, means: Floats, roots: Floats) -> None:
        """weights (M,), means (M, D), and Cholesky factors (M, D, D) of the scale matrices."""
        self.weights, self.means, self.roots = weights, means, roots
        self._inverses = np.linalg.inv(roots).astype(float, copy=False)
        size = means.shape[1]
        constant = math.lgamma((DEGREES_OF_FREEDOM + size) / 2) - math.lgamma(
            DEGREES_OF_FREEDOM / 2
        )
        constant += DEGREES_OF_FREEDOM / 2 * math.log(DEGREES_OF_FREEDOM) - size / 2 * math.log(
            math.pi
        )
        self._constants = constant + np.log(weights) - np.log(np.einsum("mdd->md", roots)).sum(1)

    def memberships(self, z: Floats) -> Memberships:
        """The density at z (B, D), and each component's share in it."""
        answer = Memberships(np.empty(len(z)), *np.empty((2, len(self.weights), len(z))))
        _memberships(self.means, self._inverses, self._constants, np.ascontiguousarray(z), *answer)
        return answer

    def log_density(self, z: Floats) -> Floats:
        """log q (B,) at z (B, D)."""
        return self.memberships(z).log_density

    def draw(self, count: int, rng: Generator) -> Floats:
        """Independent draws (count, D)."""
        shares = np.repeat(self.weights[:, None], count, axis=1)
        z, step_sizes = np.zeros((count, self.means.shape[1])), np.ones(count)
        return self._propose(z, shares, np.zeros_like(shares), step_sizes, DEGREES_OF_FREEDOM, rng)

    def step(self, z: Floats, step_sizes: Floats, rng: Generator) -> Floats:
        """A Crank-Nicolson step (Cotter et al., 2013) in a component and a scale drawn given z.

            z' = mean + sqrt(1 - s²) (z - mean) + s × scale × root × N(0, I)

        for z (B, D) and step sizes s (B,). It is reversible under the mixture, so its Hastings
        ratio is that of an independent draw, which is what s = 1 gives.
        """
        z, local = np.ascontiguousarray(z), step_sizes < 1
        _, shares, distances = self.memberships(z)
        if not local.all():
            shares[:, ~local], distances[:, ~local] = self.weights[:, None], 0.0
        return self._propose(
            z, shares, distances, step_sizes, DEGREES_OF_FREEDOM + local * z.shape[1], rng
        )

    def _propose(
        self,
        z: Floats,
        shares: Floats,
        distances: Floats,
        step_sizes: Floats,
        freedom: Floats | float,
        rng: Generator,
    ) -> Floats:
        noise, uniforms = rng.standard_normal(z.shape), rng.random(len(z))
        chi_square = rng.chisquare(freedom, len(z))
        _step(self.means, self.roots, z, distances, shares, step_sizes, uniforms, chi_square, noise)
        return noise


@kernel
def _memberships(
    means: Floats,
    inverses: Floats,
    constants: Floats,
    z: Floats,
    log_density: Floats,
    shares: Floats,
    distances: Floats,
) -> None:
    count, size = means.shape
    points, gaps = scratch(z, size), scratch(z, size)
    squares, parts = scratch(z, count), scratch(z, count)
    for start in range(0, len(z), width(points)):
        used = min(width(points), len(z) - start)
        for n in range(width(points)):
            for j in range(size):
                set_lane(points, j, n, z[start + min(n, used - 1), j])
        top = fill(points[0], -np.inf)
        for m in range(count):
            square = fill(top, 0.0)
            for i in range(size):
                gaps[i] = points[i] - means[m, i]
                white = fill(top, 0.0)
                for j in range(i + 1):
                    white += inverses[m, i, j] * gaps[j]
                square += white * white
            squares[m] = square
            parts[m] = constants[m] - (DEGREES_OF_FREEDOM + size) / 2 * log(
                DEGREES_OF_FREEDOM + square
            )
            top = maximum(parts[m], top)
        total = fill(top, 0.0)
        for m in range(count):
            parts[m] = exp(parts[m] - top)
            total += parts[m]
        for m in range(count):
            share = parts[m] / total
            for n in range(used):
                shares[m, start + n], distances[m, start + n] = lane(share, n), lane(squares[m], n)
        total = top + log(total)
        for n in range(used):
            log_density[start + n] = lane(total, n)


@kernel
def _step(
    means: Floats,
    roots: Floats,
    z: Floats,
    distances: Floats,
    shares: Floats,
    step_sizes: Floats,
    uniforms: Floats,
    chi_square: Floats,
    noise: Floats,
) -> None:
    for b in range(len(z)):
        m, left = 0, uniforms[b] - shares[0, b]
        while left > 0 and m < len(means) - 1:
            m += 1
            left -= shares[m, b]
        scale = step_sizes[b] * math.sqrt((DEGREES_OF_FREEDOM + distances[m, b]) / chi_square[b])
        kept = math.sqrt(1 - step_sizes[b] ** 2)
        for i in range(z.shape[1] - 1, -1, -1):
            move = 0.0
            for j in range(i + 1):
                move += roots[m, i, j] * noise[b, j]
            noise[b, i] = means[m, i] + kept * (z[b, i] - means[m, i]) + scale * move
