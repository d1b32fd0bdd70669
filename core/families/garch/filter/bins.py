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
    intercepts,
    is_logarithmic,
    log_standard_density,
    moments,
    push,
    relative_density,
    remember,
    todays_transitions,
)
from core.families.garch.filter.offsets import FILTERED, MEAN, PREDICTED, SD, SHARES, Shape

FINEST = 1e-7  # the first cell width
_NEGLIGIBLE = 1e-200  # a weight that no later day could make up for
# Cells widen until the paths fit, and narrow more slowly while a fifth of the room is unused.
_WIDEN, _NARROW, _ROOMY = 1.25, 1.1, 0.8
_HASH = 6364136223846793005  # Knuth's 64-bit multiplier


@inline
def _locate(
    s: Shape, lags: Floats, b: int, level: float, inverse_sd: float, places: Floats
) -> None:
    """The lags on scales where a unit changes the next density by about as much."""
    logarithmic = is_logarithmic(s, 0)
    variance_lags = s.garch + s.arch * s.shock_terms
    for j in range(s.lags):
        value = lags[b, j]
        if j >= variance_lags:
            value *= inverse_sd
        elif j < s.garch:
            value = (value if logarithmic else log(value)) * (0.5 if j else 1.0)
        elif logarithmic or value >= 0:
            value = 0.25 * (value if logarithmic else log(level + value))
        else:  # mirrored about a shock term of 0
            value = 0.25 * (2 * log(level) - log(level - value))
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
            key = (key + int(np.floor(places[b, j] * inverse))) * _HASH + 1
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
    s: Shape,
    coefficients: Floats,
    state: Floats,
    y: Floats,
    x: Floats,
    densities: Floats,
    tape: Floats,
) -> None:
    """Move one vector's state (weights, lags, past returns, cell widths) through y.

    tape, unless it is empty, is (T, 5, branches). A branch's share is the one component it joins.
    """
    size, components = s.regimes, s.regimes * s.nodes
    branches = components * size
    lags_at, past_at = components, components * (1 + s.lags)
    past, cells_at = skip(state, past_at), past_at + s.ar
    transitions = coefficients[size * s.stride : size * (s.stride + size)].copy()
    predicted, filtered = np.zeros(branches), np.zeros(branches)
    mean, inverse_sd = np.zeros(branches), np.ones(branches)
    lags, places = np.zeros((branches, s.lags)), np.zeros((branches, s.lags))
    targets = np.zeros(branches, dtype=np.int64)
    table = np.zeros(8 << int(np.log2(s.nodes)), dtype=np.int64)
    for t in range(len(y)):
        today = skip(x, t * x.shape[1])
        if s.transition_regressors or s.initial:
            todays_transitions(s, skip(coefficients, 0), today, skip(transitions, 0))
        top = -np.inf
        for k in range(size):
            regime = skip(coefficients, k * s.stride)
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
                    extras, e = skip(regime, s.extras_at), y[t] - m
                    push(s, k, extras, skip(lags, b * s.lags), before, level, e, e * r)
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
                cell *= _WIDEN
            state[cells_at + k] = max(cell / _NARROW, FINEST) if used < _ROOMY * s.nodes else cell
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
                tape[t, PREDICTED, b], tape[t, FILTERED, b] = predicted[b], filtered[b]
                tape[t, MEAN, b], tape[t, SD, b] = mean[b], 1 / inverse_sd[b]
                tape[t, SHARES, b] = targets[b]


@kernel
def smooth(s: Shape, tape: Floats, mass: Floats, pairs: Floats) -> None:
    """Carry each component's smoothed `mass` back through a tape, and add to pairs (T, K, K) the
    smoothed probability of each day's regime with the one before."""
    filtered, earlier = np.empty_like(mass), np.empty_like(mass)
    for t in range(len(tape) - 1, -1, -1):
        for c in range(len(mass)):
            filtered[c] = earlier[c] = 0.0
        for b in range(tape.shape[2]):
            if tape[t, SHARES, b] >= 0:
                filtered[int(tape[t, SHARES, b])] += tape[t, FILTERED, b]
        for b in range(tape.shape[2]):
            target = int(tape[t, SHARES, b])
            if target >= 0:
                flow, source = (
                    tape[t, FILTERED, b] / filtered[target] * mass[target],
                    b // s.regimes,
                )
                earlier[source] += flow
                pairs[t, source // s.nodes, b % s.regimes] += flow
        for c in range(len(mass)):
            mass[c] = earlier[c]
