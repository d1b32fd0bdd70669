"""Moments of stochastic volatility, and its fields of `POST /v1/stationarity`.

E[e^2a; s = k] = E[u^2a] M_k(a), where M_k(a) = E[exp(a h); s = k] solves

    M_k(a) = exp(a omega[k] + a² sigma[k]² / 2) Σ_i p[i,k] M_i(a rho[k]).

M is entire, and each term of its power series follows from those before by one K x K solve.

With leverage, term i of the sum gains the factor E_i[exp(c u)] / exp(c² / 2), where c is
a sigma[k] leverage[k]. For a normal u that is 1, so nothing changes. For another u the moment has
no closed form here, and it is infinite where E[exp(c u)] is.
"""

import math
from typing import Any

import numpy as np

from core.arrays import Bools, Floats
from core.compute.jit import inline, kernel
from core.distributions.sides import sides
from core.model.chain import stationary_probabilities
from core.model.layout import Layout
from core.model.stationarity import ORDERS, chain_figures, finite

_MOST_TERMS = 3000  # a series that needs more has a sum beyond the range of a double
_CANCELLATION = 1e7  # the most by which a term may exceed the sum, which leaves it nine digits
_LAST_TERM = 1e-17  # as a share of the sum: under a double's rounding error
# Smaller coefficients and powers of rho are dropped, before they become slow subnormal numbers.
_LEAST_COEFFICIENT, _LEAST_POWER = 1e-40, 1e-200
_FAR = 1e100  # a u at which -log f(u) / |u| has all but reached its limit

_VARYING = "The transitions vary. These figures use p, which holds at regressors of 0."
_INFINITE = (
    "Leverage puts u into the log variance, and the tails of u are too heavy for exp(h) to have a "
    "mean. So e has an infinite variance and no higher moment. The process is strictly stationary, "
    "and `covariance_stationary` and the radius describe the log variance."
)
_NO_CLOSED_FORM = (
    "With leverage and a u that is not normal, the variance and the moments have no closed form."
)
_BEYOND_DOUBLES = "A moment that exists has no value, as its series is beyond double precision."


def log_regime_moments(layout: Layout, theta: Floats, power: float) -> Floats:
    """log E[exp(power h) | regime], (B, K). With leverage it holds for a normal u.

    NaN for a regime that is never visited, and where the series is beyond double precision.
    """
    omega, rho, sigma = (layout.single(theta, group) for group in ("omega", "rho", "sigma"))
    p = np.array(layout.group(theta, "p"), order="C")
    stationary, logs = stationary_probabilities(p), np.empty_like(omega)
    with np.errstate(all="ignore"):
        levels = power * omega / (1 - rho)
        # From the lowest level, every term is positive unless a rho is negative.
        centre = np.where(stationary > 0, levels, np.inf).min(axis=1, keepdims=True)
        pending = np.arange(len(theta))
        for _ in range(2):
            shifted = power * omega[pending] - centre * (1 - rho[pending])
            sums = np.empty_like(shifted)
            arguments = (rho[pending], power * sigma[pending], p[pending], stationary[pending])
            _sum_series(shifted, *arguments, sums)
            logs[pending] = centre + np.log(sums / stationary[pending])
            pending = pending[np.isnan(sums).any(axis=1)]
            if not pending.size:
                break
            # Then from about the mean of h, which a brief regime with a distant level hardly moves.
            weights = stationary[pending] * (1 - rho[pending])
            centre = ((weights * levels[pending]).sum(axis=1) / weights.sum(axis=1))[:, None]
    return logs


def _impacts(layout: Layout, theta: Floats) -> Floats:
    """(B, K, K): sigma[k] leverage[k], by which regime i's u moves h, or 0 if i never leads to
    k."""
    impacts = layout.single(theta, "sigma") * layout.single(theta, "leverage")
    return impacts[:, None, :] * (layout.group(theta, "p") > 0)


def infinite_moment(layout: Layout, theta: Floats, power: float) -> Bools:
    """(B, K): whether each regime's u, through leverage, makes the next E[exp(power h)] infinite.

    E[exp(c u)] is finite where the tail on c's side falls faster than exp(-|c u|).
    """
    impacts = power * _impacts(layout, theta)
    infinite = np.zeros(impacts.shape[:2], dtype=bool)
    for i in range(layout.model.regimes):
        distribution = layout.distribution(theta, i)
        for sign in (1.0, -1.0):
            with np.errstate(over="ignore"):
                rate = -distribution.log_pdf(np.full(len(theta), sign * _FAR)) / _FAR
            rate = np.where(distribution.base.heavy_tailed(), 0.0, rate)
            infinite[:, i] |= (sign * impacts[:, i]).max(axis=1) > rate
    return infinite


def report(layout: Layout, theta: Floats) -> dict[str, Any]:
    """The fields of `POST /v1/stationarity` for one vector (rows, K)."""
    p, rho = layout.group(theta, "p"), layout.single(theta, "rho")
    stationary = stationary_probabilities(p)
    visited = np.flatnonzero(stationary > 0)
    moves_h = _impacts(layout, theta[None])[0].any(axis=1)
    closed = all(layout.model.distributions[i] == "normal" or not moves_h[i] for i in visited)

    def infinite(order: int) -> bool:
        return bool(infinite_moment(layout, theta[None], order / 2)[0, visited].any())

    def radius(order: int) -> float:
        # Billio and Cavicchioli, appendix B, for the moment of h of this order.
        matrix = (p * rho**order)[np.ix_(visited, visited)]
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def by_regime(order: int) -> Floats:
        if not closed:
            return np.full(len(p), np.nan)
        return np.exp(log_regime_moments(layout, theta[None], order / 2)[0])

    def moment(order: int) -> dict[str, Any]:
        innovations = [layout.distribution(theta, int(k)) for k in visited]
        if min(one.base.moment_limit() for one in innovations) <= order or infinite(order):
            return {"order": order, "spectral_radius": None, "exists": False, "value": None}
        factors = np.array([sum(side.moment(order) for side in sides(one)) for one in innovations])
        value = stationary[visited] @ (factors * by_regime(order)[visited])
        return {
            "order": order,
            "spectral_radius": radius(order),
            "exists": True,
            "value": finite(value),
        }

    with np.errstate(all="ignore"):
        variances, moments = by_regime(2), [moment(order) for order in ORDERS]
        exponent = stationary[visited] @ np.log(np.abs(rho[visited]))
    variance = finite(stationary[visited] @ variances[visited])
    notes = [_VARYING] if layout.model.transition_regressors else []
    exact = not (notes or infinite(2))
    if not closed:
        notes.append(_INFINITE if infinite(2) else _NO_CLOSED_FORM)
    elif variance is None or any(m["exists"] and m["value"] is None for m in moments):
        notes.append(_BEYOND_DOUBLES)
    return {
        "spectral_radius": radius(2),
        "covariance_stationary": True,
        "exact": exact,
        "variance": variance,
        "regime_variances": [finite(value) for value in variances],
        **chain_figures(p),
        "lyapunov_exponent": finite(exponent),
        "strictly_stationary": True,
        "moments": moments,
        "notes": notes,
    }


@inline
def _solve(system: Floats, values: Floats) -> None:
    """Gauss-Jordan elimination in place. It needs no pivots: the columns are diagonally
    dominant."""
    size = len(values)
    for n in range(size):
        for i in range(size):
            if i != n:
                factor = system[i, n] / system[n, n]
                values[i] -= factor * values[n]
                for j in range(n, size):
                    system[i, j] -= factor * system[n, j]
    for n in range(size):
        values[n] /= system[n, n]


@kernel
def _sum_series(
    omega: Floats, rho: Floats, sigma: Floats, p: Floats, stationary: Floats, sums: Floats
) -> None:
    """Fill sums (B, K) with M(1), or with NaN where its series cannot be summed."""
    size = omega.shape[1]
    # The series of exp(a omega + a² sigma² / 2), and of Σ_i p[i,k] M_i(a rho[k]).
    factor, carried = np.zeros((size, _MOST_TERMS)), np.zeros((size, _MOST_TERMS))
    system, term, powers = np.empty((size, size)), np.empty(size), np.empty(size)
    for b in range(len(omega)):
        # `reach` is the last term of `factor` that is not zero, and `quiet` counts the latest terms
        # that changed no sum. Two in a row end the series, as every other term may be zero.
        enough, reach, largest, quiet = 0.0, 1, 0.0, 0
        for k in range(size):
            factor[k, 0], powers[k] = 1.0, 1.0
            carried[k, 0] = sums[b, k] = stationary[b, k]
            # A rare regime's terms can rise late, but not after e times its long-run figures.
            spread = abs(omega[b, k]) / (1 - rho[b, k]) + sigma[b, k] ** 2 / (1 - rho[b, k] ** 2)
            enough = max(enough, math.e * spread)
        for n in range(1, _MOST_TERMS):
            for k in range(size):
                earlier = factor[k, n - 2] if n > 1 else 0.0
                value = (omega[b, k] * factor[k, n - 1] + sigma[b, k] ** 2 * earlier) / n
                factor[k, n] = value if abs(value) > _LEAST_COEFFICIENT else 0.0
                reach = n if factor[k, n] else reach
                term[k] = 0.0
                powers[k] = powers[k] * rho[b, k] if abs(powers[k]) > _LEAST_POWER else 0.0
                for j in range(max(n - reach, 0), n):
                    part = factor[k, n - j] * carried[k, j]
                    term[k] += part
                    largest = max(largest, abs(part))
                for i in range(size):
                    system[k, i] = (i == k) - powers[k] * p[b, i, k]
            _solve(system, term)
            quiet += 1
            for k in range(size):
                carried[k, n] = 0.0
                for i in range(size):
                    carried[k, n] += powers[k] * p[b, i, k] * term[i]
                sums[b, k] += term[k]
                if not abs(term[k]) <= _LAST_TERM * abs(sums[b, k]):
                    quiet = 0
            if (quiet >= 2 and n > enough) or not largest < math.inf:
                break
        total = 0.0
        for k in range(size):
            total += sums[b, k]
        if quiet < 2 or not largest < _CANCELLATION * total < math.inf:
            for k in range(size):
                sums[b, k] = math.nan
