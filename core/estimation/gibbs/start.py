"""Where chains begin: apart from each other, but with every regime in use."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from core.arrays import Floats
from core.compute.control import Control
from core.errors import InputError
from core.estimation.gibbs.path import Equations, Regimes, empty_history, pad
from core.estimation.gibbs.prior import Priors, log_posterior, log_prior
from core.model.chain import stationary_probabilities
from core.model.family import Family
from core.model.space import Space

_CANDIDATES = 100  # enough to avoid an absurd start, and few enough that chains start apart
_PRIOR_DRAWS, _ROUNDS = 1000, 100  # a region that none of these hits is taken to be empty
_SHORTEST_WINDOW, _LONGEST_WINDOW = 15, 60  # days of local volatility: about a regime's length
_CALM_WEIGHT, _TURBULENT_WEIGHT = 16, 8  # of the bands' Dirichlet shares: calm days are commoner


def starting_point(
    family: Family,
    space: Space,
    eq: Equations,
    priors: Priors,
    given: Floats | None,
    rng: Generator,
    control: Control,
) -> tuple[Floats, Regimes]:
    """One of the `given` vectors where the prior allows it, or else the best of some prior draws.

    Single moves seldom revive an empty regime, so days are dealt out by their local volatility.
    """
    ranks, history = (
        _volatility_ranks(eq.returns, family.model.regimes, rng),
        empty_history(family, eq),
    )
    for attempt in range(_ROUNDS):
        control.checkpoint(0.0, "starting")
        if attempt == 0 and given is not None:
            z = space.encode(given[rng.integers(len(given), size=1)])
        else:
            z = space.draw(_PRIOR_DRAWS, rng)
        allowed = [t for t in space.decode(z)[0] if log_prior(eq, priors, pad(t)) > -np.inf]
        if not allowed:
            continue
        thetas = np.array(allowed[:_CANDIDATES])
        best: tuple[Floats, Regimes] | None = None
        highest = -np.inf
        for theta, turbulence in zip(thetas, family.region(thetas)[1], strict=True):
            wanted = np.argsort(turbulence)[ranks].astype(np.int8)
            regimes = _possible(wanted, family.layout.group(theta, "p"))
            if (height := log_posterior(eq, priors, pad(theta), regimes, history)) > highest:
                best, highest = (theta, regimes), height
        if best is not None:
            return best
    raise InputError(
        ("prior",),
        f"None of {_PRIOR_DRAWS * _ROUNDS} draws from the prior is stationary with a finite "
        "likelihood. Change the prior or the fixed values, or set model.stationarity to none.",
    )


def _volatility_ranks(returns: Floats, regimes: int, rng: Generator) -> np.ndarray:
    """Each day's band of local volatility, from 0. The window and the bands' shares are random."""
    local = uniform_filter1d(
        np.abs(returns - np.median(returns)), int(rng.integers(_SHORTEST_WINDOW, _LONGEST_WINDOW))
    )
    shares = np.cumsum(rng.dirichlet(np.linspace(_CALM_WEIGHT, _TURBULENT_WEIGHT, regimes)))[:-1]
    return np.searchsorted(np.quantile(local, shares), local)


def _possible(wanted: Regimes, p: Floats) -> Regimes:
    """Where a fixed zero of p bars a move, go towards the wanted regime by the shortest way."""
    if (p > 0).all():
        return wanted
    size = len(p)
    distances = sum(np.linalg.matrix_power(p > 0, n) == 0 for n in range(size))
    # [i, k]: the regime after i on the way to k, or i itself if there is none.
    detours = np.where((p > 0)[:, :, None], distances + 0.5 * (1 - np.eye(size))[..., None], np.inf)
    towards = detours.argmin(axis=1).tolist()
    path = [
        int(
            wanted[0]
            if stationary_probabilities(p)[wanted[0]] > 1e-30
            else stationary_probabilities(p).argmax()
        )
    ]
    for regime in wanted[1:].tolist():
        path.append(towards[path[-1]][regime])
    return np.array(path, dtype=np.int8)
