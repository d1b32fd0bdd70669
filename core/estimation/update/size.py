"""How many draws an update keeps, and how many of them must be effective."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.posterior import convergence
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.estimation.update.earlier import Earlier
from core.model.data import Data
from core.model.family import Family

# The ESS that a later use of the draws needs, from a sample (N, rows, K) of them at a resolution.
WantedEss = Callable[[Family, Data, Floats, str, Control], float]

# With this many particles for each effective draw that is asked for, the weights can decay for
# some nights between two moves. R-hat needs as many as the default min_ess gives.
_PARTICLES_PER_ESS = 4
# A typical quantity mixes better than the slowest, so it needs only this many. They may take the
# particles up to this many times their usual number, which is about what a full fit keeps.
_PARTICLES_PER_TYPICAL_ESS, _MOST_GROWTH = 2, 4
_PROBES = 256  # draws from which the wanted ESS is estimated
_NEARLY_ENOUGH = 0.8  # of the particles wanted: more would cost a move, for little gain


class Size(NamedTuple):
    draws: int  # over all chains
    min_ess: float  # of every parameter
    typical_ess: float = 0.0  # of the median parameter, which stands in for a forecast's

    def shortfall(self, mixing: convergence.Mixing) -> float:
        """As `convergence.shortfall`: at most 1 once the draws are enough."""
        typical = self.typical_ess / np.median(np.nan_to_num(mixing.ess_bulk, nan=1.0))
        return max(convergence.shortfall(mixing, self.min_ess), float(typical))


def size_of_update(
    earlier: Earlier, target: Target, method: Method, resolution: str, wanted: WantedEss | None
) -> Size:
    """That of `method`, or more where `wanted` asks for it, as a VaR does after a crash."""
    if method.draws:
        return Size(method.chains * method.draws, method.min_ess)
    usual = _PARTICLES_PER_ESS * max(method.min_ess, Method.min_ess)
    typical, values = 0.0, earlier.values_of(target.layout.names)
    if wanted is not None:
        sample = target.layout.assemble(values[:: math.ceil(len(values) / _PROBES)])
        typical = wanted(target.family, target.data, sample, resolution, target.control)
    most = max(usual, _MOST_GROWTH * _PARTICLES_PER_ESS * Method.min_ess)
    count = float(np.clip(np.nan_to_num(_PARTICLES_PER_TYPICAL_ESS * typical), usual, most))
    # The particles stay as they are if they can, since any change of their number loses some.
    if earlier.weights is not None and max(usual, _NEARLY_ENOUGH * count) <= len(values) <= most:
        count = len(values)
    typical = min(float(np.nan_to_num(typical)), count / _PARTICLES_PER_TYPICAL_ESS)
    return Size(method.chains * math.ceil(count / method.chains), method.min_ess, typical)
