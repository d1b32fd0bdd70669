"""The checks that every job that estimates makes before it exists."""

from typing import TYPE_CHECKING

import numpy as np

from core.errors import InputError
from core.model.data import Data
from core.model.regressors import check_regressors
from service.jobs.base import Scope
from service.jobs.inputs.future import check_cells
from service.jobs.inputs.series import values_path
from service.schemas.data import DataSpec
from service.schemas.method import EarlierFit, MethodSpec
from service.schemas.model import ModelSpec
from service.schemas.prior import Priors, plain

if TYPE_CHECKING:
    from core.estimation.posterior.results import Method
    from core.model.family import Family

_START = ("method", "start")


def check_estimation(
    model: ModelSpec,
    prior: Priors,
    method: MethodSpec,
    data: Data,
    spec: DataSpec,
    scope: Scope,
    *,
    regressors_checked: bool = False,
) -> "Family":
    """`method` has its defaults. `data` are those of `spec`, or the first window of them."""
    from core.estimation.fit import check_fit

    model.check_limits(scope.settings)
    try:
        if len(data) > 1 and np.ptp(data.returns) == 0:
            raise InputError(("data",), "The series is constant. Send returns that vary.")
        family = model.build(data)
        if not regressors_checked:
            check_regressors(family.model, data)
        if isinstance(method.start, EarlierFit):
            scope.succeeded(method.start.fit, "fit", (*_START, "fit"))
        _check_draws(method, max(len(family.layout.names), 1), scope)
        check_fit(family, data, plain(prior), core_method(method, family))
    except InputError as error:
        # The core does not know whether the returns came as returns, prices or a dataset.
        if error.path in (("data",), ("data", "returns")):
            error.path = values_path(spec)
        raise
    return family


def core_method(method: MethodSpec, family: "Family") -> "Method":
    """With start values if it gives them. An earlier fit goes to the core apart from it."""
    from core.estimation.posterior.results import Method

    start = family.parse(method.start, _START)[None] if isinstance(method.start, dict) else None
    return Method(**method.model_dump(exclude={"start"}), start=start)


def _check_draws(method: MethodSpec, parameters: int, scope: Scope) -> None:
    for name in ("draws", "warmup"):
        cells = (getattr(method, name) or 0) * (method.chains or 1) * parameters
        what = f"{name} times chains times {parameters} parameters"
        check_cells(cells, what, ("method", name), scope.settings)
    what = f"min_ess times {parameters} parameters"
    check_cells(int(method.min_ess or 0) * parameters, what, ("method", "min_ess"), scope.settings)
