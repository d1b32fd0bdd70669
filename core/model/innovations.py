"""The innovations u of simulated paths."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.distributions.quantile_table import has_table, interpolated_quantiles
from core.model.layout import Layout

_MANY = 1000  # quantiles; fewer are computed exactly in about the time that a table takes to set up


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
    That is how a copula joins the paths of several series, and how a forecast oversamples a tail.
    """
    if quantiles is not None:
        return innovations_at(layout, theta, vector, regimes, quantiles)
    first = layout.distribution(theta, 0)
    if len(set(layout.model.distributions)) == 1 and not (first.skewed or first.base.parameters):
        return first.draw(rng, regimes.shape)
    u = np.empty(regimes.size)
    for k in range(layout.model.regimes):
        cells = np.flatnonzero(regimes == k)
        distribution = layout.distribution(theta, k)[vector[cells // regimes.shape[1]]]
        u[cells] = distribution.draw(rng, len(cells))
    return u.reshape(regimes.shape)


def innovations_at(
    layout: Layout, theta: Floats, vector: Ints, regimes: Ints, quantiles: Floats
) -> Floats:
    """u at these quantiles (paths, days). Many are interpolated, to a relative error of 1e-4."""
    by_regime = [layout.distribution(theta, k) for k in range(layout.model.regimes)]
    if quantiles.size >= _MANY and all(map(has_table, by_regime)):
        u = interpolated_quantiles(by_regime, len(theta), vector, regimes, quantiles)
    else:
        u = np.full(quantiles.shape, np.nan)
    missing = np.flatnonzero(np.isnan(u))
    for k, distribution in enumerate(by_regime if len(missing) else ()):
        cells = missing[regimes.flat[missing] == k]
        chosen = distribution[vector[cells // regimes.shape[1]]]
        u.flat[cells] = chosen.quantile(quantiles.flat[cells])
    return u
