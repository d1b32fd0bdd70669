"""The innovations u of simulated paths."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.model.layout import Layout


def draw_innovations(
    layout: Layout,
    theta: Floats,
    vector: Ints,
    regimes: Ints,
    rng: Generator,
    quantiles: Floats | None = None,
) -> Floats:
    """u (paths, days), each from the distribution of its day's regime at theta[vector[path]].

    Given `quantiles` (paths, days) in (0, 1), u is that distribution's quantile and is not drawn.
    That is how a copula joins the paths of several series.
    """
    first = layout.distribution(theta, 0)
    if len(set(layout.model.distributions)) == 1 and not (first.skewed or first.base.parameters):
        return first.draw(rng, regimes.shape) if quantiles is None else first.quantile(quantiles)
    u = np.empty(regimes.size)
    for k in range(layout.model.regimes):
        cells = np.flatnonzero(regimes == k)
        distribution = layout.distribution(theta, k)[vector[cells // regimes.shape[1]]]
        if quantiles is None:
            u[cells] = distribution.draw(rng, len(cells))
        else:
            u[cells] = distribution.quantile(quantiles.ravel()[cells])
    return u.reshape(regimes.shape)
