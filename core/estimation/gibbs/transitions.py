"""The draw of a row of p.

The papers draw it from its Dirichlet conditional. That leaves out that the first regime follows
π, and that p bears on stationarity, so here the Dirichlet is a proposal.
"""

import math

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.jit import inline, kernel
from core.estimation.gibbs.path import Equations, Regimes
from core.estimation.gibbs.prior import Priors, initial_probabilities, log_prior

_LOG_STEP_RANGE = 8  # a random-walk step is log-uniform, from 1 down to e^-8


@kernel
def draw_row(
    eq: Equations, priors: Priors, theta: Floats, regimes: Regimes, row: int, rng: Generator
) -> bool:
    """Fixed entries stay. Under `independent`, every row takes the draw."""
    size = theta.shape[1]
    shapes, proposal = np.zeros(size), theta.copy()
    for t in range(1, len(regimes)):
        if priors.independent or regimes[t - 1] == row:
            shapes[regimes[t]] += 1
    share, total, first, last = 0.0, 0.0, -1, -1
    for j in range(size):
        if priors.concentration[row, j] > 0:
            shapes[j] += priors.concentration[row, j]
            proposal[eq.p + row, j] = max(rng.standard_gamma(shapes[j]), 1e-100)
            share += theta[eq.p + row, j]
            total += proposal[eq.p + row, j]
            first, last = (j if first < 0 else first), j
    for j in range(size):
        if priors.concentration[row, j] > 0:
            proposal[eq.p + row, j] *= share / total
    accepted = _accept(eq, priors, theta, proposal, regimes, row, 0.0, rng.random())

    # A narrow prior, or the edge of the region, can lie where the Dirichlet never goes.
    for j in range(size):
        proposal[eq.p + row, j] = theta[eq.p + row, j]
    step = rng.standard_normal() * math.exp(-_LOG_STEP_RANGE * rng.random())
    proposal[eq.p + row, first] += step
    proposal[eq.p + row, last] -= step
    if min(proposal[eq.p + row, first], proposal[eq.p + row, last]) > 0:
        gain = 0.0
        for j in (first, last):
            gain += (shapes[j] - 1) * math.log(proposal[eq.p + row, j] / theta[eq.p + row, j])
        _accept(eq, priors, theta, proposal, regimes, row, gain, rng.random())
    return accepted


@inline
def _accept(
    eq: Equations,
    priors: Priors,
    theta: Floats,
    proposal: Floats,
    regimes: Regimes,
    row: int,
    gain: float,
    uniform: float,
) -> bool:
    size = theta.shape[1]
    if priors.independent:
        for i in range(size):
            for j in range(size):
                proposal[eq.p + i, j] = proposal[eq.p + row, j]
    gain += log_prior(eq, priors, proposal) - log_prior(eq, priors, theta)
    gain += math.log(
        initial_probabilities(eq, proposal)[regimes[0]]
        / initial_probabilities(eq, theta)[regimes[0]]
    )
    if not math.log(uniform) < gain:
        return False
    for i in range(size):
        for j in range(size):
            theta[eq.p + i, j] = proposal[eq.p + i, j]
    return True
