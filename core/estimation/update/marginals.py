"""The prior density of the parameters themselves, without the Jacobian of the sampler's z."""

import numpy as np

from core.arrays import Floats
from core.compute.jit import kernel
from core.model.prior_density import LEVEL, LOG_CONSTANT, A, B, Coordinates, log_kernel


def log_prior_of_parameters(coordinates: Coordinates, theta: Floats, scalars: Floats) -> Floats:
    """(N,) at vectors theta (N, rows, K) inside the prior's bounds, whose scalars are (N, D).

    It lacks the Jacobian of p's broken stick, which is the same under every prior.
    """
    total, cells = np.zeros(len(theta)), theta.reshape(len(theta), -1)
    _add_marginals(coordinates, np.ascontiguousarray(scalars), total)
    # A parameter is its scalar times these two factors.
    rooms = 1 - cells @ coordinates.persistence[coordinates.modes == LEVEL].T
    log_units = cells[:, coordinates.unit_powers] @ coordinates.log_units
    return total - np.log(rooms).sum(axis=1) - log_units


@kernel
def _add_marginals(c: Coordinates, scalars: Floats, total: Floats) -> None:
    for n in range(len(scalars)):
        for j in range(scalars.shape[1]):
            total[n] += log_kernel(c.kinds[j], c.marginals[j, A], c.marginals[j, B], scalars[n, j])
            total[n] += c.marginals[j, LOG_CONSTANT]
