"""The checks that every job that estimates makes before it exists."""

from typing import TYPE_CHECKING

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.model.data import Data
from core.model.regressors import check_regressors
from service.kinds.base import Scope
from service.kinds.inputs.future import check_cells
from service.kinds.inputs.series import values_path
from service.kinds.inputs.source import SOURCE, Source
from service.parts.data import DataSpec
from service.parts.method import EarlierFit, MethodSpec
from service.parts.model import ModelSpec
from service.parts.prior import Priors, plain
from service.store.stored import StoredJob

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
        earlier = None
        if isinstance(method.start, EarlierFit):
            earlier = scope.succeeded(method.start.fit, "fit", (*_START, "fit"))
        _check_draws(method, max(len(family.layout.names), 1), scope)
        check_fit(family, data, plain(prior), core_method(method, family, earlier))
    except InputError as error:
        # The core does not know whether the returns came as returns, prices or a dataset.
        if error.path in (("data",), ("data", "returns")):
            error.path = values_path(spec)
        raise
    return family


def core_method(method: MethodSpec, family: "Family", earlier: StoredJob | None = None) -> "Method":
    """`earlier` is the fit that `method.start` names, if it names one."""
    from core.estimation.posterior.results import Method

    start = None
    if earlier:
        start = _earlier_sample(earlier, family)
    elif isinstance(method.start, dict):
        start = family.parse(method.start, _START)[None]
    return Method(**method.model_dump(exclude={"start"}), start=start)


def _earlier_sample(earlier: StoredJob, family: "Family") -> Floats:
    """All its draws, or its point. The two models may differ in family and in what they fix."""
    source, layout = Source.from_bytes(earlier.blob(SOURCE)), family.layout
    ours, theirs = ({p.name for p in x.parameters} for x in (layout, source.family.layout))
    if differing := sorted(ours ^ theirs):
        raise InputError(
            (*_START, "fit"),
            f"That fit has other parameters than this model ({', '.join(differing)}). "
            "Start from a fit of the same model, or give the values.",
        )
    values = source.with_all_draws(earlier).values
    known = {**source.family.layout.fixed, **dict(zip(source.names, values.T, strict=True))}
    start = np.empty((len(values), len(layout.names)))
    for index, name in enumerate(layout.names):
        start[:, index] = known[name]
    return layout.assemble(start)


def _check_draws(method: MethodSpec, parameters: int, scope: Scope) -> None:
    for name in ("draws", "warmup"):
        cells = (getattr(method, name) or 0) * (method.chains or 1) * parameters
        what = f"{name} times chains times {parameters} parameters"
        check_cells(cells, what, ("method", name), scope.settings)
    what = f"min_ess times {parameters} parameters"
    check_cells(int(method.min_ess or 0) * parameters, what, ("method", "min_ess"), scope.settings)
