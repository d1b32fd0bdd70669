"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006): finds the modes."""

import numpy as np

from core.arrays import Floats
from core.control import Control
from core.estimation.mcmc.moves import LIKELIHOOD, Mover, Z
from core.estimation.mcmc.resampling import resample

_KEPT_ESS = 0.5  # the share of the effective size that a stage keeps
_TRAVEL = 0.6  # a stage moves until the squared strides taken add up to this
_COARSE_TRAVEL = 1.2  # where it runs on cheap rungs. This finds a narrow mode twice as often
_MOST_STEPS, _MOST_STAGES = 12, 1000
_ROUGH = 0.5  # the sd of the tempered error past which a resolution would mislead the search
_PROBES = 32


def temper(mover: Mover, z: Floats, control: Control) -> tuple[Floats, int] | None:
    """Carry draws z of the prior to the posterior; None if the likelihood lets none through.

    Each island resamples only its own points, so chains started from different ones are
    independent checks on each other.
    """
    points = mover.evaluate(z)
    components = max(min(len(z) // (24 * z.shape[1]), 8), 1)
    travel = _COARSE_TRAVEL if len(mover.target.filter.ladder) > 1 else _TRAVEL
    for stage in range(1, _MOST_STAGES + 1):
        control.checkpoint(1 - 0.85**stage, "searching")
        if not np.isfinite(points[:, LIKELIHOOD]).any():
            return None
        step = _next_step(points[:, LIKELIHOOD], 1 - mover.heat)
        mover.heat = 1.0 if step == 1 - mover.heat else mover.heat + step
        points = points[resample(step * points[:, LIKELIHOOD], mover.rng)]
        points = _refine(mover, points)
        mover.learn(points, components, 3, points)
        travelled = 0.0
        for _ in range(_MOST_STEPS):
            travelled += mover.move(points, mover.draw_kinds(len(points), jumps=True))
            if travelled > travel:
                break
        if mover.heat == 1:
            return points, stage
    return None


def _next_step(gains: Floats, remaining: float) -> float:
    gains = gains[np.isfinite(gains)] - gains.max()

    def keeps_enough(step: float) -> bool:
        weights = np.exp(step * gains)
        return bool(weights.sum() ** 2 >= _KEPT_ESS * len(gains) * (weights @ weights))

    if keeps_enough(remaining):
        return remaining
    low, high = 1e-14, remaining
    for _ in range(10):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


def _refine(mover: Mover, points: Floats) -> Floats:
    """Climb the ladder as the heat makes the cheap likelihood's error matter."""
    target, ladder = mover.target, mover.target.filter.ladder
    rung = ladder.index(mover.resolution)
    probes = points[np.linspace(0, len(points) - 1, _PROBES).astype(np.int64)]
    theta, values = target.space.decode(probes[:, Z])[0], probes[:, LIKELIHOOD]
    while rung < len(ladder) - 1 - target.filter.rough_rungs:
        finer = target.log_likelihood(theta, ladder[rung + 1])
        error = np.std(np.nan_to_num(finer - values, posinf=1e6, neginf=-1e6))
        # The step up from a rung that only proposes is a steep one.
        if mover.heat * error <= _ROUGH * (3 if rung < target.filter.least_final else 1):
            break
        rung, values = rung + 1, finer
    if ladder[rung] == mover.resolution:
        return points
    mover.resolution, before = ladder[rung], points[:, LIKELIHOOD]
    points = mover.evaluate(points[:, Z])
    return points[resample(mover.heat * (points[:, LIKELIHOOD] - before), mover.rng)]
