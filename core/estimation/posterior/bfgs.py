"""BFGS from many starts in step, so that their finite differences fill the SIMD lanes together.

SciPy's optimisers take one start and one point at a time, which would leave most lanes idle. There
is no line search: each iteration tries one step, and its length is adjusted for the next.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from core.arrays import Floats, Ints

# Maps coordinates w (S, D) to the objective's arguments, and to their margins (S,) in the feasible
# region, which are positive inside it.
Decoder = Callable[[Floats], tuple[Floats, Floats]]
Objective = Callable[[Floats], Floats]  # of a batch of those arguments

STEP = 1e-6  # of a forward difference in double precision
_EDGE_STEP = 1e-10  # of one in the margin, where STEP would change it by more than this share:
_EDGE_CHANGE = 0.5
_NOISY_STEP = 0.01  # in conditional sds: it balances single precision's noise against the curvature
_LEAST_CURVATURE, _MOST_CURVATURE = 10.0, 1e7  # which keep that step between 3e-6 and 3e-3
_LONGEST_MOVE = 0.3  # along any axis of w, whose whole range is about 1
# The share of the Newton step that is tried grows after a success and shrinks after a failure. A
# run has stalled once it is below the least, where a gain would be lost in rounding.
_GROWTH, _SHRINKAGE = 4, 3
_LEAST_SHARE, _LEAST_NOISY_SHARE = 1e-7, 1e-3
_QUIET_ITERATIONS = 3  # in a row that expect next to no gain end a run; one may be chance
_WORST_INFORMATIVE_LOSS = 10  # times the expected gain. A worse step says nothing of the curvature


@dataclass
class Runs:
    """S runs of the optimiser, each from its own start."""

    w: Floats  # (S, D) where each has come to
    inverse_hessian: Floats  # (S, D, D) the estimate of minus the inverse Hessian
    value: Floats  # (S,) of the objective, without the barrier
    expected_gain: Floats  # (S,) what the quadratic model says is still to be gained

    @classmethod
    def at(cls, w: Floats, inverse_hessian: Floats) -> "Runs":
        """Runs that have not yet been evaluated."""
        return cls(w, inverse_hessian, np.full(len(w), -np.inf), np.full(len(w), np.inf))

    def take(self, index: Ints) -> "Runs":
        """A copy of these runs."""
        return Runs(*(getattr(self, part.name)[index] for part in fields(self)))

    def joined(self, other: "Runs") -> "Runs":
        """These runs, and then the others."""
        names = [part.name for part in fields(self)]
        return Runs(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def best(self, count: int) -> "Runs":
        """The `count` with the highest values, highest first."""
        return self.take(np.argsort(-self.value, kind="stable")[:count])


@dataclass(frozen=True)
class Effort:
    """How closely to optimise."""

    barrier: float  # the weight of the log margin, which keeps a run inside the region
    tolerance: float  # of the expected gain
    iterations: int  # at most. With 0 the runs are only evaluated
    noisy: bool = False  # whether the objective is good to single precision only
    central: bool = False  # central differences: twice the work, and no bias from the curvature


def neighbours(w: Floats, steps: Floats) -> Floats:
    """(S, D) to (S (D + 1), D): each point, and its step along each axis."""
    size = w.shape[1]
    return (w[:, None] + steps[:, None] * np.eye(size + 1, size, -1)).reshape(-1, size)


def ascend(decode: Decoder, objective: Objective, runs: Runs, effort: Effort) -> None:
    """Maximise objective + barrier × log(margin) from each run's point, in place."""

    def measure(w: Floats, inverse: Floats) -> tuple[Floats, Floats, Floats]:
        """The objective, the same with the barrier, and the gradient of that."""
        steps, bias = _noisy_steps(inverse) if effort.noisy else (np.full(w.shape, STEP), 0.0)
        arguments, margin = decode(neighbours(w, steps))
        values, margin = objective(arguments).reshape(len(w), -1), margin.reshape(len(w), -1)
        slope = (values[:, 1:] - values[:, :1]) / steps + bias
        if effort.central:
            behind = objective(decode(neighbours(w, -steps))[0]).reshape(len(w), -1)
            slope = (values[:, 1:] - behind[:, 1:]) / (2 * steps)
        slope += effort.barrier * _barrier_slope(decode, w, margin, steps)
        height = values[:, 0] + effort.barrier * np.log(margin[:, 0])
        usable = np.isfinite(height) & np.isfinite(slope).all(axis=1)
        value, height = (np.where(usable, part, -np.inf) for part in (values[:, 0], height))
        return value, height, np.where(usable[:, None], slope, 0.0)

    w, inverse = runs.w, runs.inverse_hessian
    runs.value, height, slope = measure(w, inverse)
    share, quiet = np.ones(len(w)), np.zeros(len(w))
    least_share = _LEAST_NOISY_SHARE if effort.noisy else _LEAST_SHARE
    for iteration in range(effort.iterations + 1):
        direction = np.einsum("sij,sj->si", inverse, slope)
        runs.expected_gain = np.einsum("si,si->s", direction, slope) / 2
        quiet = np.where(runs.expected_gain < effort.tolerance, quiet + 1, 0)
        going = (quiet < _QUIET_ITERATIONS) & (share > least_share) & np.isfinite(height)
        active = np.flatnonzero(going)
        if not active.size or iteration == effort.iterations:
            break
        longest = np.abs(direction[active]).max(axis=1)
        share[active] = np.minimum(share[active], _LONGEST_MOVE / np.maximum(longest, 1e-300))
        step = share[active, None] * direction[active]
        value, new_height, new_slope = measure(w[active] + step, inverse[active])
        change = slope[active] - new_slope
        better, loss = new_height > height[active], height[active] - new_height
        concave = np.isfinite(new_height) & (np.einsum("si,si->s", step, change) > 1e-12)
        update = concave & (better | (loss < _WORST_INFORMATIVE_LOSS * runs.expected_gain[active]))
        inverse[active[update]] = _updated(inverse[active[update]], step[update], change[update])
        inverse[active[better & ~update]] *= 2  # the objective is convex here, so go further
        moved = active[better]
        w[moved] += step[better]
        runs.value[moved], height[moved] = value[better], new_height[better]
        slope[moved] = new_slope[better]
        grown = np.minimum(_GROWTH * share[active], 1.0)
        share[active] = np.where(better, grown, share[active] / _SHRINKAGE)


def forward_difference_loss(inverse_hessian: Floats) -> float:
    """How far below its optimum a run ends, because forward differences are biased.

    The bias of the slope is b = STEP diag(H) / 2, and the loss is b' H⁻¹ b / 2.
    """
    bias = STEP * np.linalg.pinv(inverse_hessian, hermitian=True).diagonal() / 2
    return float(bias @ inverse_hessian @ bias / 2)


def _noisy_steps(inverse: Floats) -> tuple[Floats, Floats]:
    """Steps for an objective in single precision, and how much they lower a forward difference."""
    size = inverse.shape[1]
    ridge = 1e-12 * np.einsum("sii->s", inverse)[:, None, None] * np.eye(size)
    curvature = np.einsum("sii->si", np.linalg.inv(inverse + ridge))
    curvature = np.clip(curvature, _LEAST_CURVATURE, _MOST_CURVATURE)
    steps = _NOISY_STEP / np.sqrt(curvature)
    return steps, curvature * steps / 2


def _barrier_slope(decode: Decoder, w: Floats, margin: Floats, steps: Floats) -> Floats:
    """Of the log margin. Beside the region's edge, an ordinary step would reach across it."""
    change = margin[:, 1:] / margin[:, :1] - 1
    slope = change / steps
    if (near := np.abs(change).max(axis=1) > _EDGE_CHANGE).any():
        margin = decode(neighbours(w[near], np.full(w[near].shape, _EDGE_STEP)))[1]
        margin = margin.reshape(near.sum(), -1)
        slope[near] = (margin[:, 1:] / margin[:, :1] - 1) / _EDGE_STEP
    return slope


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update (I - s y'/s'y) H (I - y s'/s'y) + s s'/s'y, for step s and change y."""
    curvature = np.einsum("si,si->s", step, change)[:, None, None]
    left = np.eye(step.shape[1]) - step[:, :, None] * change[:, None] / curvature
    return left @ inverse @ left.transpose(0, 2, 1) + step[:, :, None] * step[:, None] / curvature
