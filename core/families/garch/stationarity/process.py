"""The variance equation of one parameter vector, as the theorems see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from core.arrays import Floats, Ints
from core.distributions.sides import Side, sides
from core.families.garch.recursions import RECURSIONS
from core.families.garch.recursions.recursion import Innovation, Recursion
from core.model.chain import stationary_probabilities

if TYPE_CHECKING:  # the families import this module
    from core.model.family import Family

# What alpha and gamma multiply, per unit of the level, after u = 1 and after u = -1.
_UNIT_SHOCKS = {"garch": ((1, 0), (1, 0)), "gjr": ((1, 0), (1, 1)), "tgarch": ((1, 0), (0, 1))}
_TRANSIENT = 1e-30


@dataclass(frozen=True)
class Process:
    """Only the regimes that the stationary chain visits are here. Lags are (lags, regimes)."""

    regimes: Ints
    p: Floats
    law: Floats
    omega: Floats
    alpha: Floats
    gamma: Floats
    beta: Floats
    factor: Floats  # swarch's g
    recursions: list[Recursion]
    innovations: list[Innovation]
    parallel: bool  # each regime runs its own variance (Haas et al.), rather than one for all

    @classmethod
    def of(cls, family: "Family", theta: Floats) -> "Process":
        layout, model = family.layout, family.model
        p = layout.group(theta, "p")
        law = stationary_probabilities(p)
        kept = np.flatnonzero(law > _TRANSIENT)
        alpha, gamma, beta = (layout.group(theta, g)[:, kept] for g in ("alpha", "gamma", "beta"))
        return cls(
            regimes=kept,
            p=p[np.ix_(kept, kept)],
            law=law[kept],
            omega=layout.single(theta, "omega")[kept],
            alpha=alpha,
            gamma=gamma if len(gamma) else np.zeros_like(alpha),
            beta=beta,
            factor=layout.single(theta, "g")[kept],
            recursions=[RECURSIONS[model.recursions[k]] for k in kept],
            innovations=[family.innovation(theta, int(k)) for k in kept],
            parallel=model.family == "haas" and len(kept) > 1,
        )

    @property
    def power(self) -> float | None:
        """The power of h in which every regime's recursion is linear, if there is one."""
        powers = {r.power if r.name in _UNIT_SHOCKS else None for r in self.recursions}
        return powers.pop() if len(powers) == 1 else None

    @property
    def unit_shocks(self) -> Floats:
        """(2 sides, 2 terms, regimes). Needs a `power`."""
        return np.stack([_UNIT_SHOCKS[r.name] for r in self.recursions], axis=-1).astype(float)

    @cached_property
    def sides(self) -> list[tuple[Side, Side]]:
        return [sides(innovation) for innovation in self.innovations]
