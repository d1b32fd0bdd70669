"""The labelling of two regimes in which a sample is easiest to fit.

Results order the regimes by their variance. Where the variances overlap, that order cuts one mode
into two distant pieces, and a proposal that is fitted to them starves the smaller. So the proposal
is fitted in the labelling that makes the sample most compact (Stephens, 2000), and what it proposes
is put in order afterwards.
"""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.estimation.posterior.convergence import evenly_spaced

_PROBES = 400  # points on which the labellings are compared: enough for a covariance matrix
_ITERATIONS = 3  # most points that change their labels have done so by then
_RIDGE = 1e-9  # in variances, so that repeated points leave the covariance matrix of full rank


def compact(z: Floats, swap: Ints) -> Floats:
    """The points z (N, D), each as it stands or as z[swap], to make their covariance smallest.

    Each point goes to the labelling that is nearer to the sample's mean, in turn with the mean and
    covariance themselves. That finds a local minimum only, so it starts from the given labelling
    and from the order of each switching parameter. Most of the points keep their labels.
    """
    centre = (z.mean(axis=0) + z.mean(axis=0)[swap]) / 2
    scale = np.sqrt(z.var(axis=0) + z.var(axis=0)[swap]) + 1e-12
    u = (z - centre) / scale
    probes, firsts = evenly_spaced(u, _PROBES), np.flatnonzero(swap > np.arange(len(swap)))
    swapped = np.vstack([np.zeros(len(probes), bool), (probes > probes[:, swap]).T[firsts]])
    for _ in range(_ITERATIONS):
        means, covariances = _moments(probes, swap, swapped)
        swapped = _nearer_if_swapped(probes, swap, means, covariances)
    means, covariances = _moments(probes, swap, swapped)
    best = [np.linalg.slogdet(covariances)[1].argmin()]
    rows = _nearer_if_swapped(u, swap, means[best], covariances[best])[0]
    return np.where((rows != (rows.mean() > 0.5))[:, None], z[:, swap], z)


def _moments(u: Floats, swap: Ints, swapped: Bools) -> tuple[Floats, Floats]:
    """The mean (S, D) and covariance (S, D, D) of u (N, D) under each of S labellings (S, N)."""
    points = np.where(swapped[..., None], u[:, swap], u)
    means = points.mean(axis=1)
    products = points.swapaxes(1, 2) @ points / len(u)
    return means, products - means[:, None] * means[..., None] + _RIDGE * np.eye(len(swap))


def _nearer_if_swapped(u: Floats, swap: Ints, means: Floats, covariances: Floats) -> Bools:
    """(S, N), by the Mahalanobis distance under each of S means and covariances."""
    other = u[:, swap]
    weighted = (u - other) @ np.linalg.inv(covariances)
    return np.einsum("snd,snd->sn", weighted, u + other - 2 * means[:, None]) > 0
