"""Kim's recursions on log e² = E log u² + h + noise (Billio and Cavicchioli, 2013, section 6).

A Kalman step runs for each pair of regimes (i, k), and the pairs are then collapsed over i.
A state is (K, FIELDS): each regime's probability, and the mean and variance of h in it.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.families.sv.filter.inputs import Days, Vectors, residual, write_transitions

WEIGHT, MEAN, VARIANCE, FIELDS = range(4)
# Those of log u², for a normal u.
_NOISE_MEAN, _NOISE_VARIANCE = -(np.euler_gamma + math.log(2)), math.pi**2 / 2


class Collapse(NamedTuple):
    """Whether the day's return enters what is carried on, and the weights that average it."""

    updated_state: bool
    updated_weights: bool
    log_offset: float  # stands in for log e² where e is zero


@inline
def _collapse(weights: Floats, pairs: Floats, k: int, state: Floats) -> None:
    """The mean and variance of the mixture over i, with the spread of its means."""
    total = mean = variance = 0.0
    for i in range(len(state)):
        total += weights[i, k]
        mean += weights[i, k] * pairs[i, k, MEAN]
    if total == 0:  # the regime is ruled out, so any finite state will do
        return
    mean /= total
    for i in range(len(state)):
        variance += weights[i, k] * (pairs[i, k, VARIANCE] + (pairs[i, k, MEAN] - mean) ** 2)
    state[k, MEAN], state[k, VARIANCE] = mean, variance / total


@kernel
def run(
    days: Days, vectors: Vectors, rule: Collapse, start: int, densities: Floats, states: Floats
) -> None:
    """Filter the n days from `start` on, and fill their log densities (B, n).

    states[:, 0] is the state before them. If `states` is (B, n + 1, K, FIELDS), each day's state
    is kept. If it is (B, 1, K, FIELDS), each day overwrites the last.
    """
    regimes, keep = vectors.omega.shape[1], states.shape[1] > 1
    matrix, predicted = np.empty((regimes, regimes)), np.empty((regimes, regimes))
    filtered, exponents = np.empty((regimes, regimes)), np.empty((regimes, regimes))
    pairs, state = np.empty((regimes, regimes, FIELDS)), np.empty((regimes, FIELDS))
    for b in range(len(densities)):
        for k in range(regimes):
            for n in range(FIELDS):
                state[k, n] = states[b, 0, k, n]
        for t in range(start, start + densities.shape[1]):
            if t <= max(start, 1) or days.switches.shape[1]:
                write_transitions(days, vectors, b, t, matrix)
            peak, total = -math.inf, 0.0
            for k in range(regimes):
                e, rho = residual(days, vectors, b, t, k), vectors.rho[b, k]
                observed = (2 * math.log(abs(e)) if e else rule.log_offset) - _NOISE_MEAN
                for i in range(regimes):
                    mean = vectors.omega[b, k] + rho * state[i, MEAN]
                    variance = rho * rho * state[i, VARIANCE] + vectors.sigma[b, k] ** 2
                    error, inverse_variance = observed - mean, 1 / (variance + _NOISE_VARIANCE)
                    gain = variance * inverse_variance if rule.updated_state else 0.0
                    pairs[i, k, MEAN] = mean + gain * error
                    pairs[i, k, VARIANCE] = (1 - gain) * variance
                    predicted[i, k] = state[i, WEIGHT] * matrix[i, k]
                    filtered[i, k] = predicted[i, k] * math.sqrt(inverse_variance / (2 * math.pi))
                    exponents[i, k] = (
                        -0.5 * error * error * inverse_variance if predicted[i, k] else -math.inf
                    )
                    peak = max(peak, exponents[i, k])
            for k in range(regimes):
                state[k, WEIGHT] = 0.0
                for i in range(regimes):
                    filtered[i, k] *= math.exp(exponents[i, k] - peak)
                    state[k, WEIGHT] += filtered[i, k]
                total += state[k, WEIGHT]
            densities[b, t - start] = math.log(total) + peak
            for k in range(regimes):
                state[k, WEIGHT] /= total
                _collapse(filtered if rule.updated_weights else predicted, pairs, k, state)
                for n in range(FIELDS):
                    states[b, (t - start + 1) * keep, k, n] = state[k, n]


@kernel
def smooth(days: Days, vector: Vectors, filtered: Floats, smoothed: Floats) -> None:
    """Kim's (1994) smoother of the regime probabilities (T, K) of one vector."""
    regimes = filtered.shape[1]
    matrix = np.empty((regimes, regimes))
    for k in range(regimes):
        smoothed[-1, k] = filtered[-1, k]
    for t in range(len(filtered) - 2, -1, -1):
        write_transitions(days, vector, 0, t + 1, matrix)
        for i in range(regimes):
            smoothed[t, i] = 0.0
        for k in range(regimes):
            predicted = 0.0
            for i in range(regimes):
                predicted += filtered[t, i] * matrix[i, k]
            for i in range(regimes if predicted else 0):
                smoothed[t, i] += filtered[t, i] * matrix[i, k] / predicted * smoothed[t + 1, k]
