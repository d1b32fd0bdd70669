"""Simulating a GARCH family: its own filter, fed the returns that it draws."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.families.garch.filter import kernel
from core.families.garch.filter.engines import LANES
from core.families.garch.filter.offsets import (
    ACTUAL_PATH,
    BRANCH_TAKEN,
    DRAWN_RETURN,
    DUEKER,
    INNOVATION,
    SIMULATION_ROWS,
    Shape,
)
from core.families.garch.filter.packing import Packing
from core.families.garch.filter.state import GarchState
from core.model.chain import draw_categories, draw_regimes
from core.model.data import Data
from core.model.family import Paths
from core.model.innovations import draw_innovations

_CELLS = 50_000  # paths times days on one tape, so that it stays in the cache


def simulate(
    packing: Packing,
    rule: int,
    theta: Floats,
    vector: Ints,
    future: Data,
    state: GarchState | None,
    rng: Generator,
    quantiles: Floats | None,
) -> Paths:
    """See `Family.simulate`. Each path draws a component of the state, its regimes, and its u."""
    layout, shape = packing.layout, packing.shape(rule)
    vector = np.ascontiguousarray(vector, dtype=np.int64)
    state = state or GarchState(theta, "exact", 0, shape, packing.first_state(shape, theta, future))
    component = draw_categories(state.weights, vector, rng.random(len(vector)))
    previous = state.regimes[component]
    starts, start_of_path = _starts(shape, state, vector, component)

    p, slopes = layout.group(theta, "p"), layout.group(theta, "d")
    x = future.columns(layout.model.transition_regressors)
    uniforms, stay_first = (
        rng.random((len(vector), len(future))),
        bool(shape.initial and not state.day),
    )
    regimes = draw_regimes(p, slopes, x, vector, previous, uniforms, stay_first=stay_first)
    u = draw_innovations(layout, theta, vector, regimes, rng, quantiles)
    branches = regimes
    if rule >= DUEKER:
        branches = np.hstack([previous[:, None], regimes[:, :-1]]) * shape.regimes + regimes

    coefficients, x = (
        packing.coefficients(theta),
        packing.regressors(future, continued=state.day > 0),
    )
    returns, means, sds = _run(shape, coefficients, vector, starts, start_of_path, x, u, branches)
    return Paths(returns, regimes, means, sds)


def _starts(shape: Shape, state: GarchState, vector: Ints, component: Ints) -> tuple[Floats, Ints]:
    """The kernel's distinct states, and the one that each path starts from."""
    if shape.rule != ACTUAL_PATH:
        return np.array(state.numbers), vector
    # A path has the lags of its own component, whatever regime it goes on to.
    count = len(state.regimes)
    used, start_of_path = np.unique(vector * count + component, return_inverse=True)
    lags = state.lags.reshape(state.weights.size, state.shape.lags)[used, : shape.lags]
    parts = (
        np.ones((len(used), shape.regimes)),
        np.tile(lags, shape.regimes),
        state.past[used // count],
    )
    return np.hstack(parts), start_of_path


def _run(
    shape: Shape,
    coefficients: Floats,
    vector: Ints,
    starts: Floats,
    start_of_path: Ints,
    x: Floats,
    u: Floats,
    branches: Ints,
) -> Floats:
    """(3, paths, days): the returns, and their means and sds."""
    days = u.shape[1]
    drawn = np.empty((3, len(vector), days))
    count = max(_CELLS // (days * LANES), 1) * LANES
    for first in range(0, len(vector), count):
        paths = slice(first, min(first + count, len(vector)))
        # Paths go in lanes a piece of time at a time, so that one long path needs no long tape.
        states, index = starts, start_of_path[paths]
        for day in range(0, days, _CELLS):
            span = slice(day, min(day + _CELLS, days))
            tape = _tape(u[paths, span], branches[paths, span])
            finals = np.empty((len(index), starts.shape[1] if span.stop < days else 0))
            kernel.advance(
                *(shape, kernel.SIMULATE, coefficients, states, vector[paths], index),
                *(np.zeros(tape.shape[1]), x[span], tape, np.zeros(len(index)), finals),
            )
            by_path = tape[:, :, DRAWN_RETURN:].transpose(2, 0, 3, 1).reshape(3, -1, tape.shape[1])
            drawn[:, paths, span] = by_path[:, : len(index)]
            states, index = finals, np.arange(len(index))
    return drawn


def _tape(u: Floats, branches: Ints) -> Floats:
    blocks, days = -(-len(u) // LANES), u.shape[1]
    tape = np.empty((blocks, days, SIMULATION_ROWS, LANES))
    for row, values in ((INNOVATION, u), (BRANCH_TAKEN, branches)):
        padded = np.zeros((blocks * LANES, days))
        padded[: len(u)] = values
        tape[:, :, row] = padded.reshape(blocks, LANES, days).transpose(0, 2, 1)
    return tape
