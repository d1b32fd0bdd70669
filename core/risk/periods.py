"""The forecast of one period of several days, as a backtest scores it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from core.arrays import Floats
from core.compute.control import Control
from core.model.data import Data
from core.model.filter import Filter
from core.risk.mixture import Mixture
from core.risk.side import SIGNS, Side
from core.risk.simulation import Simulator
from core.risk.tails import sample_risks

# They leave an error of 1 to 2% in the VaR and ES of a period, independently of the other periods.
PERIOD_PATHS = 20_000


def period_figures(
    simulator: Simulator,
    bound: Filter,
    future: Data,
    observed: float,
    levels: Sequence[float],
    side: Side,
    paths: int,
    stream: int,
    control: Control,
) -> Floats:
    """The mean and volatility of the sum over `future`, its log density and distribution function
    at the `observed` sum, and then the VaR and ES of each level. All are NaN after an overflow.

    `bound` is the filter of the simulator's state. Given a path up to its last shock, the sum has
    that shock's density, so the mean of those densities needs no smoothing.
    """
    family, sample, state = simulator.family, simulator.sample, simulator.state
    assert state is not None
    if not math.isfinite(Mixture(family, sample, bound.predict(state, 1, control)).volatility[0]):
        return np.full(4 + 2 * len(levels), np.nan)
    totals, logs = np.empty(paths), np.full(paths, -np.inf)
    vector = simulator.vectors(range(paths))
    with np.errstate(all="ignore"):
        for place, block in simulator.blocks(future, range(paths), control, stream):
            totals[place] = block.returns.sum(axis=1)
            sds = block.sds[:, -1]
            u = (observed - totals[place] + block.returns[:, -1] - block.means[:, -1]) / sds
            for k in range(family.model.regimes):
                chosen = np.flatnonzero((block.regimes[:, -1] == k) & np.isfinite(u))
                distribution = family.layout.distribution(sample, k)[vector[place][chosen]]
                logs[place][chosen] = distribution.log_pdf(u[chosen]) - np.log(sds[chosen])
        moments = totals.mean(), totals.std()
    risks = sample_risks(SIGNS[side] * totals, levels)
    pit = (np.count_nonzero(totals < observed) + 0.5) / (paths + 1)
    log_density = special.logsumexp(logs) - math.log(paths)
    return np.array([*moments, log_density, pit, *(x for r in risks for x in (r.var, r.es))])
