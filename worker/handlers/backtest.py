"""Runs a backtest, from its last saved refit if an earlier attempt died."""

from typing import Any

import numpy as np

from core.errors import WarningMessage
from core.model.data import Data
from core.model.spec import Model
from core.risk.backtest import Design, Progress, Refit, run_backtest
from core.risk.calibration import assess_pit
from core.risk.coverage import assess
from core.risk.periods import PERIOD_PATHS
from service.jobs.inputs.earlier import from_parts, to_parts
from service.jobs.inputs.estimation import core_method
from service.jobs.inputs.packing import pack, unpack
from service.jobs.inputs.series import SERIES, Series
from service.jobs.kinds.backtest import BacktestRequest, BacktestResult
from service.schemas.prior import plain
from service.schemas.problems import Problem
from service.schemas.results import bears_on_figures, warnings_of
from worker.attempt.context import Context, Outcome


def run(request: BacktestRequest, context: Context) -> Outcome:
    assert request.seed is not None
    series = Series.from_bytes(context.blob(SERIES))
    design = Design(
        model=Model.from_dict(request.model.model_dump()),
        prior=plain(request.prior),
        method=core_method(request.method, request.model.build()),
        seed=request.seed,
        window=request.window,
        expanding=request.window_type == "expanding",
        refit_every=request.refit_every,
        levels=request.levels,
        update=request.update,
        horizon=request.horizon,
        side=request.side,
        paths=request.paths or PERIOD_PATHS,
        regressors_known=request.regressors_known,
    )
    saved = context.saved()
    progress = (
        _restore(saved, design, series.data) if saved else Progress.begin(design, series.data)
    )
    for _ in run_backtest(design, series.data, progress, context):
        context.save_if_due(lambda: _keep(progress))
    figures = np.ascontiguousarray(progress.figures.T)
    table = {
        "date": series.columns()["date"][design.last_days(len(series))],
        "return": design.period_sums(series.data.returns),
        **dict(zip(design.columns, figures, strict=True)),
    }
    return Outcome(_result(request, design, series, progress, table), {"series": table})


def _result(
    request: BacktestRequest,
    design: Design,
    series: Series,
    progress: Progress,
    table: dict[str, np.ndarray],
) -> BacktestResult:
    def day(index: int | None) -> dict[str, Any]:
        return {} if index is None else {"index": index, "date": series.date(index)}

    # A sum of several days may have no variance, and yet a VaR.
    known = np.isfinite(sum(table[name] for name in design.columns if name != "volatility"))
    if not known.any():
        reason = progress.failures[0]["reason"] if progress.failures else "The filter overflowed."
        raise Problem(422, f"No day could be forecast. {reason}")
    scored = {name: column[known] for name, column in table.items()}
    returns, pit = scored["return"], scored["pit"]
    refits = len(design.refit_days(len(series)))
    first, last = design.last_days(len(series))[[0, -1]]
    result = {
        **request.model_dump(include={"seed", "window", "window_type", "refit_every"}),
        **request.model_dump(include={"horizon", "side", "paths"}),
        "observations": int(known.sum()),
        "first_date": series.date(first),
        "last_date": series.date(last),
        "model": request.model,
        "method": request.method,
        "refits": refits,
        "updated_refits": progress.updated,
        "failed_refits": [
            {
                **day(failure["day"]),
                "reason": failure["reason"],
                "used": day(failure["used"]) or None,
            }
            for failure in progress.failures
        ],
        "unconverged_refits": [day(index) for index in progress.unconverged],
        "warnings": warnings_of(_warnings(design, progress, refits, known), series.warnings),
        "log_score": scored["log_density"].mean(),
        "pit": assess_pit(pit),
        "levels": [
            assess(x, returns, scored[f"var[{x}]"], scored[f"es[{x}]"], pit, request.side)
            for x in request.levels
        ],
    }
    return BacktestResult.model_validate(result, from_attributes=True)


def _warnings(
    design: Design, progress: Progress, refits: int, known: np.ndarray
) -> list[WarningMessage]:
    warnings = []
    if failed := len(progress.failures):
        message = f"{failed} of {refits} refits failed. failed_refits has why, and what stood in."
        warnings.append(WarningMessage("refits_failed", message))
    if doubtful := len(progress.unconverged):
        message = f"{doubtful} of {refits} refits did not converge, and were used as they were."
        warnings.append(WarningMessage("refits_not_converged", message))
    for code, (count, last) in progress.warned.items():
        if code != "not_converged" and bears_on_figures(code):
            message = f"{count} of {refits} refits gave this warning. The last said: {last}"
            warnings.append(WarningMessage(code, message))
    if missing := int((~known).sum()):
        message = (
            f"{missing} of {len(known)} {'days' if design.horizon == 1 else 'periods'} have no "
            "forecast, as no fit had yet succeeded or the variance overflowed. They are null in "
            "the series, and left out of the tests."
        )
        warnings.append(WarningMessage("days_not_forecast", message))
    if design.horizon > 1 and design.model.regressors and not design.regressors_known:
        message = (
            "Each period was forecast with the regressors held at their values of its first day, "
            "as later ones might give its returns away. If they are known in advance, as a "
            "calendar's are, set regressors_known to true."
        )
        warnings.append(WarningMessage("regressors_held", message))
    return warnings


def _keep(progress: Progress) -> bytes:
    head = {name: getattr(progress, name) for name in ("day", "failures", "unconverged", "warned")}
    if (last := progress.last) is None:
        return pack(head, progress.figures)
    head["last"] = [last.day, last.resolution, *(last.initial or ())]
    if progress.earlier is None:
        return pack(head, progress.figures, last.sample)
    head["earlier"], arrays = to_parts(progress.earlier)
    return pack(head | {"updated": progress.updated}, progress.figures, last.sample, *arrays)


def _restore(saved: bytes, design: Design, data: Data) -> Progress:
    head, (figures, *arrays) = unpack(saved)
    progress = Progress(head["day"], figures, None, head["failures"], head["unconverged"])
    if arrays:  # release 0.1.0 saved neither the first day's probabilities nor the warnings
        day, resolution, *initial = head["last"]
        progress.last = Refit(day, arrays[0], resolution, tuple(initial) or None)
        if "earlier" in head:
            window = data[design.start_of(day) : day]
            progress.earlier = from_parts(head["earlier"], arrays[1:], window)
    progress.warned, progress.updated = head.get("warned", {}), head.get("updated", 0)
    return progress
