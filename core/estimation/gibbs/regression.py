"""Proposals from auxiliary regressions (Das and Yoo, 4.3 to 4.6; Henneke et al., section III).

About the present point, e and e² - h are linear in a block of parameters (Nakatsuma, 2000).
Weighted least squares, with weights 1/h and 1/(2h²), then gives a normal proposal. It depends on
that point, so the Hastings ratio needs the regression at the proposed point too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.estimation.gibbs.path import LEVEL, RESIDUAL, SQUARE, Equations, Regimes
from core.estimation.gibbs.prior import Priors, assign, log_marginal, log_posterior, value_of
from core.model.prior_density import NORMAL, B

# Half the steps are full ones. The rest are log-uniform down to e^-6, to suit any misfit.
_LOG_STEP_RANGE = 6


class Proposal(NamedTuple):
    """A normal distribution."""

    mean: Floats
    root: Floats  # the lower Cholesky factor of its precision


@kernel
def regression_step(
    eq: Equations,
    priors: Priors,
    theta: Floats,
    regimes: Regimes,
    history: Floats,
    block: Ints,
    rng: Generator,
) -> bool:
    """Half the proposals go only part of the way to the regression's estimate.

    The full step is the papers'. Alone it sticks wherever the regression fits badly: far from the
    mode, and where the estimate lies past a bound.
    """
    step_size = min(math.exp(_LOG_STEP_RANGE - 2 * _LOG_STEP_RANGE * rng.random()), 1.0)
    current = log_posterior(eq, priors, theta, regimes, history)
    forward = regress(eq, priors, theta, regimes, history, block, step_size)
    old, new, moved = np.empty(len(block)), np.empty(len(block)), theta.copy()
    for a in range(len(block) - 1, -1, -1):
        shock = rng.standard_normal()
        for b in range(a + 1, len(block)):
            shock -= forward.root[b, a] * (new[b] - forward.mean[b])
        old[a] = value_of(priors, theta, block[a])
        new[a] = forward.mean[a] + shock / forward.root[a, a]
        assign(priors, moved, block[a], new[a])
    gain = log_posterior(eq, priors, moved, regimes, history) - current
    if not gain > -np.inf:
        return False
    backward = regress(eq, priors, moved, regimes, history, block, step_size)
    if not math.log(rng.random()) < gain + log_density(backward, old) - log_density(forward, new):
        return False
    for a in range(len(block)):
        assign(priors, theta, block[a], new[a])
    return True


@kernel
def log_density(proposal: Proposal, x: Floats) -> float:
    """The proposal's log density at x, less a constant."""
    total = 0.0
    for a in range(len(x)):
        shock = 0.0
        for b in range(a, len(x)):
            shock += proposal.root[b, a] * (x[b] - proposal.mean[b])
        total += math.log(proposal.root[a, a]) - shock * shock / 2
    return total


@kernel
def regress(
    eq: Equations,
    priors: Priors,
    theta: Floats,
    regimes: Regimes,
    history: Floats,
    block: Ints,
    step_size: float,
) -> Proposal:
    """The proposal for the parameters in `block`, given theta's `history`.

    The regression gives N(x + d, V) at the present value x. With step size s, the proposal is
    N(x + s d, s (2 - s) V), the autoregression whose stationary distribution is that normal.
    """
    size = len(block)
    score, root = _normal_equations(eq, priors, theta, regimes, history, block)
    for a in range(size):
        slope, precision = _prior_as_normal(eq, priors, theta, block[a])
        score[a] += slope
        root[a, a] += precision
    for a in range(size):  # Cholesky in place, and the forward solve
        for b in range(a + 1):
            for c in range(b):
                root[a, b] -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] /= root[b, b]
                score[a] -= root[a, b] * score[b]
        root[a, a] = math.sqrt(root[a, a])
        score[a] /= root[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            score[a] -= root[b, a] * score[b]
        score[a] /= root[a, a]
    for a in range(size):
        score[a] = value_of(priors, theta, block[a]) + step_size * score[a]
        for b in range(a + 1):
            root[a, b] /= math.sqrt(step_size * (2 - step_size))
    return Proposal(score, root)


@inline
def _prior_as_normal(eq: Equations, priors: Priors, theta: Floats, j: int) -> tuple[float, float]:
    """The slope of the log prior, and a precision that keeps a step within that slope's reach."""
    x = value_of(priors, theta, j)
    nudge = 1e-6 * min(priors.spreads[j], abs(x))
    rise = log_marginal(eq, priors, theta, j, x + nudge) - log_marginal(eq, priors, theta, j, x)
    slope = rise / nudge if math.isfinite(rise / nudge) else 0.0
    if priors.kinds[j] == NORMAL and not priors.levels[j]:
        return slope, priors.marginals[j, B] ** -2
    return slope, slope**2 + 1 / (priors.spreads[j] ** 2 + (x - priors.centres[j]) ** 2)


@inline
def _normal_equations(
    eq: Equations, priors: Priors, theta: Floats, regimes: Regimes, history: Floats, block: Ints
) -> tuple[Floats, Floats]:
    """X'Wr and the lower half of X'WX, with both regressions stacked.

    Under student errors the weights are the means of Henneke's latent 1/λ, which is not drawn.
    """
    size, design, rows, owners = len(block), eq.design, priors.rows, priors.owners
    score, information = np.zeros(size), np.zeros((size, size))
    ring = 1
    while ring < eq.lags:
        ring = 2 * ring + 1
    slopes = np.zeros((ring + 1, size, 3))  # of the last days' history, by parameter
    relative = np.empty(size)  # of log(g h)
    for t in range(len(regimes)):
        k, now = regimes[t], eq.lags + t
        e, square, h = history[RESIDUAL, now], history[SQUARE, now], history[LEVEL, now]
        nu, shrink, precision = theta[eq.nu, k], 1 / theta[eq.g, k], 1 / h
        weight, of_mean, of_variance = 1.0, shrink * precision, 0.5
        if nu > 0:
            weight = (nu + 1) / (nu - 2 + square * precision)
            of_mean *= nu * (nu + 1) / ((nu + 3) * (nu - 2))
            of_variance *= nu / (nu + 3)
        for a in range(size):
            row, de, dh, dg = rows[block[a]], 0.0, 0.0, 0.0
            if owners[block[a], k]:
                if row == eq.g:
                    dg = shrink
                elif eq.psi <= row < eq.psi + eq.ma:
                    de = -history[RESIDUAL, now - 1 - row + eq.psi]
                elif eq.alpha <= row < eq.alpha + eq.arch:
                    dh = history[SQUARE, now - 1 - row + eq.alpha]
                elif eq.beta <= row < eq.beta + eq.garch:
                    dh = history[LEVEL, now - 1 - row + eq.beta]
                elif row < eq.omega:
                    de = -design[t, row]
                else:
                    dh = design[t, row]
            for i in range(eq.ma):
                de -= theta[eq.psi + i, k] * slopes[(now - 1 - i) & ring, a, RESIDUAL]
            for i in range(eq.arch):
                dh += theta[eq.alpha + i, k] * slopes[(now - 1 - i) & ring, a, SQUARE]
            for i in range(eq.garch):
                dh += theta[eq.beta + i, k] * slopes[(now - 1 - i) & ring, a, LEVEL]
            # A slope that dies out would end as a subnormal number, which is slow.
            de, dh = (de if abs(de) > 1e-100 else 0.0), (dh if abs(dh) > 1e-100 else 0.0)
            slopes[now & ring, a, RESIDUAL], slopes[now & ring, a, LEVEL] = de, dh
            slopes[now & ring, a, SQUARE] = 2 * e * de * shrink - square * dg
            relative[a] = dh * precision + dg
            score[a] += (weight * square * precision - 1) / 2 * relative[a]
            score[a] -= weight * e * de * shrink * precision
            for b in range(a + 1):
                information[a, b] += of_mean * de * slopes[now & ring, b, RESIDUAL]
                information[a, b] += of_variance * relative[a] * relative[b]
    return score, information
