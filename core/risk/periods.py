"""The forecast of one period of several days, as a backtest scores it."""

import math
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.model.data import Data
from core.model.filter import Filter
from core.risk.mixture import Mixture
from core.risk.scenarios import Scenarios
from core.risk.side import Side
from core.risk.simulation import Simulator
from core.risk.tails import sample_risks

# They leave an error of about 1% in the VaR and ES of a period, independently of the other periods.
PERIOD_PATHS = 10_000
PERIOD_TAIL_PATHS = 100  # a high level takes more, so that so many plain paths would lie beyond it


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

    `bound` is the filter of the simulator's state.
    """
    family, sample, state = simulator.family, simulator.sample, simulator.state
    assert state is not None
    first_day = Mixture(family, sample, bound.predict(state, 1, control))
    if not math.isfinite(first_day.volatility[0]):
        return np.full(4 + 2 * len(levels), np.nan)
    scenarios = Scenarios(simulator, future, stream, float(first_day.mean[0]), side)
    scenarios.grow(paths, control)
    moments, (totals, weights) = scenarios.moments()[0], scenarios.totals(-1)
    risks = [x for risk in sample_risks(totals, levels, weights) for x in (risk.var, risk.es)]
    with np.errstate(invalid="ignore"):
        mean, volatility = moments.mean[1, -1], np.sqrt(moments.variance[1, -1])
    return np.array(
        [mean, volatility, scenarios.log_density(observed), scenarios.cdf(observed), *risks]
    )
