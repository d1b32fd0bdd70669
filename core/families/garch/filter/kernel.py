"""The day-by-day loop of every GARCH family, with one parameter vector in each lane."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import foldable_kernel, inline, kernel, specialised
from core.compute.simd.functions import exp, log, log_of_power, mantissa, maximum, where
from core.compute.simd.lanes import (
    Lanes,
    Rows,
    fill,
    lane,
    rows,
    scratch,
    set_lane,
    skip,
    widen,
    width,
)
from core.families.garch.filter.branch import (
    intercepts,
    log_standard_density,
    relative_density,
    remember,
    todays_transitions,
)
from core.families.garch.filter.offsets import (
    ACTUAL_PATH,
    BRANCH_TAKEN,
    DRAWN_MEAN,
    DRAWN_RETURN,
    DRAWN_SD,
    DUEKER,
    FILTERED,
    FIRST_BRANCH,
    HAAS,
    INNOVATION,
    LOG_DENSITY,
    MEAN,
    PREDICTED,
    SD,
    SHARES,
    Shape,
)
from core.families.garch.filter.rules import (
    Work,
    collapse_pairs,
    collapse_regimes,
    spread_pairs,
    spread_regimes,
)

# What a pass does beside the log likelihood. DENSITIES writes each day's log density on the tape,
# and FULL all of a filter's tape. EXPECT reads a weight for each pair of a component and a regime,
# and sums the complete-data log likelihood instead. SIMULATE has a simulation's tape.
PLAIN, DENSITIES, FULL, EXPECT, SIMULATE = range(5)


@inline
def _weigh(s: Shape, w: Work, branches: int, y: Lanes) -> tuple[Lanes, Lanes]:
    """Fill the filtered probabilities. Returns a and b, where the day's density is b exp(a)."""
    for first in range(0, branches, s.regimes):
        for k in range(s.regimes):
            b = first + k
            regime = skip(w.coefficients, k * s.stride)
            w.filtered[b] = log_standard_density(s, k, regime, (y - w.mean[b]) * w.inverse_sd[b])
    top = _relative_to_likeliest(s, w, branches)
    total = fill(y, 0.0)
    for b in range(branches):
        w.filtered[b] *= w.predicted[b] * w.inverse_sd[b]
        total += w.filtered[b]
    inverse = 1.0 / total
    for b in range(branches):
        w.filtered[b] *= inverse
    return top, where(total > 0.0, total, fill(y, np.nan))


@inline
def _relative_to_likeliest(s: Shape, w: Work, branches: int) -> Lanes:
    """Turn the log densities in `filtered` into ratios to the highest that is possible, so that no
    crash can underflow. Returns that highest log density."""
    top = fill(w.filtered[0], -np.inf)
    for b in range(branches):
        top = maximum(where(w.predicted[b] > 0.0, w.filtered[b], top), top)
    if branches == 2 and not s.logarithmic:  # one of the two ratios is 1, which spares an exp
        first_is_top = w.filtered[0] == top
        ratio = exp(where(first_is_top, w.filtered[1], w.filtered[0]) - top)
        w.filtered[0], w.filtered[1] = (
            where(first_is_top, 1.0, ratio),
            where(first_is_top, ratio, 1.0),
        )
        return top
    for first in range(0, branches, s.regimes):
        for k in range(s.regimes):
            w.filtered[first + k] = relative_density(s, k, w.filtered[first + k] - top)
    return top


@inline
def _expected(s: Shape, w: Work, y: Lanes, day: Rows) -> Lanes:
    size = s.regimes
    total = fill(y, 0.0)
    for component in range(s.histories):
        for k in range(size):
            b = component * size + k if s.rule >= DUEKER else k
            regime = skip(w.coefficients, k * s.stride)
            value = log_standard_density(s, k, regime, (y - w.mean[b]) * w.inverse_sd[b])
            value += log(w.inverse_sd[b] * w.transitions[component % size * size + k])
            total += day[component * size + k] * value
    return total


@inline
def _draw(w: Work, branches: int, day: Rows) -> Lanes:
    mean, inverse_sd = w.mean[0], w.inverse_sd[0]
    for b in range(1, branches):
        mean = where(day[BRANCH_TAKEN] == b, w.mean[b], mean)
        inverse_sd = where(day[BRANCH_TAKEN] == b, w.inverse_sd[b], inverse_sd)
    day[DRAWN_MEAN], day[DRAWN_SD] = mean, 1.0 / inverse_sd
    day[DRAWN_RETURN] = mean + day[DRAWN_SD] * day[INNOVATION]
    return day[DRAWN_RETURN]


@inline
def _record(s: Shape, w: Work, branches: int, day: Rows) -> None:
    for b in range(branches):
        column = skip(day, FIRST_BRANCH + b)
        column[PREDICTED * branches], column[MEAN * branches] = w.predicted[b], w.mean[b]
        column[SD * branches] = 1.0 / w.inverse_sd[b]
        column[FILTERED * branches] = w.filtered[b]
    if s.rule < DUEKER:  # P(s[t-1] = i | s[t] = k, past), as in Kim's smoother
        for i in range(s.regimes):
            for k in range(s.regimes):
                joint = w.weights[i] * w.transitions[i * s.regimes + k] + w.tiny
                share = joint / (w.predicted[k] + s.regimes * w.tiny)
                day[FIRST_BRANCH + SHARES * branches + i * s.regimes + k] = share


@inline
def _day(
    s: Shape, w: Work, mode: int, past: Rows, y: Lanes, x: Rows, day: Rows
) -> tuple[Lanes, Lanes]:
    """Returns a and b, where the day adds a + log b to the sum."""
    pairs = s.rule >= DUEKER
    branches = s.regimes * (s.histories * s.nodes if pairs else 1)
    if s.transition_regressors or s.initial:
        todays_transitions(s, w.coefficients, x, w.transitions)
    for k in range(s.regimes):
        regime = skip(w.coefficients, k * s.stride)
        w.intercepts[2 * k], w.intercepts[2 * k + 1] = intercepts(s, regime, past, x)
    if pairs:
        spread_pairs(s, w)
    else:
        spread_regimes(s, w)
    if mode == SIMULATE:
        y = _draw(w, branches, day)
    if s.rule == ACTUAL_PATH or (mode == SIMULATE and s.rule == HAAS):  # no lag reads the weights
        term, factor = fill(y, 0.0), fill(y, 1.0)
        for b in range(branches):
            w.filtered[b] = where(day[BRANCH_TAKEN] == b, fill(y, 1.0), 0.0)
    else:
        term, factor = _weigh(s, w, branches, y)
    if mode == EXPECT:
        term, factor = _expected(s, w, y, day), fill(y, 1.0)
    if mode in (DENSITIES, FULL):
        day[LOG_DENSITY] = term + log(factor)
    if mode == FULL:
        _record(s, w, branches, day)
    if pairs:
        collapse_pairs(s, w, y, skip(day, FIRST_BRANCH + SHARES * branches), mode == FULL)
    else:
        collapse_regimes(s, w, y)
    remember(s, past, y)
    return term, factor


@foldable_kernel
def advance(
    s: Shape,
    mode: int,
    coefficients: Floats,
    states: Floats,
    vector: Ints,
    start_of: Ints,
    y: Floats,
    x: Floats,
    tape: Floats,
    totals: Floats,
    finals: Floats,
) -> None:
    """Run coefficients[vector[n]] from states[start_of[n]] through y, in the precision of y.

    A state is the weights, the lags and the past returns. x is (T, regressors). tape is (blocks or
    1, T or 0, rows, lanes). totals[n] gains the sum over the days; finals[n], if any, the state.
    """
    components = s.histories * s.nodes
    branches, count = components * s.regimes, s.regimes * s.nodes
    packed, state = scratch(y, coefficients.shape[1]), scratch(y, states.shape[1])
    by_branch = scratch(y, (5 + s.lags) * branches)
    single = y.itemsize == 4
    w = Work(
        packed,
        scratch(y, s.regimes * s.regimes),
        scratch(y, 2 * s.regimes),
        state,
        skip(state, components),
        by_branch,
        skip(by_branch, branches),
        skip(by_branch, 2 * branches),
        skip(by_branch, 3 * branches),
        skip(by_branch, 4 * branches),
        skip(by_branch, 5 * branches),
        scratch(y, (3 + s.nodes) * count + 5 * s.nodes),
        1e-30 if single else 1e-280,  # tiny
        1e-4 if single else 1e-9,  # tolerance
    )
    past, lanes, days = skip(state, components * (1 + s.lags)), width(packed), rows(tape)
    for start in range(0, len(vector), lanes):
        used = min(lanes, len(vector) - start)
        for n in range(lanes):  # spare lanes repeat the last vector
            job = start + min(n, used - 1)
            for j in range(coefficients.shape[1]):
                set_lane(packed, j, n, coefficients[vector[job], j])
            for j in range(states.shape[1]):
                set_lane(state, j, n, states[start_of[job], j])
        for j in range(s.regimes * s.regimes):
            w.transitions[j] = packed[s.regimes * s.stride + j]
        first_day = min(start // lanes, len(tape) - 1) * tape.shape[1]
        # The days' factors are multiplied, so that one log serves them all.
        total, product = widen(fill(packed[0], 0.0)), fill(packed[0], 1.0)
        for t in range(len(y)):
            day, today = skip(days, (first_day + t) * tape.shape[2]), fill(product, y[t])
            term, factor = _day(s, w, mode, past, today, skip(x, t * x.shape[1]), day)
            product *= factor
            total += widen(term + log_of_power(product))
            product = mantissa(product)
        total += widen(log(product))
        for n in range(used):
            totals[start + n] += lane(total, n)
            for j in range(finals.shape[1]):
                finals[start + n, j] = lane(state[j], n)


@functools.cache
def unrolled(s: Shape, mode: int) -> Callable[..., None]:
    """`advance` for one shape and mode. Its loops unroll and its tests vanish, which makes a small
    model 2.5 times as fast, for about 0.3 s of compiling."""
    # A Python int is a type of its own to numba, which would compile `advance` anew for each mode.
    code: Any = np.int64(mode)

    def run(
        coefficients: Floats,
        states: Floats,
        each: Ints,
        y: Floats,
        x: Floats,
        tape: Floats,
        totals: Floats,
    ) -> None:
        advance(s, code, coefficients, states, each, each, y, x, tape, totals, states)

    return specialised(run, (s, mode))


@kernel
def smooth(s: Shape, tape: Floats, mass: Floats, smoothed: Floats, pairs: Floats) -> None:
    """Carry each component's smoothed `mass` (components, lanes) back through a FULL tape.

    Fills smoothed (T, K, lanes) and, unless it is empty, pairs (T, components K, lanes).
    """
    size, components = s.regimes, s.histories * s.nodes
    branches = size * components if s.rule >= DUEKER else size
    later, out, flows = rows(mass), rows(smoothed), rows(pairs)
    earlier = scratch(mass, components)
    for t in range(len(tape) - 1, -1, -1):
        shares = skip(rows(tape), t * tape.shape[1] + FIRST_BRANCH + SHARES * branches)
        for k in range(size):
            out[t * size + k] = 0.0
        for component in range(components):
            out[t * size + component // s.nodes % size] += later[component]
            earlier[component] = 0.0
            for k in range(size):
                target = (component // s.nodes * size + k) % s.histories * s.nodes
                flow = fill(later[0], 0.0)
                for m in range(s.nodes):
                    flow += shares[(component * size + k) * s.nodes + m] * later[target + m]
                earlier[component] += flow
                if len(pairs):
                    flows[(t * components + component) * size + k] = flow
        for component in range(components):
            later[component] = earlier[component]
