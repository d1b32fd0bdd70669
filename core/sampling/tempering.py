"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006): finds the modes."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.control import Control
from core.sampling.mixture import Mixture, fit_mixture
from core.sampling.moves import Mover, Population

_KEPT_ESS = 0.5  # the share of the effective size that a stage keeps
_TRAVEL = 0.7  # a stage moves until the squared strides taken add up to this
_MOST_STEPS = 12
_ROUGH = 0.5  # the sd of the tempered error past which a resolution would mislead the search
_PROBES = 32


def temper(
    mover: Mover, z: Floats, islands: int, most_stages: int, control: Control
) -> tuple[Population, Mixture, int] | None:
    """Carry draws z of the mover's base to the posterior; None if that takes too many stages.

    Each island resamples only its own points, so chains started from different ones are
    independent checks on each other.
    """
    rng, points = mover.rng, mover.evaluate(z)
    heat, mixture = 0.0, mover.base
    components = max(min(len(z) // (16 * z.shape[1]), 8), 1)
    for stage in range(1, most_stages + 1):
        control.checkpoint(1 - 0.85**stage, "searching")
        if not np.isfinite(points.gain).any():
            return None
        step = _next_step(points.gain, 1 - heat)
        heat = 1.0 if step == 1 - heat else heat + step
        points = points.take(resample(step * points.gain, islands, rng))
        points = _refine(mover, points, heat, islands)
        mixture = fit_mixture(points.z, components, 2, rng, mixture)
        travelled = 0.0
        for _ in range(_MOST_STEPS):
            travelled += mover.move(points, mixture, heat, 1)
            if travelled > _TRAVEL:
                break
        mover.tune()
        if heat == 1:
            return points, mixture, stage
    return None


def resample(log_weights: Floats, islands: int, rng: Generator) -> Ints:
    """Systematic resampling within each island. One with no live point borrows from all."""
    size = len(log_weights) // islands
    chosen = []
    for own in np.arange(len(log_weights)).reshape(islands, size):
        pool = own if np.isfinite(log_weights[own]).any() else np.arange(len(log_weights))
        edges = np.exp(log_weights[pool] - log_weights[pool].max()).cumsum()
        marks = (np.arange(size) + rng.random()) / size * edges[-1]
        chosen.append(pool[np.minimum(np.searchsorted(edges, marks, "right"), len(pool) - 1)])
    return np.concatenate(chosen)


def change_resolution(
    mover: Mover, points: Population, resolution: str, heat: float, islands: int
) -> Population:
    mover.resolution = resolution
    finer = replace(points, log_likelihood=mover.target.log_likelihood(points.theta, resolution))
    return finer.take(resample(heat * (finer.gain - points.gain), islands, mover.rng))


def _next_step(gain: Floats, remaining: float) -> float:
    gain = gain[np.isfinite(gain)] - gain.max()

    def keeps_enough(step: float) -> bool:
        weights = np.exp(step * gain)
        return bool(weights.sum() ** 2 >= _KEPT_ESS * len(gain) * (weights @ weights))

    if keeps_enough(remaining):
        return remaining
    low, high = 1e-14, remaining
    for _ in range(10):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


def _refine(mover: Mover, points: Population, heat: float, islands: int) -> Population:
    """Climb the ladder as the heat makes the cheap likelihood's error matter."""
    ladder = mover.target.filter.ladder
    rung = start = ladder.index(mover.resolution)
    probes = points.take(np.linspace(0, len(points) - 1, _PROBES).astype(np.int64))
    values = probes.log_likelihood
    while rung < len(ladder) - 2:
        finer = mover.target.log_likelihood(probes.theta, ladder[rung + 1])
        if heat * np.std(np.nan_to_num(finer - values, posinf=1e6, neginf=-1e6)) <= _ROUGH:
            break
        rung, values = rung + 1, finer
    return (
        points if rung == start else change_resolution(mover, points, ladder[rung], heat, islands)
    )
