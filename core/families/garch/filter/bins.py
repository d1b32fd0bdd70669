"""The path-dependent filter that merges only paths whose lags nearly agree.

Each regime keeps up to `nodes` weighted paths. Paths whose lags fall in the same cell of a grid are
merged to their mean, and the grid is as fine as that budget allows. Until the budget is reached
this is enumeration, and it converges for any order and any data. It is scalar and slow, so it
serves single vectors and judges the Gauss filter.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.compute.simd.functions import log
from core.compute.simd.lanes import skip
from core.families.garch.filter.branch import (
    Shape,
    code_of,
    intercepts,
    log_standard_density,
    moments,
    push,
    relative_density,
    remember,
    todays_transitions,
)
from core.families.garch.recursions import egarch

FINEST = 1e-7  # the first cell width
_NEGLIGIBLE = 1e-200


@inline
def _locate(
    s: Shape, lags: Floats, b: int, level: float, inverse_sd: float, places: Floats
) -> None:
    """The lags on scales where a unit changes the next density by about as much."""
    logarithmic = code_of(s.recursions, 0) == egarch.CODE
    variance_lags = s.garch + s.arch * (1 + s.asymmetric)
    for j in range(s.lags):
        value = lags[b, j]
        if j >= variance_lags:
            value *= inverse_sd
        elif j < s.garch:
            value = (value if logarithmic else log(value)) * (0.5 if j else 1.0)
        else:
            value = 0.25 * (value if logarithmic else log(level + value))
        places[b, j] = value


@inline
def _assign(
    s: Shape, k: int, cell: float, weights: Floats, places: Floats, table: Ints, targets: Ints
) -> int:
    """Give each live branch into regime k its cell's slot. More than `nodes` means it failed."""
    table[:] = -1
    mask, used, inverse = len(table) // 2 - 1, 0, 1.0 / cell
    for b in range(k, len(weights), s.regimes):
        targets[b] = -1
        if not weights[b] > _NEGLIGIBLE:
            continue
        key = 0
        for j in range(s.lags):
            key = (key + int(np.floor(places[b, j] * inverse))) * 6364136223846793005 + 1
            key ^= key >> 32
        slot = key & mask
        while table[2 * slot] >= 0 and table[2 * slot + 1] != key:
            slot = (slot + 1) & mask
        if table[2 * slot] < 0:
            if used == s.nodes:
                return used + 1
            table[2 * slot], table[2 * slot + 1] = k * s.nodes + used, key
            used += 1
        targets[b] = table[2 * slot]
    return used


@kernel
def advance(
    s: Shape, own: Floats, state: Floats, y: Floats, x: Floats, densities: Floats, tape: Floats
) -> None:
    """Move one vector's state (weights, lags, past returns, cell widths) through y.

    tape, unless it is empty, is (T, 5, branches): prior, mean, sd, posterior, and the next slot.
    """
    size, components = s.regimes, s.regimes * s.nodes
    branches = components * size
    lags_at, past_at = components, components * (1 + s.lags)
    past, cells_at = skip(state, past_at), past_at + s.ar
    transitions = own[size * s.stride : size * (s.stride + size)].copy()
    predicted, filtered = np.zeros(branches), np.zeros(branches)
    mean, inverse_sd = np.zeros(branches), np.ones(branches)
    lags, places = np.zeros((branches, s.lags)), np.zeros((branches, s.lags))
    targets = np.zeros(branches, dtype=np.int64)
    table = np.zeros(8 << int(np.log2(s.nodes)), dtype=np.int64)
    for t in range(len(y)):
        today = skip(x, t * x.shape[1])
        if s.transition_regressors or s.initial:
            todays_transitions(s, skip(own, 0), today, skip(transitions, 0))
        top = -np.inf
        for k in range(size):
            regime = skip(own, k * s.stride)
            mean_intercept, level_intercept = intercepts(s, regime, past, today)
            unit, scale = 0.0, 0.0
            for i in range(size):
                for c in range(i * s.nodes, (i + 1) * s.nodes):
                    b = c * size + k
                    predicted[b] = state[c] * transitions[i * size + k]
                    if predicted[b] == 0:
                        continue
                    before = skip(state, lags_at + c * s.lags)
                    m, level, r = moments(s, k, regime, before, mean_intercept, level_intercept)
                    mean[b], inverse_sd[b] = m, r
                    filtered[b] = log_standard_density(s, k, regime, (y[t] - m) * r)
                    top = max(top, filtered[b])
                    push(s, k, regime, skip(lags, b * s.lags), before, level, y[t] - m, r)
                    if scale == 0:
                        unit, scale = level, r
                    _locate(s, lags, b, unit, scale, places)
        total = 0.0
        for b in range(branches):
            ratio = relative_density(s, 0, filtered[b] - top)
            filtered[b] = predicted[b] * inverse_sd[b] * ratio if predicted[b] else 0.0
            total += filtered[b]
        densities[t] = top + log(total) if total > 0 else np.nan
        for b in range(branches):
            filtered[b] /= total

        for k in range(size):
            cell, used = state[cells_at + k], 0
            while True:
                used = _assign(s, k, cell, filtered, places, table, targets)
                if used <= s.nodes:
                    break
                cell *= 1.25
            state[cells_at + k] = max(cell / 1.1, FINEST) if used < 0.8 * s.nodes else cell
        state[:past_at] = 0.0
        for b in range(branches):
            if targets[b] >= 0:
                state[targets[b]] += filtered[b]
        for b in range(branches):
            if targets[b] >= 0:
                share = filtered[b] / state[targets[b]]
                for j in range(s.lags):
                    state[lags_at + targets[b] * s.lags + j] += share * lags[b, j]
        remember(s, past, y[t])
        if len(tape):
            for b in range(branches):
                tape[t, 0, b], tape[t, 1, b], tape[t, 2, b] = (
                    predicted[b],
                    mean[b],
                    1 / inverse_sd[b],
                )
                tape[t, 3, b], tape[t, 4, b] = filtered[b], targets[b]


@kernel
def smooth(s: Shape, tape: Floats, mass: Floats, smoothed: Floats) -> None:
    """Carry each component's smoothed `mass` back through a tape, and fill smoothed (T, K)."""
    filtered, earlier = np.empty_like(mass), np.empty_like(mass)
    for t in range(len(tape) - 1, -1, -1):
        for c in range(len(mass)):
            smoothed[t, c // s.nodes] += mass[c]
            filtered[c] = earlier[c] = 0.0
        for b in range(tape.shape[2]):
            if tape[t, 4, b] >= 0:
                filtered[int(tape[t, 4, b])] += tape[t, 3, b]
        for b in range(tape.shape[2]):
            target = int(tape[t, 4, b])
            if target >= 0:
                earlier[b // s.regimes] += tape[t, 3, b] / filtered[target] * mass[target]
        for c in range(len(mass)):
            mass[c] = earlier[c]
