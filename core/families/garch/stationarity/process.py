"""The variance equation of one parameter vector, as the theorems see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints
from core.distributions.distribution import Distribution
from core.distributions.sides import Side, sides
from core.families.garch.recursions.recursion import Recursion
from core.families.garch.recursions.regimes import lag_weights, recursion_types, shock_terms
from core.model.chain import TRANSIENT, stationary_probabilities
from core.model.layout import Layout


@dataclass(frozen=True)
class Process:
    """Only the regimes that the stationary chain visits are here, and K counts those."""

    regimes: Ints  # (K,) their labels in the model, from 0
    p: Floats  # (K, K)
    probabilities: Floats  # (K,) the stationary ones
    omega: Floats  # (K,)
    weights: Floats  # (shock terms, arch, K)
    beta: Floats  # (garch, K)
    factor: Floats  # (K,) swarch's g
    recursions: list[Recursion]
    distributions: list[Distribution]
    parallel: bool  # each regime runs its own variance (Haas et al.), rather than one for all

    @classmethod
    def of(cls, layout: Layout, theta: Floats, parallel: bool) -> "Process":
        """For one vector (rows, K)."""
        model, p, types = layout.model, layout.group(theta, "p"), recursion_types(layout.model)
        probabilities = stationary_probabilities(p)
        kept = np.flatnonzero(probabilities > TRANSIENT)
        beta, weights = np.split(lag_weights(layout, theta[None])[0, kept].T, [model.garch])
        return cls(
            regimes=kept,
            p=p[np.ix_(kept, kept)],
            probabilities=probabilities[kept],
            omega=layout.single(theta, "omega")[kept],
            weights=weights.reshape(shock_terms(model), model.arch, len(kept)),
            beta=beta,
            factor=layout.single(theta, "g", absent=1.0)[kept],
            recursions=[types[k](layout.of_regimes(theta, k)) for k in kept.tolist()],
            distributions=[layout.distribution(theta, k) for k in kept.tolist()],
            parallel=parallel and len(kept) > 1,
        )

    @property
    def power(self) -> float | None:
        """The power of h in which every regime's recursion is homogeneous, if there is one."""
        powers = {r.power if r.unit_shocks else None for r in self.recursions}
        return powers.pop() if len(powers) == 1 else None

    @property
    def unit_shocks(self) -> Floats:
        """(2 sides, shock terms, K): each term after u = 1 and after u = -1. Needs a `power`."""
        shocks = np.zeros((2, len(self.weights), len(self.recursions)))
        for k, recursion in enumerate(self.recursions):
            shocks[:, : recursion.shock_terms, k] = recursion.unit_shocks
        return shocks

    @cached_property
    def sides(self) -> list[tuple[Side, Side]]:
        """Each regime's distribution of |u|, for rises and for falls."""
        return [sides(distribution) for distribution in self.distributions]
