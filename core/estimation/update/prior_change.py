"""How the prior differs between two windows. Its defaults and its bounds move with the data."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from core.estimation.posterior.target import Target
from core.estimation.update.marginals import log_prior_of_parameters

_SAME_VALUE = 1e-6  # in sds: far above the rounding error of a round trip through z
# Of each prior, from the same random numbers, so that only what differs between the two adds noise.
_PRIOR_DRAWS, _MOST_PRIOR_DRAWS, _LEAST_HITS = 256, 20_000, 16


class PriorChange(NamedTuple):
    """From the old prior to the new, at M particles."""

    log_ratios: Floats  # (M,) of the normalised densities; -inf where either is zero
    error: float  # the standard error of their normalisation
    near_widened_bound: Bools  # (M,) no further inside an old bound than the new one is outside it


def prior_change(old: Target, new: Target, theta: Floats) -> PriorChange:
    """For vectors theta (M, rows, K) of the old posterior, in which they are in order.

    Weights cannot reach past an old bound. The posterior's mass there is taken to mirror that just
    inside, which `near_widened_bound` marks.
    """
    (before, scalars), (after, _) = _log_prior(old, theta), _log_prior(new, theta)
    near_lower = scalars - old.space.lower < old.space.lower - new.space.lower
    near_upper = old.space.upper - scalars < new.space.upper - old.space.upper
    near = (near_lower | near_upper).sum(axis=1) > 0
    if new.family.model.variance_regressors:  # only then does the region depend on the data
        old_margin, new_margin = old.family.region(theta)[0], new.family.region(theta)[0]
        near |= old_margin < new_margin - old_margin
        after[~(new_margin > 0)] = -np.inf
    log_mass_ratio, error = _log_mass_ratio(old, new)
    log_ratios = np.where(np.isfinite(before), after - before - log_mass_ratio, -np.inf)
    return PriorChange(log_ratios, error, near)


def within_bounds(target: Target, theta: Floats, z: Floats) -> Bools:
    """(M,): whether theta is what z = encode(theta) stands for. `encode` moves others inside."""
    tolerance = _SAME_VALUE * theta.std(axis=0) + 4 * np.spacing(np.abs(theta))
    free = target.layout.mask(target.layout.free)
    return (np.abs(target.space.decode(z)[0] - theta) <= tolerance)[:, free].all(axis=1)


def _log_prior(target: Target, theta: Floats) -> tuple[Floats, Floats]:
    """The log density (M,) before the cut to the stationarity region, and the scalars (M, D)."""
    z = target.space.encode(theta)
    scalars = target.space.values(z)
    density = log_prior_of_parameters(target.space.coordinates, theta, scalars)
    return np.where(within_bounds(target, theta, z), density, -np.inf), scalars


def _log_mass_ratio(old: Target, new: Target) -> tuple[float, float]:
    """The log of the region's mass under the new prior over that under the old, with its error.

    The random numbers are the same every night, so the noise does not add up along a chain.
    """
    count = _PRIOR_DRAWS
    while True:
        before, after = _inside_region(old, count), _inside_region(new, count)
        hits = min(before.sum(), after.sum())
        if hits >= _LEAST_HITS or count >= _MOST_PRIOR_DRAWS:
            break
        new.control.poll()
        count *= 4
    if not hits:
        return math.nan, math.nan
    return math.log(after.sum() / before.sum()), math.sqrt((before != after).sum()) / hits


def _inside_region(target: Target, count: int) -> Bools:
    theta, log_prior = target.space.decode(target.space.draw(count, np.random.default_rng(0)))
    return (target.family.region(theta)[0] > 0) & np.isfinite(log_prior)
