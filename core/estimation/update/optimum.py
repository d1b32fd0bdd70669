"""Updating a maximum of the likelihood, by one climb from the earlier one."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.compute.control import Control
from core.estimation.ml.maximise import maximise
from core.estimation.posterior.results import Estimate, Method
from core.estimation.posterior.target import Target
from core.estimation.update.earlier import CannotUpdateError, Earlier, History, Reason
from core.estimation.update.eligibility import LEAST_ESS_SHARE


def update_optimum(
    earlier: Earlier,
    history: History,
    target: Target,
    method: Method,
    rng: Generator,
    control: Control,
) -> tuple[Estimate, History]:
    """The local maximum nearest to that of `earlier`. Raises CannotUpdateError if it is far off.

    A climb that gains g in log likelihood has gone √(2 g) standard errors. Importance weights
    between two normals that far apart keep exp(-2 g) of their effective size, so the limit on a
    posterior's movement serves here too.
    """
    start = target.layout.assemble(earlier.values_of(target.layout.names))
    estimate = maximise(target, replace(method, start=start), rng, control)
    if not estimate.converged:
        raise CannotUpdateError(Reason.UPDATE_NOT_CONVERGED)
    ends = np.concatenate([start, estimate.theta[None]])
    before, after = target.log_likelihood(ends, estimate.resolution, fast=False)
    share = history.ess_share * math.exp(-2 * abs(after - before))
    if not share >= LEAST_ESS_SHARE:
        raise CannotUpdateError(Reason.OPTIMUM_MOVED)
    return estimate, replace(history, ess_share=share)
