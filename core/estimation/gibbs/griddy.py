"""Draws of one parameter from its conditional on a grid (Bauwens et al., section 3.1.3)."""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.estimation.gibbs.path import Equations, Regimes
from core.estimation.gibbs.prior import Priors, assign, log_posterior, value_of
from core.estimation.gibbs.regimes import pick
from core.model.prior_density import LOWER, UPPER

POINTS = 33  # as in the paper
_WHOLE_NUMBERS = 64  # tried at a time
_FLOOR = 1e-5  # of the highest ordinate: every part of the grid can be proposed, and left
_LOG_STEP_RANGE = 7  # a random-walk step is log-uniform, from the grid's width down to e^-7 of it


@kernel
def griddy_step(
    eq: Equations,
    priors: Priors,
    theta: Floats,
    regimes: Regimes,
    history: Floats,
    j: int,
    grid: Floats,
    rng: Generator,
) -> bool:
    """Invert the interpolated conditional, then accept or reject, which removes the grid's error.

    Where the grid does not span the prior, a random-walk step follows, to reach the rest.
    """
    value = value_of(priors, theta, j)
    current = log_posterior(eq, priors, theta, regimes, history)
    heights, top = np.empty(len(grid)), -np.inf
    # A prior may have no density on its bound, so the two ends are read just inside.
    lowest, highest = 0.98 * grid[0] + 0.02 * grid[1], 0.98 * grid[-1] + 0.02 * grid[-2]
    for n in range(len(grid)):
        assign(priors, theta, j, min(max(grid[n], lowest), highest))
        heights[n] = log_posterior(eq, priors, theta, regimes, history)
        top = max(top, heights[n])
    for n in range(len(grid)):
        heights[n] = _FLOOR + (math.exp(heights[n] - top) if top > -np.inf else 0.0)

    drawn = _invert(grid, heights, rng.random())
    assign(priors, theta, j, drawn)
    proposed = log_posterior(eq, priors, theta, regimes, history)
    accepted = math.log(rng.random()) < proposed - current + log_odds(grid, heights, value, drawn)
    if accepted:
        value, current = drawn, proposed

    if (
        grid[0] > priors.marginals[j, LOWER]
        or grid[-1] < priors.marginals[j, UPPER]
        or priors.levels[j]
    ):
        drawn = (
            value
            + (grid[-1] - grid[0])
            * math.exp(-_LOG_STEP_RANGE * rng.random())
            * rng.standard_normal()
        )
        assign(priors, theta, j, drawn)
        if math.log(rng.random()) < log_posterior(eq, priors, theta, regimes, history) - current:
            value = drawn
    assign(priors, theta, j, value)
    return accepted


@kernel
def discrete_step(
    eq: Equations,
    priors: Priors,
    theta: Floats,
    regimes: Regimes,
    history: Floats,
    j: int,
    rng: Generator,
) -> None:
    """A whole-number nu from its exact conditional (Henneke et al., equation 6).

    A longer range is drawn within a window, placed at random around the present value.
    """
    lowest, count = (
        priors.marginals[j, LOWER],
        priors.marginals[j, UPPER] - priors.marginals[j, LOWER],
    )
    if count > _WHOLE_NUMBERS:
        lowest = value_of(priors, theta, j) - math.floor(rng.random() * _WHOLE_NUMBERS)
    log_weights = np.empty(int(min(count, _WHOLE_NUMBERS)))
    for n in range(len(log_weights)):
        assign(priors, theta, j, lowest + n)
        log_weights[n] = log_posterior(eq, priors, theta, regimes, history)
    assign(priors, theta, j, lowest + pick(log_weights, rng.random()))


@kernel
def log_odds(grid: Floats, heights: Floats, old: float, new: float) -> float:
    """The Hastings term: the log of the proposal's density at `old` over that at `new`."""
    return math.log(_height(grid, heights, old) / _height(grid, heights, new))


@inline
def _height(grid: Floats, heights: Floats, x: float) -> float:
    for n in range(len(grid) - 1):
        if grid[n] <= x <= grid[n + 1]:
            share = (x - grid[n]) / (grid[n + 1] - grid[n])
            return heights[n] + share * (heights[n + 1] - heights[n])
    return 0.0


@inline
def _invert(grid: Floats, heights: Floats, uniform: float) -> float:
    """The quantile of the density that is linear between the points."""
    area = 0.0
    for n in range(len(grid) - 1):
        area += (heights[n] + heights[n + 1]) / 2 * (grid[n + 1] - grid[n])
    area *= uniform
    for n in range(len(grid) - 1):
        width, left, right = grid[n + 1] - grid[n], heights[n], heights[n + 1]
        if area < (left + right) / 2 * width:
            reached = math.sqrt(max(left * left + 2 * (right - left) * area / width, 0.0))
            return grid[n] + 2 * area / (left + reached)
        area -= (left + right) / 2 * width
    return grid[-1]
