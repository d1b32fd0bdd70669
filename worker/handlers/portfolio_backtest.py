"""Runs a portfolio backtest, from its last saved refit if an earlier attempt died."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import WarningMessage
from core.model.spec import Model
from core.portfolio.backtest import MOST_IDLE_DAYS, Asset, Book, Progress, columns, run_backtest
from core.risk.backtest import Design
from core.risk.coverage import assess
from service.jobs.inputs.estimation import core_method
from service.jobs.inputs.packing import pack, unpack
from service.jobs.inputs.panel import PANEL, calendar, panel_from_bytes
from service.jobs.inputs.series import Series
from service.jobs.kinds.portfolio_backtest import PortfolioBacktestRequest, PortfolioBacktestResult
from service.schemas.prior import plain
from service.schemas.problems import Problem
from service.schemas.results import warnings_of
from worker.attempt.context import Context, Outcome
from worker.handlers.assets import by_code, listing
from worker.handlers.portfolio_forecast import positions_of


def run(request: PortfolioBacktestRequest, context: Context) -> Outcome:
    assert request.seed is not None and request.paths is not None
    panel = panel_from_bytes(context.blob(PANEL))
    days, places = calendar([x.dates for x in panel.values()], list(map(len, panel.values())))
    kind, rows = next(iter(panel.values())).kind, {symbol: row for row, symbol in enumerate(panel)}
    book = Book(
        [Asset(x.data.returns, place) for x, place in zip(panel.values(), places, strict=True)],
        len(days),
        kind == "prices",
        [positions_of(held, rows) for held in request.portfolios.values()],
    )
    design = Design(
        model=Model.from_dict(request.model.model_dump()),
        prior=plain(request.prior),
        method=core_method(request.method, request.model.build()),
        seed=request.seed,
        window=request.window,
        expanding=False,
        refit_every=request.refit_every,
        levels=request.levels,
        horizon=request.horizon,
        paths=request.paths,
    )
    progress = _restore(saved) if (saved := context.saved()) else Progress.begin(design, book)
    for _ in run_backtest(design, book, progress, context):
        context.save_if_due(lambda: _keep(progress))

    names, dates = list(request.portfolios), days[design.last_days(len(days))]
    figures = dict(zip(columns(request.levels), progress.figures.transpose(2, 0, 1), strict=True))
    figures, known = {"profit": book.profits(design), **figures}, ~np.isnan(figures["pit"])
    warnings = _warnings(design, book, panel, progress, dict(zip(names, known, strict=True)))
    if not known.any():
        raise Problem(422, f"No portfolio could be forecast. {warnings[0].message}")
    result = {
        **request.model_dump(include={"seed", "window", "refit_every", "horizon", "paths"}),
        "first_date": dates[0].item(),
        "last_date": dates[-1].item(),
        "kind": kind,
        "model": request.model,
        "method": request.method,
        "refits": progress.refits,
        "warnings": warnings_of(warnings),
        "portfolios": {
            name: _coverage({x: figures[x][row, known[row]] for x in figures}, request.levels)
            for row, name in enumerate(names)
        },
    }
    table = {
        "portfolio": [name for name in names for _ in dates],
        "date": np.tile(dates, len(names)),
        **{name: values.ravel() for name, values in figures.items()},
    }
    validated = PortfolioBacktestResult.model_validate(result, from_attributes=True)
    return Outcome(validated, {"series": table})


def _coverage(scored: Mapping[str, Floats], levels: Sequence[float]) -> dict[str, Any]:
    profit, pit = scored["profit"], scored["pit"]
    tested = levels if len(profit) else ()
    coverage = [assess(x, profit, scored[f"var[{x}]"], scored[f"es[{x}]"], pit) for x in tested]
    return {"observations": len(profit), "levels": coverage}


def _warnings(
    design: Design,
    book: Book,
    panel: Mapping[str, Series],
    progress: Progress,
    known: Mapping[str, np.ndarray],
) -> list[WarningMessage]:
    """First those of the assets, since a refit that failed explains a missing forecast."""
    symbols = list(panel)
    given: dict[tuple[str, str], list[str]] = {}
    for row, warning in progress.warnings:
        given.setdefault((symbols[row], warning.code), []).append(warning.message)
    of_assets: dict[str, list[WarningMessage]] = {}
    for (symbol, code), messages in sorted(given.items(), key=lambda x: x[0][1] != "refits_failed"):
        message = f"In {len(messages)} of {progress.refits} refits. The last said: {messages[-1]}"
        code = "refits_not_converged" if code == "not_converged" else code
        of_assets.setdefault(symbol, []).append(WarningMessage(code, message))
    for (symbol, series), asset in zip(panel.items(), book.assets, strict=True):
        own = of_assets.setdefault(symbol, [])
        own += series.warnings
        first = max(design.window, int(asset.days[0]))
        if lacking := book.days - first - int(np.count_nonzero(asset.days >= first)):
            message = (
                f"It has no value on {lacking} of the days tested. It made no profit on those, "
                "and its next return spans them."
            )
            own.append(WarningMessage("days_lacking", message))
    warnings = by_code(of_assets)
    if incomplete := [f"{name} ({(~x).sum()})" for name, x in known.items() if not x.all()]:
        message = (
            f"These portfolios have so many periods without a forecast: {listing(incomplete)}. An "
            f"asset had no fit, no value for over {MOST_IDLE_DAYS} days, or a variance that "
            "overflowed. Such periods are null in the series, and left out of the tests."
        )
        warnings.append(WarningMessage("days_not_forecast", message))
    return warnings


def _keep(progress: Progress) -> bytes:
    warnings = [(asset, w.code, w.message) for asset, w in progress.warnings]
    return pack({"refits": progress.refits, "warnings": warnings}, progress.figures)


def _restore(saved: bytes) -> Progress:
    head, (figures,) = unpack(saved)
    warnings = [(asset, WarningMessage(*fields)) for asset, *fields in head["warnings"]]
    return Progress(head["refits"], figures, warnings)
