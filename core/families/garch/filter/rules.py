"""What each family does with the lags: the duality of Billio and Cavicchioli (2013, section 5).

`spread_*` chooses the lags that each branch sees before the day; `collapse_*` makes the next
components from the branches after it.
"""

from typing import NamedTuple

import numpy as np

from core.compute.jit import inline
from core.compute.simd.functions import exp, log, maximum, minimum, reciprocal, sqrt, where
from core.compute.simd.lanes import Lanes, Rows, fill, skip
from core.families.garch.filter.branch import (
    is_logarithmic,
    level_from,
    moments,
    push,
    risk_premium,
)
from core.families.garch.filter.offsets import DENSITY, DUEKER, GRAY, HAAS, KIM, KLAASSEN, Shape
from core.families.garch.filter.quadrature import gauss_rule, jacobi_matrix, node_shares

_OVERFLOWN = 322.0  # the log variance at an sd of 1e70
_SAFE_NODES = 6  # with more, the rule takes powers of an sd that a runaway path would overflow
_RUNAWAY = 100.0  # times the geometric mean of the sds


class Work(NamedTuple):
    """A kernel's working rows. Branch k follows regime k; for pairs, branch c K + k."""

    coefficients: Rows
    transitions: Rows  # today's matrix
    intercepts: Rows  # (K, 2)
    weights: Rows  # (components,)
    lags: Rows  # (components, lags)
    predicted: Rows  # by branch, from here on
    mean: Rows
    level: Rows
    inverse_sd: Rows
    filtered: Rows
    branch_lags: Rows  # (branches, lags)
    spare: Rows
    tiny: float  # the square root of the smallest number that is safe at this precision
    tolerance: float  # of the Gauss rule's eigenvalues


@inline
def _extras(s: Shape, w: Work, k: int) -> Rows:
    return skip(w.coefficients, k * s.stride + s.extras_at)


@inline
def _open_branch(s: Shape, w: Work, branch: int, k: int, lags: Rows) -> None:
    regime = skip(w.coefficients, k * s.stride)
    mean, level, inverse_sd = moments(
        s, k, regime, lags, w.intercepts[2 * k], w.intercepts[2 * k + 1]
    )
    if s.rule < DUEKER and is_logarithmic(s, k):
        # Such a regime would only drop out of the likelihood, and leave no finite volatility.
        inverse_sd = where(level < _OVERFLOWN, inverse_sd, fill(level, np.nan))
    w.mean[branch], w.level[branch], w.inverse_sd[branch] = mean, level, inverse_sd


@inline
def spread_regimes(s: Shape, w: Work) -> None:
    size = s.regimes
    for k in range(size):
        predicted = w.weights[0] * w.transitions[k]
        for i in range(1, size):
            predicted += w.weights[i] * w.transitions[i * size + k]
        w.predicted[k] = predicted
        if s.rule in (HAAS, GRAY):  # its own lags; Gray's are the same in every regime
            _open_branch(s, w, k, k, skip(w.lags, k * s.lags))
            continue
        seen = skip(w.branch_lags, k * s.lags)
        for j in range(s.lags):
            seen[j] = 0.0
        inverse = 1.0 / (predicted + size * w.tiny)
        for i in range(size):
            share = w.weights[i]  # P(s[t-1] = i | past), and for Klaassen also given s[t] = k
            if s.rule == KLAASSEN:
                share = (share * w.transitions[i * size + k] + w.tiny) * inverse
            for j in range(s.lags):
                seen[j] += share * w.lags[i * s.lags + j]
        _open_branch(s, w, k, k, seen)


@inline
def collapse_regimes(s: Shape, w: Work, y: Lanes) -> None:
    if s.rule == GRAY:
        _collapse_gray(s, w, y)
    for k in range(s.regimes):
        w.weights[k] = w.filtered[k]
        if s.rule != GRAY:
            lags = skip(w.lags, k * s.lags)
            seen = lags if s.rule == HAAS else skip(w.branch_lags, k * s.lags)
            e = y - w.mean[k]
            push(s, k, _extras(s, w, k), lags, seen, w.level[k], e, e * w.inverse_sd[k])


@inline
def _collapse_gray(s: Shape, w: Work, y: Lanes) -> None:
    """One residual and one variance, those of the whole predictive mixture (Gray, 1996)."""
    mean, variance, extras = fill(y, 0.0), fill(y, 0.0), w.spare
    for j in range(DENSITY):  # the recursion's constants are the mixture's too, such as E|u|
        extras[j] = 0.0
        for k in range(s.regimes):
            extras[j] += w.predicted[k] * _extras(s, w, k)[j]
    for k in range(s.regimes):
        mean += w.predicted[k] * w.mean[k]
    for k in range(s.regimes):
        gap = w.mean[k] - mean
        variance += w.predicted[k] * (1.0 / (w.inverse_sd[k] * w.inverse_sd[k]) + gap * gap)
    sd, e = sqrt(variance), y - mean
    push(s, 0, extras, w.lags, w.lags, level_from(s, 0, extras, sd), e, e / sd)
    for j in range(s.lags, s.regimes * s.lags):
        w.lags[j] = w.lags[j - s.lags]


@inline
def spread_pairs(s: Shape, w: Work) -> None:
    size = s.regimes
    component = 0
    for _ in range(s.histories // size):
        for i in range(size):
            for _ in range(s.nodes):
                lags = skip(w.lags, component * s.lags)
                for k in range(size):
                    w.predicted[component * size + k] = (
                        w.weights[component] * w.transitions[i * size + k]
                    )
                    _open_branch(s, w, component * size + k, k, lags)
                component += 1


@inline
def _push_branch(
    s: Shape, w: Work, branch: int, k: int, target: Rows, source: Rows, y: Lanes
) -> None:
    regime = skip(w.coefficients, k * s.stride)
    level, e = w.level[branch], y - w.mean[branch]
    if s.rule == KIM:  # the Kalman update of the variance, whose own variance is the last lag
        spread = regime[s.lags_at] * regime[s.lags_at] * source[s.lags - 1]
        gain = spread / (spread + 2.0 * level * level)
        level += gain * (e * e - level)
        target[s.lags - 1] = (1.0 - gain) * spread
    push(s, k, _extras(s, w, k), target, source, level, e, e * w.inverse_sd[branch])


@inline
def collapse_pairs(s: Shape, w: Work, y: Lanes, shares: Rows, record: bool) -> None:
    """Merge the branches that end in the same group: to their mean (Dueker), or to a Gauss rule.

    If `record`, shares[branch * nodes + m] becomes the branch's part in node m of its group.
    """
    size, n = s.regimes, s.nodes
    count, older = size * n, s.histories // size
    # The shock terms of a log variance are averaged like any other lag: at a node they could
    # explode.
    level_alone = s.level_alone == 1 and not is_logarithmic(s, 0)
    if not level_alone:
        for component in range(s.histories * n):
            for k in range(size):
                branch = component * size + k
                target = skip(w.branch_lags, branch * s.lags)
                _push_branch(s, w, branch, k, target, skip(w.lags, component * s.lags), y)
    weight, part = w.spare, skip(w.spare, count)
    for head in range(older):
        for k in range(size):
            history = head * size + k
            total = fill(y, 0.0)
            for a in range(count):
                weight[a] = w.filtered[_member(s, head, k, a)]
                total += weight[a]
            inverse = 1.0 / (total + count * w.tiny)
            for a in range(count):
                weight[a] = (weight[a] + w.tiny) * inverse
            if n == 1:
                w.weights[history] = total
                _average(s, w, head, k, weight, skip(w.lags, history * s.lags))
                if record:
                    for a in range(count):
                        shares[_member(s, head, k, a)] = weight[a]
                continue
            _collapse_to_rule(s, w, head, k, total, y, level_alone, part, shares, record)


@inline
def _member(s: Shape, head: int, k: int, a: int) -> int:
    """The a-th branch into the group that ends in regime k after the regimes `head`."""
    if s.histories == s.regimes:
        return a * s.regimes + k
    oldest, node = divmod(a, s.nodes)
    return ((oldest * (s.histories // s.regimes) + head) * s.nodes + node) * s.regimes + k


@inline
def _average(s: Shape, w: Work, head: int, k: int, part: Rows, target: Rows) -> None:
    count = s.regimes * s.nodes
    for j in range(s.lags):
        first = w.branch_lags[_member(s, head, k, 0) * s.lags + j]
        mean, low, high = part[0] * first, first, first
        for a in range(1, count):
            value = w.branch_lags[_member(s, head, k, a) * s.lags + j]
            mean += part[a] * value
            low, high = minimum(low, value), maximum(high, value)
        target[j] = minimum(high, maximum(low, mean))  # a node's shares may be negative
    if s.rule == KIM:
        for a in range(count):
            gap = w.branch_lags[_member(s, head, k, a) * s.lags] - target[0]
            target[s.lags - 1] += part[a] * gap * gap


@inline
def _clip_runaways(count: int, weight: Rows, sds: Rows) -> Lanes:
    """Bring the sds of runaway paths, which weigh next to nothing but would overflow the rule's
    moments, back to the others. Returns the mean."""
    level, centre = fill(sds[0], 0.0), fill(sds[0], 0.0)
    for a in range(count):
        level += weight[a] * log(sds[a])
    highest = _RUNAWAY * exp(level)
    for a in range(count):
        sds[a] = minimum(highest, sds[a])
        centre += weight[a] * sds[a]
    return centre


@inline
def _collapse_to_rule(
    s: Shape,
    w: Work,
    head: int,
    k: int,
    total: Lanes,
    y: Lanes,
    level_alone: bool,
    part: Rows,
    shares: Rows,
    record: bool,
) -> None:
    """The rule is built on the sd, which needs fewer nodes than its square, log or inverse."""
    n, count = s.nodes, s.regimes * s.nodes
    weight, z = w.spare, skip(part, count)
    diagonal = skip(z, count)
    beside, nodes, work = skip(diagonal, n), skip(diagonal, 2 * n), skip(diagonal, 3 * n)
    first, basis = skip(diagonal, 4 * n), skip(diagonal, 5 * n)
    extras = _extras(s, w, k)
    centre = fill(y, 0.0)
    for a in range(count):
        z[a] = reciprocal(w.inverse_sd[_member(s, head, k, a)])
        centre += weight[a] * z[a]
    if n > _SAFE_NODES or is_logarithmic(s, 0):
        centre = _clip_runaways(count, weight, z)
    inverse, lowest = 1.0 / centre, z[0]
    for a in range(count):
        lowest = minimum(lowest, z[a])
        z[a] = z[a] * inverse - 1.0
    jacobi_matrix(count, n, weight, z, w.tiny, basis, diagonal, beside)
    for m in range(n):
        nodes[m], work[m] = diagonal[n - 1 - m], beside[max(n - 2 - m, 0)]
    gauss_rule(n, nodes, work, first, w.tiny, w.tolerance)
    e = y - w.mean[_member(s, head, k, 0)]
    for m in range(n):
        component = (head * s.regimes + k) * n + m
        lags = skip(w.lags, component * s.lags)
        w.weights[component] = total * first[m] * first[m]
        sd = maximum(lowest, centre + centre * nodes[m])
        level = level_from(s, k, extras, sd)
        if record or not level_alone:
            node_shares(count, n, weight, basis, diagonal, beside, nodes[m], part)
        if level_alone:
            if s.in_mean:  # the mean is then the node's own
                e = y - w.intercepts[2 * k] - risk_premium(s, extras, sd)
            push(s, k, extras, lags, lags, level, e, e / sd)
        else:
            _average(s, w, head, k, part, lags)
            lags[0] = level
        if record:
            for a in range(count):
                shares[_member(s, head, k, a) * n + m] = part[a]
