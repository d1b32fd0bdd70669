"""BFGS from many starts in step, so that their finite differences fill the SIMD lanes together.

SciPy's optimisers take one start and one point at a time, which would leave most lanes idle.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from core.arrays import Floats, Ints

STEP = 1e-6
_EDGE_STEP = 1e-10
_ROUGH_STEP = 0.01  # in conditional sds: it balances single precision's noise against the curvature
Objective = Callable[[Floats], Floats]  # of a batch of theta


class Chart(Protocol):
    def theta(self, w: Floats) -> tuple[Floats, Floats]:
        """The arguments of the objective at w (S, D), and their margins in the region."""


@dataclass
class Climbers:
    w: Floats  # (S, D)
    inverse: Floats  # (S, D, D) the estimate of minus the inverse Hessian
    value: Floats  # (S,) of the objective, without the barrier
    remaining: Floats  # (S,) the gain that the quadratic model still expects

    @classmethod
    def at(cls, w: Floats, inverse: Floats) -> "Climbers":
        return cls(w, inverse, np.full(len(w), -np.inf), np.full(len(w), np.inf))

    def take(self, index: Ints) -> "Climbers":
        return Climbers(*(getattr(self, part.name)[index] for part in fields(self)))

    def joined(self, other: "Climbers") -> "Climbers":
        names = [part.name for part in fields(self)]
        return Climbers(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def best(self, count: int) -> "Climbers":
        return self.take(np.argsort(-self.value, kind="stable")[:count])


def neighbours(w: Floats, steps: Floats) -> Floats:
    """(S, D) to (S (D + 1), D): each point, and its step along each axis."""
    size = w.shape[1]
    return (w[:, None] + steps[:, None] * np.eye(size + 1, size, -1)).reshape(-1, size)


def _rough_steps(inverse: Floats) -> tuple[Floats, Floats]:
    """Steps for an objective in single precision, and how much they lower a forward difference."""
    size = inverse.shape[1]
    ridge = 1e-12 * np.einsum("sii->s", inverse)[:, None, None] * np.eye(size)
    curvature = np.clip(np.einsum("sii->si", np.linalg.inv(inverse + ridge)), 10.0, 1e7)
    steps = _ROUGH_STEP / np.sqrt(curvature)
    return steps, curvature * steps / 2


def _barrier_slope(chart: Chart, w: Floats, margin: Floats, steps: Floats) -> Floats:
    """Of the log margin. Beside the region's edge, an ordinary step would reach across it."""
    change = margin[:, 1:] / margin[:, :1] - 1
    slope = change / steps
    if (near := np.abs(change).max(axis=1) > 0.5).any():
        margin = chart.theta(neighbours(w[near], np.full(w[near].shape, _EDGE_STEP)))[1]
        margin = margin.reshape(near.sum(), -1)
        slope[near] = (margin[:, 1:] / margin[:, :1] - 1) / _EDGE_STEP
    return slope


def climb(
    chart: Chart,
    objective: Objective,
    climbers: Climbers,
    barrier: float,
    tolerance: float,
    iterations: int,
    rough: bool = False,
) -> None:
    """Maximise the objective plus `barrier` times the log of the region's margin, in place.

    `rough` says that the objective is good to single precision only.
    """

    def measure(w: Floats, inverse: Floats) -> tuple[Floats, Floats, Floats]:
        steps, bias = _rough_steps(inverse) if rough else (np.full(w.shape, STEP), 0.0)
        theta, margin = chart.theta(neighbours(w, steps))
        values, margin = objective(theta).reshape(len(w), -1), margin.reshape(len(w), -1)
        slope = (values[:, 1:] - values[:, :1]) / steps + bias
        slope += barrier * _barrier_slope(chart, w, margin, steps)
        height = values[:, 0] + barrier * np.log(margin[:, 0])
        usable = np.isfinite(height) & np.isfinite(slope).all(axis=1)
        value, height = (np.where(usable, part, -np.inf) for part in (values[:, 0], height))
        return value, height, np.where(usable[:, None], slope, 0.0)

    w, inverse = climbers.w, climbers.inverse
    climbers.value, height, slope = measure(w, inverse)
    reach = np.ones(len(w))  # the share of the Newton step that is tried
    least_reach = 1e-3 if rough else 1e-7
    calm = np.zeros(len(w))  # iterations in a row that expected next to nothing
    for iteration in range(iterations + 1):
        direction = np.einsum("sij,sj->si", inverse, slope)
        climbers.remaining = np.einsum("si,si->s", direction, slope) / 2
        calm = np.where(climbers.remaining < tolerance, calm + 1, 0)
        active = np.flatnonzero((calm < 3) & (reach > least_reach) & np.isfinite(height))
        if not active.size or iteration == iterations:
            break
        longest = np.abs(direction[active]).max(axis=1)
        reach[active] = np.minimum(reach[active], 0.3 / np.maximum(longest, 1e-300))
        step = reach[active, None] * direction[active]
        value, new_height, new_slope = measure(w[active] + step, inverse[active])
        change = slope[active] - new_slope
        curvature = np.einsum("si,si->s", step, change)
        better = new_height > height[active]
        learn = np.isfinite(new_height) & (curvature > 1e-12)
        learn &= better | (height[active] - new_height < 10 * climbers.remaining[active])
        inverse[active[learn]] = _updated(inverse[active[learn]], step[learn], change[learn])
        inverse[active[better & ~learn]] *= 2  # the ground is convex, so stride out
        moved = active[better]
        w[moved] += step[better]
        climbers.value[moved], height[moved] = value[better], new_height[better]
        slope[moved] = new_slope[better]
        reach[active] = np.where(better, np.minimum(4 * reach[active], 1.0), reach[active] / 3)


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    curvature = np.einsum("si,si->s", step, change)[:, None, None]
    left = np.eye(step.shape[1]) - step[:, :, None] * change[:, None] / curvature
    return left @ inverse @ left.transpose(0, 2, 1) + step[:, :, None] * step[:, None] / curvature
