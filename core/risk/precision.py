"""How many effective draws tomorrow's VaR needs."""

from core.arrays import Floats
from core.compute.control import Control
from core.model.data import Data
from core.model.family import Family
from core.risk.forecast import POSTERIOR_ERROR, with_next_day
from core.risk.mixture import Mixture

_LEVEL = 0.99  # the higher of the default levels, which is the less precise


def ess_for_var(
    family: Family, data: Data, sample: Floats, resolution: str, control: Control
) -> float:
    """The ESS at which the one-day VaR has the relative error that forecasts aim at.

    That error is sd(influence) / √ESS, and a few hundred draws (N, rows, K) give the sd. Tomorrow's
    regressors are not known, so today's stand in. NaN where the variance overflows.
    """
    longer = family.filter(with_next_day(data, data[-1:]))
    state = longer.state_after(sample, resolution, len(data), control)
    mixture = Mixture(family, sample, longer.predict(state, 1, control))
    var, _ = mixture.risk(_LEVEL)
    size = max(abs(var[0]), mixture.volatility[0])
    return float((mixture.influences(_LEVEL, var)[0].std() / size / POSTERIOR_ERROR) ** 2)
