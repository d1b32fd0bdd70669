"""Compiling, or loading, the kernels that most jobs need."""

import numpy as np

from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.families import build
from core.model.data import Data


def warm_up() -> None:
    """Simulate and fit a tiny default model. Other families compile when they are first asked."""
    rng = np.random.default_rng(0)
    fixed = {"mu": 0, "alpha1": 0.1, "beta1": 0.5, "omega[1]": 0.2, "p[1,1]": 0.9, "p[2,2]": 0.9}
    data = Data(rng.standard_normal(30))
    family = build({"family": "path_dependent", "fixed": fixed}, data)
    fitted = fit(family, data, {}, Method(draws=16), 0, Control())
    family.simulate(fitted.sample, np.zeros(1, dtype=np.int64), data, None, rng)
