"""Simulated days, from the model's own start or from the end of a filtered sample."""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.compute.jit import kernel
from core.families.sv.filter.inputs import Days, Vectors
from core.families.sv.filter.state import SvState
from core.model.chain import draw_categories, draw_regimes
from core.model.data import Data
from core.model.family import Paths
from core.model.innovations import draw_innovations
from core.model.layout import Layout


def simulate(
    layout: Layout,
    theta: Floats,
    vector: Ints,
    future: Data,
    state: SvState | None,
    rng: Generator,
    quantiles: Floats | None,
) -> Paths:
    """See `Family.simulate`."""
    model, shape = layout.model, (len(vector), len(future))
    filter_state = state if state and state.day else None
    days = Days.of(model, future)
    vectors = Vectors.of(layout, theta, days)
    if filter_state is None:
        regime = draw_categories(vectors.start, vector, rng.random(len(vector)))
        level, sd = (values[vector, regime] for values in vectors.long_run())
        h = level + sd * rng.standard_normal(len(vector))
        past = np.full(model.ar, model.presample_mean or 0.0)
    else:
        weights = filter_state.weights.reshape(len(theta), -1)
        chosen = draw_categories(weights, vector, rng.random(len(vector)))
        regime, node = np.divmod(chosen, filter_state.weights.shape[2])
        h, past = filter_state.log_variances[vector, regime, node], filter_state.past
    chain, stay_first = (
        (vectors.p, vectors.slopes, days.switches),
        days.stay_first and not filter_state,
    )
    regimes = draw_regimes(*chain, vector, regime, rng.random(shape), stay_first=stay_first)

    shocks = draw_innovations(layout, theta, vector, regimes, rng, quantiles)
    returns, means, sds = np.empty((3, *shape))
    steps_of_h = rng.standard_normal(shape)
    lags = (int(model.constant), past)
    _run(days.design, vectors, vector, regimes, h, *lags, steps_of_h, shocks, returns, means, sds)
    return Paths(returns, regimes, means, sds)


@kernel
def _run(
    design: Floats,
    vectors: Vectors,
    vector: Ints,
    regimes: Ints,
    start: Floats,
    first_lag: int,
    past: Floats,
    steps: Floats,
    shocks: Floats,
    returns: Floats,
    means: Floats,
    sds: Floats,
) -> None:
    """The design's columns of lagged returns, from `first_lag` on, give way to the path's own."""
    for n in range(len(vector)):
        b, h = vector[n], start[n]
        for t in range(len(design)):
            k, mean = regimes[n, t], 0.0
            for m in range(design.shape[1]):
                x, lag = design[t, m], m - first_lag + 1
                if 1 <= lag <= len(past):
                    x = returns[n, t - lag] if lag <= t else past[len(past) + t - lag]
                mean += vectors.coefficients[b, m, k] * x
            h = vectors.omega[b, k] + vectors.rho[b, k] * h + vectors.sigma[b, k] * steps[n, t]
            means[n, t], sds[n, t] = mean, math.exp(h / 2)
            returns[n, t] = mean + sds[n, t] * shocks[n, t]
