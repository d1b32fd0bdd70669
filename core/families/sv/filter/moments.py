"""A cheap stand-in for the grid, which only ever proposes: three moments of h for each regime.

Given them, h = mean + sd (z + skew (z² - 1)) with z standard normal, and a day's return is
integrated by Gauss-Hermite nodes around the mode that it gives h. Without the third moment the
error is many times larger, as the returns skew h to the right.

With leverage, the same nodes give the moments of rho[k] h + sigma[k] leverage[k] u for each pair
of regimes. Here each SIMD lane holds one vector, and h is less the log of the pre-sample variance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.compute.jit import inline, kernel
from core.compute.parallel import map_blocks
from core.compute.simd.functions import exp, log, maximum, minimum, sqrt
from core.compute.simd.lanes import Lanes, Rows, fill, lane, lane_count, rows, scratch, skip, widen
from core.distributions.density import CONSTANTS, log_density
from core.families.sv.filter.inputs import Days, Innovations, Reals, RealType, Vectors

_NODES = 5  # exact to degree 9, which covers the third moment of a quadratic in z
_ROOTS, _WEIGHTS = hermegauss(_NODES)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _ROOTS**2 / 2
_MOST_SKEW = 0.2  # past this, h would turn back within the nodes
_TINY = 1e-20  # every regime keeps this weight, so that its moments stay defined
# These three keep a wild vector finite in single precision, so that none is shut out of the
# posterior. They cap -h, -h / 2 and the |u| that leverage passes on.
_MOST_EXPONENT, _MOST_LOG_INVERSE_SD, _MOST_SHOCK = 40.0, 20.0, 100.0
# A regime's rows of the state: its probability, and the mean and central moments of h.
WEIGHT, MEAN, SECOND, THIRD, STATE = range(5)
# A regime's rows of `leverage`: sigma leverage, and sigma² (1 - leverage²).
IMPACT, NOISE, LEVERAGE = range(3)


class Block(NamedTuple):
    """The vectors of one row of lanes. Each array has the lanes as a last axis."""

    coefficients: Reals  # (M, K), for returns over the pre-sample sd
    omega: Reals  # (K,)
    rho: Reals  # (K,)
    noise: Reals  # (K,) sigma²
    p: Reals  # (K, K)
    slopes: Reals  # (X K, K)
    constants: Reals  # (K, CONSTANTS)
    tail_weight: Reals  # (K,) 1 / (nu + 1) for Student's t, and 0 for thinner tails
    state: Reals  # (K, STATE) on day 0


def log_densities(
    days: Days,
    vectors: Vectors,
    innovations: Innovations,
    centre: float,
    dtype: RealType,
    control: Control,
    *,
    leverage: bool,
    daily: bool,
) -> Floats:
    """(B, T) if `daily`, or else their sums (B, 1). `centre` is the log pre-sample variance."""
    unit, lanes, count = math.exp(-centre / 2), lane_count(dtype), len(vectors.rho)
    scaled = days._replace(returns=days.returns * unit)
    # The vector in each lane of each block. The last vector fills the lanes that are left over.
    places = np.minimum(np.arange(-(-count // lanes) * lanes), count - 1).reshape(-1, lanes)

    def in_lanes(values: Reals) -> Reals:
        return np.ascontiguousarray(np.moveaxis(values[places], 1, -1), dtype)

    with np.errstate(over="ignore"):
        parts = [in_lanes(part) for part in _fields(vectors, innovations, centre)]
        leverages = in_lanes(_leverage_fields(vectors)) if leverage else [None] * len(places)
    totals = np.empty((len(places), 1, lanes))
    densities = np.empty((len(places), len(days.returns) if daily else 0, lanes), dtype)

    def work(blocks: slice) -> None:
        for n in range(blocks.start, blocks.stop):
            if blocks.start == 0:  # only the caller's thread may poll
                control.poll()
            block = Block(*(part[n] for part in parts))
            _run(scaled, block, leverages[n], innovations.codes, totals[n, 0], densities[n])

    map_blocks(work, len(places), 1, control)
    values = (densities if daily else totals).transpose(0, 2, 1).reshape(places.size, -1)[:count]
    values -= centre / 2 * len(days.returns) / values.shape[1]
    return np.where(np.isfinite(values), values, -np.inf)


def _fields(vectors: Vectors, innovations: Innovations, centre: float) -> Block:
    """A block's arrays for all B vectors, which are the first axis and not yet the last."""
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


def _leverage_fields(vectors: Vectors) -> Floats:
    """(B, K, LEVERAGE)."""
    return np.stack([vectors.sigma * vectors.leverage, vectors.conditional_sigma() ** 2], axis=2)


@inline
def _write_transitions(days: Days, block: Block, t: int, regimes: int, matrix: Rows) -> None:
    """Fill the matrix that leads into day t: row i ∝ p[i,j] exp(Σ d_x[i,j] x[t])."""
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
def _pool(state: Rows, matrix: Rows, regimes: int, k: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Regime k's predicted probability, and the moments of the mixture that leads into it."""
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
    return weight, mean, second, third


@inline
def _mode_shift(mean: Lanes, half: Lanes, e: Lanes, tail_weight: Lanes) -> tuple[Lanes, Lanes]:
    """The mode of h given e is mean - half + W, where `half` is half the variance of h.

    For a normal u, W is Lambert's function of half e² exp(half - mean), here by Winitzki's
    formula. Heavy tails cap it at half / tail_weight. Gives W, and the curvature of the log
    density of h at the mode over that before the return.
    """
    exponent = half - mean
    size = log(1.0 + half * e * e * exp(minimum(exponent, _MOST_EXPONENT)))
    size += maximum(exponent - _MOST_EXPONENT, 0.0)
    shift = size - size * log(1.0 + size) / (2.0 + size)
    excess = shift * tail_weight / half
    damping = 1.0 / sqrt(1.0 + excess * excess)
    return shift * damping, 1.0 + shift * damping * (1.0 - excess * damping)


@inline
def _place(predicted: Rows, e: Lanes, tail_weight: Lanes, nodes: Rows, logs: Rows) -> None:
    """Fill a regime's nodes in h, and the logs of their weights before the day's return."""
    half, sd = 0.5 * predicted[SECOND], sqrt(predicted[SECOND])
    shift, curvature = _mode_shift(predicted[MEAN], half, e, tail_weight)
    mode, scale = (shift - half) / sd, 1.0 / sqrt(curvature)
    # The third moment is 6 skew sd³, to first order.
    skew = maximum(minimum(predicted[THIRD] / (12.0 * half * sd), _MOST_SKEW), -_MOST_SKEW)
    # Far out, the skew would carry the nodes away from the mode.
    bend = 2.0 * skew * mode * mode
    skew /= 1.0 + bend * bend
    slope, log_scale = 1.0 - skew * skew, log(scale)
    for n in range(_NODES):
        z = mode + scale * _ROOTS[n]
        nodes[n] = predicted[MEAN] + sd * (slope * z + skew * (z * z - 1.0))
        logs[n] = log_scale + _LOG_WEIGHTS[n] - 0.5 * z * z


@inline
def _write_moments(nodes: Rows, logs: Rows, top: Lanes, state: Rows) -> Lanes:
    """Fill a state's moments from nodes with the weights exp(logs - top), and give their sum."""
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
    state[MEAN], state[SECOND] = middle + first, maximum(second - first * first, 0.0)
    state[THIRD] = third * inverse - first * (3.0 * second - 2.0 * first * first)
    return total


@kernel
def _run(
    days: Days, block: Block, leverage: Reals | None, codes: Ints, totals: Floats, daily: Reals
) -> None:
    """Fill the log likelihoods (lanes,), and the log densities (T, lanes) if they have room.

    `leverage` is (K, LEVERAGE, lanes), or None, and numba then compiles its branches away.
    """
    regimes, state = len(codes), rows(block.state)
    predicted, matrix = scratch(block.p, regimes * STATE), scratch(block.p, regimes * regimes)
    nodes, logs = scratch(block.p, regimes * _NODES), scratch(block.p, regimes * _NODES)
    # For leverage: u at each node, one pair's nodes after the step, and a state for each pair.
    shocks, stepped = scratch(block.p, regimes * _NODES), scratch(block.p, _NODES)
    pairs = scratch(block.p, regimes * regimes * STATE)
    sums = widen(fill(state[0], 0.0))
    for t in range(len(days.returns)):
        if t <= 1 or days.switches.shape[1]:
            _write_transitions(days, block, t, regimes, matrix)
        top = fill(state[0], -math.inf)
        for k in range(regimes):
            before, rho, noise = state, rows(block.rho)[k], rows(block.noise)[k]
            if leverage is not None and t > 0:  # the pairs' moments have rho in them already
                before, rho = skip(pairs, k * regimes * STATE), fill(rho, 1.0)
                noise = rows(leverage)[k * LEVERAGE + NOISE]
            weight, mean, second, third = _pool(before, matrix, regimes, k)
            ahead, first = skip(predicted, k * STATE), k * _NODES
            ahead[WEIGHT], ahead[MEAN] = weight, rows(block.omega)[k] + rho * mean
            ahead[SECOND], ahead[THIRD] = rho * rho * second + noise, rho * rho * rho * third

            e = fill(top, days.returns[t])
            for m in range(days.design.shape[1]):
                e -= rows(block.coefficients)[m * regimes + k] * days.design[t, m]
            _place(ahead, e, rows(block.tail_weight)[k], skip(nodes, first), skip(logs, first))
            constants = skip(rows(block.constants), k * CONSTANTS)
            for n in range(first, first + _NODES):
                log_inverse_sd = minimum(-0.5 * nodes[n], _MOST_LOG_INVERSE_SD)
                u = e * exp(log_inverse_sd)
                logs[n] += log_inverse_sd + log_density(codes[k], constants, u)
                top = maximum(logs[n], top)
                if leverage is not None:
                    shocks[n] = maximum(minimum(u, _MOST_SHOCK), -_MOST_SHOCK)

        total = fill(top, 0.0)
        for k in range(regimes):
            first, after = k * _NODES, skip(state, k * STATE)
            evidence = _write_moments(skip(nodes, first), skip(logs, first), top, after)
            after[WEIGHT] = predicted[k * STATE + WEIGHT] * evidence
            total += after[WEIGHT]
        for k in range(regimes):
            state[k * STATE + WEIGHT] = state[k * STATE + WEIGHT] / total + _TINY
        if leverage is not None:
            for k in range(regimes):
                rho, impact = rows(block.rho)[k], rows(leverage)[k * LEVERAGE + IMPACT]
                for i in range(regimes):
                    first, pair = i * _NODES, skip(pairs, (k * regimes + i) * STATE)
                    for n in range(_NODES):
                        stepped[n] = rho * nodes[first + n] + impact * shocks[first + n]
                    _write_moments(stepped, skip(logs, first), top, pair)
                    pair[WEIGHT] = state[i * STATE + WEIGHT]

        density = top + log(total)
        sums += widen(density)
        if len(daily):
            rows(daily)[t] = density
    for n in range(len(totals)):
        totals[n] = lane(sums, n)
