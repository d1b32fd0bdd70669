"""Simulating a GARCH family: its own filter, fed the returns that it draws."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.compute.jit import kernel
from core.families.garch.filter.engines import LANES
from core.families.garch.filter.kernel import SIMULATE, advance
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

_CELLS = 25_000  # paths times days on one tape, so that it stays in the cache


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
            tape = np.empty((-(-len(index) // LANES), span.stop - day, SIMULATION_ROWS, LANES))
            _write_tape(u, branches, first, day, tape)
            finals = np.empty((len(index), starts.shape[1] if span.stop < days else 0))
            advance(
                *(shape, SIMULATE, coefficients, states, vector[paths], index),
                *(np.zeros(tape.shape[1]), x[span], tape, np.zeros(len(index)), finals),
            )
            _read_tape(tape, first, day, drawn)
            states, index = finals, np.arange(len(index))
    return drawn


@kernel
def _write_tape(u: Floats, branches: Ints, first: int, day: int, tape: Floats) -> None:
    """From this path and this day on. Spare lanes repeat the last path."""
    for block in range(len(tape)):
        for lane in range(LANES):
            n = np.uint64(min(first + block * LANES + lane, len(u) - 1))
            for t in range(tape.shape[1]):
                tape[block, t, INNOVATION, lane] = u[n, np.uint64(day + t)]
                tape[block, t, BRANCH_TAKEN, lane] = branches[n, np.uint64(day + t)]


@kernel
def _read_tape(tape: Floats, first: int, day: int, drawn: Floats) -> None:
    for block in range(len(tape)):
        for lane in range(min(LANES, drawn.shape[1] - first - block * LANES)):
            n = np.uint64(first + block * LANES + lane)
            for t in range(tape.shape[1]):
                for row in range(3):
                    drawn[row, n, np.uint64(day + t)] = tape[block, t, DRAWN_RETURN + row, lane]
