"""A mixture of multivariate t laws, fitted to draws and used to propose new ones."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.jit import kernel

FREEDOM = 12.0
_WIDE_WEIGHT = 0.04  # of a last component over everything, which keeps the tails reachable


class Mixture(NamedTuple):
    weights: Floats  # (M,)
    means: Floats  # (M, D)
    roots: Floats  # (M, D, D) Cholesky factors of the scale matrices
    inverses: Floats  # (M, D, D) of the roots
    constants: Floats  # (M,) the log of each weight times its density's constant

    def distances(self, z: Floats) -> Floats:
        """Squared Mahalanobis distances, (M, B)."""
        white = self.inverses @ z.T
        white -= self.inverses @ self.means[:, :, None]
        return np.einsum("mdb,mdb->mb", white, white)

    def shares(self, distances: Floats) -> tuple[Floats, Floats]:
        """Each component's share (M, B) in the density, and the log density (B,)."""
        power = (FREEDOM + self.means.shape[1]) / 2
        logs = self.constants[:, None] - power * np.log(FREEDOM + distances)
        top = logs.max(axis=0)
        parts = np.exp(logs - top)
        total = parts.sum(axis=0)
        return parts / total, top + np.log(total)

    def log_density(self, z: Floats) -> Floats:
        return self.shares(self.distances(z))[1]

    def draw(self, count: int, rng: Generator) -> Floats:
        z = np.zeros((count, self.means.shape[1]))
        return self.propose(z, self.distances(z), np.ones(count), rng)

    def propose(self, z: Floats, distances: Floats, strides: Floats, rng: Generator) -> Floats:
        """A move that is reversible under the mixture itself, so that the Hastings ratio is that
        of the importance weights. A stride of 1 is an independent draw. A shorter one is a
        Crank-Nicolson step (Cotter et al., 2013) in a component and scale drawn given z."""
        local = strides < 1
        shares = np.where(local, self.shares(distances)[0], self.weights[:, None])
        chi_square = rng.chisquare(FREEDOM + local * z.shape[1])
        proposed = rng.standard_normal(z.shape)
        uniforms = rng.random(len(z))
        _step(self.means, self.roots, z, distances, shares, strides, uniforms, chi_square, proposed)
        return proposed


@kernel
def _step(
    means: Floats,
    roots: Floats,
    z: Floats,
    distances: Floats,
    shares: Floats,
    strides: Floats,
    uniforms: Floats,
    chi_square: Floats,
    noise: Floats,
) -> None:
    for b in range(len(z)):
        m, left = 0, uniforms[b] - shares[0, b]
        while left > 0 and m < len(means) - 1:
            m += 1
            left -= shares[m, b]
        spread = FREEDOM + distances[m, b] if strides[b] < 1 else FREEDOM
        scale, kept = strides[b] * math.sqrt(spread / chi_square[b]), math.sqrt(1 - strides[b] ** 2)
        for i in range(z.shape[1] - 1, -1, -1):
            move = 0.0
            for j in range(i + 1):
                move += roots[m, i, j] * noise[b, j]
            noise[b, i] = means[m, i] + kept * (z[b, i] - means[m, i]) + scale * move


def fit_mixture(
    z: Floats, components: int, iterations: int, rng: Generator, start: Mixture | None = None
) -> Mixture:
    """EM on the draws z (N, D), from `start` where it is given, with components split or dropped.

    Each scale matrix is drawn towards the components' average, so a few repeated draws cannot
    make a spike that traps a walker.
    """
    size = z.shape[1]
    centre = z.mean(axis=0)
    whole = np.atleast_2d(np.cov(z.T))
    whole += np.diag(1e-8 * whole.diagonal() + 1e-24)
    if start is None:
        shares, pull = np.ones((1, len(z))), np.ones((1, len(z)))
    else:
        shares, pull = _expect(_assemble(*(part[:-1] for part in start[:3])), z)
    for _ in range(iterations):
        enough = shares.sum(axis=1) >= min(size + 2.0, shares.sum(axis=1).max())
        shares, pull = _split(shares[enough], pull[enough], z, components, rng)
        mass, weighted = shares.sum(axis=1), shares * pull
        means = weighted @ z / np.maximum(weighted.sum(axis=1), 1e-300)[:, None]
        scatter = np.empty((len(means), size, size))
        for m, (row, mean) in enumerate(zip(weighted, means, strict=True)):
            gaps = z - mean
            scatter[m] = (gaps.T * row) @ gaps
        typical = 0.98 * scatter.sum(axis=0) / len(z) + 0.02 * whole
        scales = (scatter + 2 * size * typical) / (mass + 2 * size)[:, None, None]
        mixture = _assemble((mass + 1) / (mass + 1).sum(), means, np.linalg.cholesky(scales))
        shares, pull = _expect(mixture, z)
    return _assemble(
        np.append(mixture.weights * (1 - _WIDE_WEIGHT), _WIDE_WEIGHT),
        np.vstack([mixture.means, centre]),
        np.concatenate([mixture.roots, np.linalg.cholesky(1.5 * whole)[None]]),
    )


def _assemble(weights: Floats, means: Floats, roots: Floats) -> Mixture:
    size = means.shape[1]
    constant = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
    constant += FREEDOM / 2 * math.log(FREEDOM) - size / 2 * math.log(math.pi)
    constants = constant + np.log(weights) - np.log(np.einsum("mdd->md", roots)).sum(axis=1)
    return Mixture(weights, means, roots, np.linalg.inv(roots).astype(float), constants)


def _expect(mixture: Mixture, z: Floats) -> tuple[Floats, Floats]:
    """Each draw's share in each component, and its expected precision there."""
    distances = mixture.distances(z)
    return mixture.shares(distances)[0], (FREEDOM + z.shape[1]) / (FREEDOM + distances)


def _split(
    shares: Floats, pull: Floats, z: Floats, components: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Halve the heaviest components across their longest axes, until there are enough."""
    for m in np.argsort(-shares.sum(axis=1))[: max(components - len(shares), 0)]:
        gaps = (z - np.average(z, axis=0, weights=shares[m])) / (z.std(axis=0) + 1e-300)
        side = gaps @ rng.standard_normal(z.shape[1])
        for _ in range(3):
            side = gaps @ ((shares[m] * side) @ gaps)
            side /= np.abs(side).max() + 1e-300
        shares, pull = np.vstack([shares, shares[m] * (side > 0)]), np.vstack([pull, pull[m]])
        shares[m] *= side <= 0
    return shares, pull
