"""The prior of a padded theta, cut to the stationarity region."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.estimation.gibbs.path import Equations, Regimes, log_likelihood, log_tail
from core.families.garch.stationarity.solvers import positivity_margin
from core.model import prior_density
from core.model.chain import solve_stationary
from core.model.prior_density import DISCRETE, LOWER, UPPER, A, B, log_kernel
from core.model.space import Scalar, Space

NONE, COVARIANCE, STRICT = range(3)
# The trapezoid rule of the Lyapunov exponent covers |u| from e^-18 to e^10, past any t's tails.
_FIRST_NODE, _LAST_NODE, _NODE_SPACING = -90, 50, 0.2


class Priors(NamedTuple):
    """The D parameters that have a prior of their own, and the Dirichlet rows of p."""

    kinds: Ints  # (D,)
    marginals: Floats  # (D, 5), as in `Coordinates`
    rows: Ints  # (D,)
    owners: Floats  # (D, K): 1 for the regimes that take the value
    columns: Ints  # (D,) the first of those
    levels: Floats  # (D,) 1 where the prior is that of omega / (1 - Σ beta)
    offsets: Floats  # (D, rows, K): a centred mu's prior is that of mu + Σ offsets theta
    regressors: Floats  # (T, X), which must keep the variance positive
    presample: float
    centres: Floats  # (D,) the prior's median
    spreads: Floats  # (D,) its sd, as if it were normal
    concentration: Floats  # (K, K): 0 where p is fixed, and 1 where an entry's own prior rules
    independent: bool
    stationarity: int  # NONE, COVARIANCE or STRICT


def scalars_with_priors(space: Space) -> list[Scalar]:
    """The coordinates that are drawn as parameters: all but the Dirichlet rows of p."""
    return [scalar for scalar in space.scalars if scalar.name in space.prior]


def priors_of(space: Space, eq: Equations) -> Priors:
    """The prior as arrays that a kernel can read."""
    layout, model = space.layout, space.layout.model
    scalars = scalars_with_priors(space)
    chosen = [space.scalars.index(scalar) for scalar in scalars]
    rows, columns = np.divmod(np.array([s.cells[0] for s in scalars], dtype=int), model.regimes)
    owners = np.zeros((len(scalars), model.regimes))
    for j, scalar in enumerate(scalars):
        owners[j, np.array(scalar.cells) % model.regimes] = 1.0
    quantiles = [s.marginal.quantile(np.array([0.16, 0.5, 0.84])) for s in scalars]
    low, centres, high = np.reshape(quantiles, (-1, 3)).T.copy()

    centred = space.coordinates.modes[chosen] == prior_density.CENTRED
    offsets = (space.coordinates.persistence[chosen] * centred[:, None]).reshape(-1, *layout.shape)
    typical = np.zeros(layout.shape)
    for scalar, centre in zip(scalars, centres, strict=True):
        typical.flat[list(scalar.cells)] = centre
    centres -= np.einsum("drk,rk->d", offsets, layout.template + typical)

    concentration = np.ones((model.regimes, model.regimes))
    if "p" in space.prior:
        concentration[:] = space.prior["p"]["concentration"]
    p = layout.rows("p")
    concentration[rows[rows >= p.start] - p.start] = 1.0
    return Priors(
        kinds=space.coordinates.kinds[chosen],
        marginals=space.coordinates.marginals[chosen],
        rows=rows,
        owners=owners,
        columns=columns,
        levels=np.array([scalar.mode == prior_density.LEVEL for scalar in scalars], dtype=float),
        offsets=offsets if centred.any() else np.zeros((len(scalars), 0, 0)),
        regressors=np.ascontiguousarray(eq.design[:, eq.variance_rows]),
        presample=model.presample_variance or 0.0,
        centres=centres,
        spreads=(high - low) / 2,
        concentration=concentration * layout.mask(layout.free)[p],
        independent=model.independent,
        stationarity=["none", "covariance", "strict"].index(model.stationarity),
    )


@inline
def value_of(priors: Priors, theta: Floats, j: int) -> float:
    """Parameter j of a padded theta."""
    return theta[priors.rows[j], priors.columns[j]]


@inline
def assign(priors: Priors, theta: Floats, j: int, value: float) -> None:
    """Set parameter j in every regime that shares it."""
    for k in range(theta.shape[1]):
        if priors.owners[j, k]:
            theta[priors.rows[j], k] = value


@kernel
def log_marginal(eq: Equations, priors: Priors, theta: Floats, j: int, x: float) -> float:
    """The log prior density of parameter j at x, less a constant."""
    room = 1.0
    if priors.levels[j]:
        carried, count = 0.0, 0.0
        for k in range(theta.shape[1]):
            count += priors.owners[j, k]
            for i in range(eq.garch):
                carried += priors.owners[j, k] * theta[eq.beta + i, k]
        room -= carried / count
    for row in range(priors.offsets.shape[1]):
        for k in range(theta.shape[1]):
            x += priors.offsets[j, row, k] * theta[row, k]
    x = x + 0.5 if priors.kinds[j] == DISCRETE else x / room
    if not (room > 0 and priors.marginals[j, LOWER] < x < priors.marginals[j, UPPER]):
        return -np.inf
    return log_kernel(
        priors.kinds[j], priors.marginals[j, A], priors.marginals[j, B], x
    ) - math.log(room)


@kernel
def log_prior(eq: Equations, priors: Priors, theta: Floats) -> float:
    """Less the Dirichlet rows, which are only ever proposed from their own conditional."""
    total = 0.0
    for j in range(len(priors.kinds)):
        total += log_marginal(eq, priors, theta, j, value_of(priors, theta, j))
    if len(eq.variance_rows):
        omega, beta = theta[eq.omega : eq.omega + 1], theta[eq.beta : eq.beta + eq.garch]
        slopes = theta[eq.variance_rows[0] : eq.variance_rows[-1] + 1]
        if not positivity_margin(omega, slopes, beta, priors.regressors, priors.presample) > 0:
            return -np.inf
    if priors.stationarity == NONE or total == -np.inf:
        return total
    for k in range(theta.shape[1]):
        if not (_stable(theta, eq.phi, eq.ar, k, 1.0) and _stable(theta, eq.psi, eq.ma, k, -1.0)):
            return -np.inf
    if _finite_variance(eq, theta) or (priors.stationarity == STRICT and _lyapunov(eq, theta) < 0):
        return total
    return -np.inf


@kernel
def log_posterior(
    eq: Equations, priors: Priors, theta: Floats, regimes: Regimes, history: Floats
) -> float:
    """Given the regimes, for a move that leaves p alone."""
    total = log_prior(eq, priors, theta)
    return total if total == -np.inf else total + log_likelihood(eq, theta, regimes, history)


@kernel
def initial_probabilities(eq: Equations, theta: Floats) -> Floats:
    """π (K,), the probabilities of the first regime."""
    size = theta.shape[1]
    probabilities, matrix = np.empty(size), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = theta[eq.p + i, j]
    solve_stationary(matrix, probabilities)
    return probabilities


@inline
def _stable(theta: Floats, row: int, order: int, k: int, sign: float) -> bool:
    """Whether 1 - sign Σ c[i] z^i has no root in the unit disc, by the step-down recursion."""
    if order < 2:
        return abs(theta[row, k]) < 1
    c = np.empty(order)
    for i in range(order):
        c[i] = sign * theta[row + i, k]
    for n in range(order - 1, -1, -1):
        if not abs(c[n]) < 1:
            return False
        for i in range((n + 1) // 2):
            near, far = c[i], c[n - 1 - i]
            c[i] = (near + c[n] * far) / (1 - c[n] ** 2)
            c[n - 1 - i] = (far + c[n] * near) / (1 - c[n] ** 2)
    return True


@inline
def _finite_variance(eq: Equations, theta: Floats) -> bool:
    """ρ(Ψ_I) < 1: the leading minors of I - Σ K(i) are positive (Abramson and Cohen, section 3)."""
    size = theta.shape[1]
    matrix, reach = np.empty((size, size)), np.empty((2, size))
    for j in range(size):
        for k in range(size):
            matrix[j, k] = reach[0, k] = 1.0 if j == k else 0.0
        for i in range(max(eq.arch, eq.garch)):
            for k in range(size):
                chance = 0.0  # of going from j to k in i + 1 days
                for m in range(size):
                    chance += reach[i % 2, m] * theta[eq.p + m, k]
                reach[1 - i % 2, k] = chance
                if i < eq.arch:
                    matrix[j, k] -= chance * theta[eq.alpha + i, k]
                if i < eq.garch:
                    matrix[j, k] -= chance * theta[eq.beta + i, k]
    for n in range(size):
        if not matrix[n, n] > 0:
            return False
        for j in range(n + 1, size):
            for k in range(n + 1, size):
                matrix[j, k] -= matrix[j, n] * matrix[n, k] / matrix[n, n]
    return True


@inline
def _lyapunov(eq: Equations, theta: Floats) -> float:
    """Assumption A3 of Bauwens et al., by the trapezoid rule in log |u|."""
    probabilities, total = initial_probabilities(eq, theta), 0.0
    for i in range(len(probabilities)):
        mass, growth = 0.0, 0.0
        for node in range(_FIRST_NODE, _LAST_NODE):
            size = math.exp(_NODE_SPACING * node)
            weight = size * math.exp(log_tail(theta[eq.nu, i], size * size))
            mass += weight
            for k in range(len(probabilities)):
                factor = theta[eq.alpha, k] * size * size + theta[eq.beta, k]
                if factor == 0 and probabilities[i] * theta[eq.p + i, k] > 0:
                    return -np.inf
                growth += weight * theta[eq.p + i, k] * math.log(max(factor, 1e-300))
        total += probabilities[i] * growth / mass
    return total
