"""A cheap stand-in for the grid, which only ever proposes: three moments of h for each regime.

Given them, h = mean + sd (z + skew (z² - 1)) with z standard normal, and a day's return is
integrated by Gauss-Hermite nodes around the mode that it gives h. Without the third moment the
error is many times larger, as the returns skew h to the right. Each lane holds one vector.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.compute.jit import inline, kernel
from core.compute.parallel import map_blocks
from core.compute.simd.functions import exp, log, maximum, minimum, sqrt
from core.compute.simd.lanes import Lanes, Rows, fill, lane, lane_count, rows, scratch, skip, widen
from core.distributions.density import CONSTANTS, log_density
from core.families.sv.filter.inputs import Days, Innovations, Vectors

_NODES = 5
_ROOTS, _WEIGHTS = hermegauss(_NODES)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _ROOTS**2 / 2
_MOST_SKEW = 0.2  # past this, h would turn back within the nodes
_TINY = 1e-20  # every regime keeps this weight, so that its moments stay defined
# A regime's rows of the state: its probability, and the mean and central moments of h.
WEIGHT, MEAN, SECOND, THIRD, STATE = range(5)


class Block(NamedTuple):
    """The vectors of one row of lanes, (..., lanes), with the returns in the pre-sample sd."""

    coefficients: Any  # (M, K)
    omega: Any  # (K,)
    rho: Any  # (K,)
    noise: Any  # (K,) sigma²
    p: Any  # (K, K)
    slopes: Any  # (X K, K)
    constants: Any  # (K, CONSTANTS)
    give: Any  # (K,) one over the most that u² can pull h: 1 / (nu + 1), and 0 for thin tails
    state: Any  # (K, STATE) on day 0


def log_densities(
    days: Days,
    vectors: Vectors,
    innovations: Innovations,
    centre: float,
    dtype: Any,
    control: Control,
    *,
    daily: bool,
) -> Floats:
    """(B, T) if `daily`, or else their sums (B, 1). `centre` is the log pre-sample variance."""
    unit, lanes, count = math.exp(-centre / 2), lane_count(dtype), len(vectors.rho)
    scaled = days._replace(returns=days.returns * unit)
    places = np.minimum(np.arange(-(-count // lanes) * lanes), count - 1).reshape(-1, lanes)
    with np.errstate(over="ignore"):
        parts = [
            np.ascontiguousarray(np.moveaxis(part[places], 1, -1), dtype)
            for part in _unpacked(vectors, innovations, centre)
        ]
    totals = np.empty((len(places), 1, lanes))
    tape = np.empty((len(places), len(days.returns) if daily else 0, lanes), dtype)

    def work(blocks: slice) -> None:
        for n in range(blocks.start, blocks.stop):
            if blocks.start == 0:  # the caller's own thread
                control.poll()
            block = Block(*(part[n] for part in parts))
            _run(scaled, block, innovations.codes, totals[n, 0], tape[n])

    map_blocks(work, len(places), 1, control)
    values = (tape if daily else totals).transpose(0, 2, 1).reshape(places.size, -1)[:count]
    values -= centre / 2 * len(days.returns) / values.shape[1]
    return np.where(np.isfinite(values), values, -np.inf)


def _unpacked(vectors: Vectors, innovations: Innovations, centre: float) -> Block:
    level, sd = vectors.long_run()
    return Block(
        vectors.coefficients * math.exp(-centre / 2),
        vectors.omega - (1 - vectors.rho) * centre,
        vectors.rho,
        vectors.sigma**2,
        vectors.p,
        vectors.slopes,
        innovations.constants,
        1 / (innovations.moment_limits + 1),
        np.stack([vectors.start + _TINY, level - centre, sd**2, np.zeros_like(sd)], axis=2),
    )


@inline
def _write_transitions(days: Days, block: Block, t: int, regimes: int, matrix: Rows) -> None:
    """The transitions into day t."""
    for i in range(regimes):
        total = fill(matrix[0], 0.0)
        for j in range(regimes):
            exponent = fill(total, 0.0)
            for x in range(days.switches.shape[1]):
                slope = rows(block.slopes)[(x * regimes + i) * regimes + j]
                exponent += slope * days.switches[t, x]
            matrix[i * regimes + j] = rows(block.p)[i * regimes + j] * exp(exponent)
            total += matrix[i * regimes + j]
        for j in range(regimes):
            matrix[i * regimes + j] /= total
            if t == 0 and days.stay_first:
                matrix[i * regimes + j] = 1.0 if i == j else 0.0


@inline
def _predict(block: Block, state: Rows, matrix: Rows, regimes: int, k: int, moments: Rows) -> None:
    """Pool the regimes that lead into k, and step h."""
    weight, mean, second, third = state[WEIGHT], state[MEAN], state[SECOND], state[THIRD]
    if regimes > 1:
        weight = mean = second = third = fill(weight, 0.0)
        for i in range(regimes):
            joint = state[i * STATE + WEIGHT] * matrix[i * regimes + k] + _TINY
            weight += joint
            mean += joint * state[i * STATE + MEAN]
        inverse = 1.0 / weight
        mean *= inverse
        for i in range(regimes):
            share = (state[i * STATE + WEIGHT] * matrix[i * regimes + k] + _TINY) * inverse
            gap, spread = state[i * STATE + MEAN] - mean, state[i * STATE + SECOND]
            second += share * (spread + gap * gap)
            third += share * (state[i * STATE + THIRD] + gap * (3.0 * spread + gap * gap))
    rho = rows(block.rho)[k]
    moments[WEIGHT], moments[MEAN] = weight, rows(block.omega)[k] + rho * mean
    moments[SECOND], moments[THIRD] = (
        rho * rho * second + rows(block.noise)[k],
        rho * rho * rho * third,
    )


@inline
def _pull(mean: Lanes, half: Lanes, e: Lanes, give: Lanes) -> tuple[Lanes, Lanes]:
    """The mode of h given e is mean - half + W, with `half` the half of its variance.

    For a normal u, W is Lambert's function of half e² exp(half - mean), here by Winitzki's
    formula. Heavy tails cap it. Gives W, and the precision of h there over that before.
    """
    exponent = half - mean
    size = log(1.0 + half * e * e * exp(minimum(exponent, 40.0))) + maximum(exponent - 40.0, 0.0)
    pull = size - size * log(1.0 + size) / (2.0 + size)
    excess = pull * give / half
    damping = 1.0 / sqrt(1.0 + excess * excess)
    return pull * damping, 1.0 + pull * damping * (1.0 - excess * damping)


@inline
def _place(moments: Rows, e: Lanes, give: Lanes, nodes: Rows, logs: Rows) -> None:
    """A regime's nodes in h, and the logs of their weights before the day's return."""
    half, sd = 0.5 * moments[SECOND], sqrt(moments[SECOND])
    pull, precision = _pull(moments[MEAN], half, e, give)
    mode, scale = (pull - half) / sd, 1.0 / sqrt(precision)
    skew = maximum(minimum(moments[THIRD] / (12.0 * half * sd), _MOST_SKEW), -_MOST_SKEW)
    # Far out, the skew would carry the nodes away from the mode.
    bend = 2.0 * skew * mode * mode
    skew /= 1.0 + bend * bend
    slope, log_scale = 1.0 - skew * skew, log(scale)
    for n in range(_NODES):
        z = mode + scale * _ROOTS[n]
        nodes[n] = moments[MEAN] + sd * (slope * z + skew * (z * z - 1.0))
        logs[n] = log_scale + _LOG_WEIGHTS[n] - 0.5 * z * z


@inline
def _update(predicted_weight: Lanes, nodes: Rows, logs: Rows, top: Lanes, moments: Rows) -> Lanes:
    """A regime's moments after the day. Gives its weight, which is not yet normalised."""
    middle = nodes[_NODES // 2]
    total = first = second = third = fill(top, 0.0)
    for n in range(_NODES):
        weight, gap = exp(logs[n] - top), nodes[n] - middle
        total += weight
        first += weight * gap
        second += weight * gap * gap
        third += weight * gap * gap * gap
    inverse = 1.0 / total
    first, second = first * inverse, second * inverse
    moments[MEAN], moments[SECOND] = middle + first, maximum(second - first * first, 0.0)
    moments[THIRD] = third * inverse - first * (3.0 * second - 2.0 * first * first)
    moments[WEIGHT] = predicted_weight * total
    return moments[WEIGHT]


@kernel
def _run(days: Days, block: Block, codes: Ints, totals: Floats, daily: Any) -> None:
    """Fill the log likelihoods (lanes,), and the log densities (T, lanes) if they have room."""
    regimes, state = len(codes), rows(block.state)
    predicted, matrix = scratch(block.p, regimes * STATE), scratch(block.p, regimes * regimes)
    nodes, logs = scratch(block.p, regimes * _NODES), scratch(block.p, regimes * _NODES)
    sums = widen(fill(state[0], 0.0))
    for t in range(len(days.returns)):
        if t <= 1 or days.switches.shape[1]:
            _write_transitions(days, block, t, regimes, matrix)
        top = fill(state[0], -math.inf)
        for k in range(regimes):
            moments, first = skip(predicted, k * STATE), k * _NODES
            _predict(block, state, matrix, regimes, k, moments)
            e = fill(top, days.returns[t])
            for m in range(days.design.shape[1]):
                e -= rows(block.coefficients)[m * regimes + k] * days.design[t, m]
            _place(moments, e, rows(block.give)[k], skip(nodes, first), skip(logs, first))
            constants = skip(rows(block.constants), k * CONSTANTS)
            for n in range(first, first + _NODES):
                log_inverse_sd = minimum(-0.5 * nodes[n], 20.0)
                u = e * exp(log_inverse_sd)
                logs[n] += log_inverse_sd + log_density(codes[k], constants, u)
                top = maximum(logs[n], top)
        total = fill(top, 0.0)
        for k in range(regimes):
            regime_nodes, regime_logs = skip(nodes, k * _NODES), skip(logs, k * _NODES)
            predicted_weight = predicted[k * STATE + WEIGHT]
            total += _update(
                predicted_weight, regime_nodes, regime_logs, top, skip(state, k * STATE)
            )
        for k in range(regimes):
            state[k * STATE + WEIGHT] = state[k * STATE + WEIGHT] / total + _TINY
        density = top + log(total)
        sums += widen(density)
        if len(daily):
            rows(daily)[t] = density
    for n in range(len(totals)):
        totals[n] = lane(sums, n)
