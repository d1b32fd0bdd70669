"""Simulating a GARCH family: its own filter, fed the returns that it draws."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.families.garch.filter import kernel
from core.families.garch.filter.branch import ACTUAL_PATH, DUEKER
from core.families.garch.filter.engines import LANES
from core.families.garch.filter.filter import Origin
from core.families.garch.filter.packing import Packing
from core.model.chain import draw_categories, draw_regimes
from core.model.data import Data

_CELLS = 50_000  # paths times days on one tape, so that it stays in the cache


def simulate(
    packing: Packing,
    rule: int,
    theta: Floats,
    vector: Ints,
    future: Data,
    origin: Origin | None,
    rng: Generator,
) -> tuple[Floats, Ints, Floats, Floats]:
    """Returns, regimes, means and sds, each (paths, days)."""
    layout, shape = packing.layout, packing.shape(rule)
    size, days = shape.regimes, len(future)
    vector = np.ascontiguousarray(vector, dtype=np.int64)
    continued = origin is not None
    origin = origin or _presample_origin(packing, rule, theta, future)
    component = draw_categories(origin.weights, vector, rng.random(len(vector)))
    previous = origin.regimes[component]
    if rule == ACTUAL_PATH:  # each path starts from the lags of its own component
        used, start = np.unique(vector * len(origin.regimes) + component, return_inverse=True)
        lags = np.tile(origin.lags.reshape(origin.weights.size, shape.lags)[used], size)
        states = np.hstack(
            [np.ones((len(used), size)), lags, origin.past[used // len(origin.regimes)]]
        )
    else:
        states = np.hstack([origin.weights, origin.lags.reshape(len(theta), -1), origin.past])
        start = vector

    p, slopes = layout.group(theta, "p"), layout.group(theta, "d")
    x = future.columns(layout.model.transition_regressors)
    uniforms, stay_first = rng.random((len(vector), days)), bool(shape.initial) and not continued
    regimes = draw_regimes(p, slopes, x, vector, previous, uniforms, stay_first=stay_first)
    u = _innovations(packing, theta, vector, regimes, rng)
    branches = regimes
    if rule >= DUEKER:
        branches = np.hstack([previous[:, None], regimes[:, :-1]]) * size + regimes

    coefficients, x = packing.coefficients(theta), packing.regressors(future, continued=continued)
    drawn = np.empty((3, len(vector), days))
    count = max(_CELLS // (days * LANES), 1) * LANES
    for first in range(0, len(vector), count):
        paths = slice(first, min(first + count, len(vector)))
        # Paths go in lanes a piece of time at a time, so that one long path needs no long tape.
        own, index = states, start[paths]
        for day in range(0, days, _CELLS):
            span = slice(day, min(day + _CELLS, days))
            tape = _tape(u[paths, span], branches[paths, span])
            finals = np.empty((len(index), states.shape[1] if span.stop < days else 0))
            kernel.advance(
                *(shape, kernel.SIMULATE, coefficients, own, vector[paths], index),
                *(np.zeros(tape.shape[1]), x[span], tape, np.zeros(len(index)), finals),
            )
            by_path = tape[:, :, 2:].transpose(2, 0, 3, 1).reshape(3, -1, tape.shape[1])
            drawn[:, paths, span] = by_path[:, : len(index)]
            own, index = finals, np.arange(len(index))
    return drawn[0], regimes, drawn[1], drawn[2]


def _presample_origin(packing: Packing, rule: int, theta: Floats, future: Data) -> Origin:
    shape = packing.shape(rule)
    states = np.repeat(packing.presample(shape)[None], len(theta), axis=0)
    _, lags, past = np.split(states, [shape.regimes, shape.regimes * (1 + shape.lags)], axis=1)
    lags = lags.reshape(len(theta), shape.regimes, shape.lags)
    return Origin(shape, packing.first_law(theta, future), np.arange(shape.regimes), lags, past)


def _innovations(
    packing: Packing, theta: Floats, vector: Ints, regimes: Ints, rng: Generator
) -> Floats:
    laws = packing.distributions
    if not any(law.terms for law in laws):
        return laws[0].draw(rng, 0.0, 1.0, regimes.shape)
    nu, xi = (packing.layout.single(theta, group) for group in ("nu", "xi"))
    u = np.empty(regimes.size)
    for k, law in enumerate(laws):
        cells = np.flatnonzero(regimes == k)
        owners = vector[cells // regimes.shape[1]]
        u[cells] = law.draw(rng, nu[:, k][owners], xi[:, k][owners], len(cells))
    return u.reshape(regimes.shape)


def _tape(u: Floats, branches: Ints) -> Floats:
    blocks, days = -(-len(u) // LANES), u.shape[1]
    tape = np.empty((blocks, days, 5, LANES))
    for row, values in enumerate((u, branches)):
        padded = np.zeros((blocks * LANES, days))
        padded[: len(u)] = values
        tape[:, :, row] = padded.reshape(blocks, LANES, days).transpose(0, 2, 1)
    return tape
