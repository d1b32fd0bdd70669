"""The update step, which weighs the predicted nodes by the day's return and moves the window.

    filtered[k, m] ∝ predicted[k, m] exp(-h_m / 2) f_k(e[k] exp(-h_m / 2))

Each function works on the blocks from `first` to one before `stop`.
"""

import math

import numpy as np

from core.compute.jit import inline
from core.compute.simd.functions import exp, log, maximum, where
from core.compute.simd.lanes import Lanes, fill, lane_count, rows, skip, width
from core.compute.simd.reductions import lane_max, lane_span, lane_sum
from core.distributions.density import CONSTANTS, log_density
from core.families.sv.filter.inputs import Innovations
from core.families.sv.filter.workspace import HIGH, LOW, Workspace, regime_rows

# Empty nodes on either side of a new window. While it stands, the loops of one day neither wait
# for the last day's result nor mispredict their ends.
_SLACK = 4
_MOST_EMPTY = 4 * _SLACK  # with more empty nodes than this, a new window saves more than it costs
# A density whose log is lower is zero. The floor of `exp` would overstate it, and its products
# would be subnormal numbers, which are slow.
_LEAST_LOG_SINGLE, _LEAST_LOG_DOUBLE = -45.0, -590.0
_SINGLE_LANES = lane_count(np.float32)


@inline
def _density(logs: Lanes, lanes: int) -> Lanes:
    least = _LEAST_LOG_SINGLE if lanes == _SINGLE_LANES else _LEAST_LOG_DOUBLE
    return where(logs > least, exp(logs), 0.0)


@inline
def weigh(
    innovations: Innovations, k: int, e: float, first: int, stop: int, workspace: Workspace
) -> Lanes:
    """Fill regime k's `filtered`, not yet normalised, and give each lane's sum of it.

    e is the day's residual over the sd at the grid's anchor.
    """
    constants = skip(rows(workspace.constants), k * CONSTANTS)
    total = fill(constants[0], 0.0)
    for block in range(first, stop):
        u = rows(workspace.inverse_sd)[block] * e
        logs = log_density(innovations.codes[k], constants, u)
        logs += rows(workspace.log_inverse_sd)[block]
        regime_rows(workspace.logs, k)[block] = logs
        weighed = regime_rows(workspace.predicted, k)[block] * _density(logs, width(constants))
        regime_rows(workspace.filtered, k)[block] = weighed
        total += weighed
    return total


@inline
def weigh_in_logs(first: int, stop: int, workspace: Workspace) -> tuple[float, float]:
    """After `weigh`: the same weights over the largest, so that they do not underflow.

    Gives their sum, and the log of that largest weight.
    """
    places = rows(workspace.places)
    peaks = fill(places[0], -math.inf)
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            predicted = regime_rows(workspace.predicted, k)[block]
            logs = regime_rows(workspace.logs, k)[block] + log(predicted)
            logs = where(predicted > 0.0, logs, -math.inf)
            regime_rows(workspace.logs, k)[block] = logs
            peaks = maximum(logs, peaks)
    peak, total = lane_max(peaks), fill(peaks, 0.0)
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            weighed = _density(regime_rows(workspace.logs, k)[block] - peak, width(places))
            regime_rows(workspace.filtered, k)[block] = weighed
            total += weighed
    return lane_sum(total), peak


@inline
def normalise(
    total: float, cutoff: float, first: int, stop: int, workspace: Workspace
) -> tuple[int, int]:
    """Scale `filtered` to one. Gives the first node with mass, and one past the last.

    Every node gives up the cutoff, so that it empties without a jump, which numerical
    derivatives would magnify.
    """
    lanes, scale = width(rows(workspace.places)), 1 / total
    low, high = stop * lanes, 0
    for k in range(len(workspace.matrix)):
        for block in range(first, stop):
            excess = regime_rows(workspace.filtered, k)[block] * scale - cutoff
            regime_rows(workspace.filtered, k)[block] = maximum(excess, 0.0)
            begin, end = lane_span(excess > 0.0)
            low = min(low, block * lanes + begin if end else low)
            high = max(high, block * lanes + end if end else high)
    return low, high


@inline
def window_fits(low: int, high: int, workspace: Workspace) -> bool:
    """Whether the window holds the nodes with mass, from low to before high, and not many more."""
    below, above = low - workspace.cursor[LOW], workspace.cursor[HIGH] - high
    return bool(below >= 0 and above >= 0 and below + above <= _MOST_EMPTY)


@inline
def move_window(
    low: int, high: int, first: int, stop: int, nodes: int, workspace: Workspace
) -> None:
    """Put it around the nodes with mass. Its slack may reach a block that the day did not fill."""
    workspace.cursor[LOW], workspace.cursor[HIGH] = max(low - _SLACK, 0), min(high + _SLACK, nodes)
    for k in range(len(workspace.matrix)):
        if first > 0:
            regime_rows(workspace.filtered, k)[first - 1] = 0.0
        if stop * width(rows(workspace.places)) < nodes:
            regime_rows(workspace.filtered, k)[stop] = 0.0
