"""How forecasts are scored. `risks` (periods, 3) are VaR and ES at 97.5%, and VaR at 99%."""

import numpy as np
from arch.bootstrap import MCS

from core.arrays import Bools, Floats
from core.risk.coverage import traffic_light

TAIL, FAR_TAIL = 0.025, 0.01
_SIZE = 0.1  # of the model confidence set's tests


def fz_losses(returns: Floats, risks: Floats) -> Floats:
    """Each period's FZ0 loss at 97.5% (Patton, Ziegel and Chen, 2019)."""
    var, es = risks[:, 0], risks[:, 1]
    return (np.maximum(-returns - var, 0) / TAIL + var) / es + np.log(es) - 1


def is_green(hits: Bools) -> bool:
    """Whether these breaches of a 99% VaR are in the Basel green zone, over all the periods."""
    return traffic_light(int(hits.sum()), len(hits), FAR_TAIL) == "green"


def in_confidence_set(losses: Floats) -> Bools:
    """For losses (periods, methods): the 90% set of Hansen, Lunde and Nason (2011)."""
    found = MCS(losses, _SIZE, seed=1)
    found.compute()
    return np.isin(np.arange(losses.shape[1]), found.included)
