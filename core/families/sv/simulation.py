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
    state = state if state and state.day else None
    days = Days.of(model, future)
    vectors = Vectors.of(layout, theta, days)
    regime, h = _draw_start(vectors, vector, state, rng)
    chain, stay_first = (vectors.p, vectors.slopes, days.switches), days.stay_first and not state
    regimes = draw_regimes(*chain, vector, regime, rng.random(shape), stay_first=stay_first)
    u = draw_innovations(layout, theta, vector, regimes, rng, quantiles)
    steps = rng.standard_normal(shape)
    if model.leverage:
        leverage, last_u = vectors.leverage[vector[:, None], regimes], np.zeros(len(vector))
        if state:
            last_u = state.residuals[vector, regime] * np.exp(-h / 2)
        else:  # there is no u before the first day, so v is the whole of its step
            leverage[:, 0] = 0.0
        steps = leverage * np.column_stack([last_u, u[:, :-1]]) + np.sqrt(1 - leverage**2) * steps

    past = state.past if state else np.full(model.ar, model.presample_mean or 0.0)
    returns, means, sds = np.empty((3, *shape))
    lags = (int(model.constant), past)
    _run(days.design, vectors, vector, regimes, h, *lags, steps, u, returns, means, sds)
    return Paths(returns, regimes, means, sds)


def _draw_start(
    vectors: Vectors, vector: Ints, state: SvState | None, rng: Generator
) -> tuple[Ints, Floats]:
    """Each path's regime and h on the day before its first, (paths,) each."""
    if state is None:
        regime = draw_categories(vectors.start, vector, rng.random(len(vector)))
        level, sd = (values[vector, regime] for values in vectors.long_run())
        return regime, level + sd * rng.standard_normal(len(vector))
    weights = state.weights.reshape(len(state.theta), -1)
    chosen = draw_categories(weights, vector, rng.random(len(vector)))
    regime, node = np.divmod(chosen, state.weights.shape[2])
    return regime, state.log_variances[vector, regime, node]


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
    """Fill returns, means and sds (paths, days), given each day's step of h and its shock u.

    `start` (paths,) is h on the day before. The design's columns from `first_lag` on hold lagged
    returns, and give way to those of the path, or to `past` (ar,) before it.
    """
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
