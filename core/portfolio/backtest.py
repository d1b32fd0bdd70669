"""Forecasts of portfolios on days that neither the assets' models nor their dependence had seen.

Days are those that any asset has. Each refit estimates everything from its window alone, and until
the next one the filters and the correlations run on. Refits do not depend on each other.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.compute.control import Control, Span
from core.compute.parallel import ordered_map
from core.errors import InputError, WarningMessage
from core.estimation.fit import check_fit, fit
from core.families import build
from core.model.data import Data
from core.model.spec import Model
from core.portfolio.contributions import Positions
from core.portfolio.dependence import Dependence
from core.portfolio.margins import Margin, stratified_quantiles
from core.portfolio.scenarios import in_order_of, unit_profits
from core.risk.backtest import Design
from core.risk.tails import sample_risks

log = logging.getLogger(__name__)

# An asset is fitted once it has so many days in the window, or half of a shorter window.
LEAST_DAYS = 100
# After so many days without a value, which is more than any holiday, an asset has no forecast.
MOST_IDLE_DAYS = 10


@dataclass(frozen=True)
class Asset:
    returns: Floats
    days: Ints  # the place of each return among all days, rising

    def between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.days, [start, stop]).tolist())

    def on_all_days(self, days: int) -> Floats:
        """(days,), with NaN where it has no value."""
        values = np.full(days, np.nan)
        values[self.days] = self.returns
        return values


@dataclass(frozen=True)
class Book:
    assets: Sequence[Asset]
    days: int
    prices: bool  # whether the series are the percent log returns of prices
    portfolios: Sequence[Positions]

    def profits(self, design: Design) -> Floats:
        """(portfolios, periods). An asset makes no profit on a day that it lacks."""
        sums = [design.period_sums(np.nan_to_num(x.on_all_days(self.days))) for x in self.assets]
        each = unit_profits(np.array(sums), self.prices)
        return np.array([positions.profit(each) for positions in self.portfolios])


def columns(levels: Sequence[float]) -> list[str]:
    """The figures of one portfolio and period."""
    return ["volatility", "pit", *(f"{x}[{level}]" for level in levels for x in ("var", "es"))]


@dataclass
class Progress:
    """All that a backtest needs to go on after so many `refits`."""

    refits: int
    figures: Floats  # (portfolios, periods, columns), NaN where there is no forecast
    warnings: list[tuple[int, WarningMessage]] = field(default_factory=list)  # by asset and refit

    @classmethod
    def begin(cls, design: Design, book: Book) -> Self:
        shape = len(book.portfolios), len(design.periods(book.days)), len(columns(design.levels))
        return cls(0, np.full(shape, np.nan))


def run_backtest(
    design: Design, book: Book, progress: Progress, control: Control
) -> Iterator[Progress]:
    """Fills `progress` in, and yields it after each refit."""
    due, profits = design.refit_days(book.days), book.profits(design)
    for day in due[progress.refits :]:
        span = Span(control, progress.refits / len(due), (progress.refits + 1) / len(due))
        margins = {}
        for asset, (margin, warnings) in enumerate(_refits(design, book, day, Span(span, 0, 0.6))):
            progress.warnings += [(asset, warning) for warning in warnings]
            if margin:
                margins[asset] = margin
        rows = design.rows_of(day, book.days)
        scenarios = forecast_profits(design, book, day, margins, Span(span, 0.6, 1))
        for row, simulated in enumerate(scenarios, rows.start):
            for portfolio, profit in simulated.items():
                figures = figures_of(profit, profits[portfolio, row], design.levels)
                progress.figures[portfolio, row] = figures
        progress.refits += 1
        yield progress


def figures_of(simulated: Floats, profit: float, levels: Sequence[float]) -> list[float]:
    """The `columns`, from a portfolio's simulated profits and the one that it made."""
    pit = (np.count_nonzero(simulated < profit) + 0.5) / (len(simulated) + 1)
    risks = [x for risk in sample_risks(simulated, levels) for x in (risk.var, risk.es)]
    return [float(simulated.std()), float(pit), *risks]


def forecast_profits(
    design: Design, book: Book, day: int, margins: dict[int, Margin], control: Control
) -> Iterator[dict[int, Floats]]:
    """For each period of the refit of `day`: the simulated profits (paths,) by portfolio.

    `margins` has the assets that could be fitted. A portfolio that holds another is left out.
    """
    if not margins:
        return
    start, stop = design.start_of(day), min(day + design.refit_every, book.days)
    origins = design.periods(book.days)[design.rows_of(day, book.days)]
    scores, own_days = np.full((stop - start, len(margins)), np.nan), []
    for column, (asset, margin) in enumerate(margins.items()):
        own_days.append(book.assets[asset].days[book.assets[asset].between(start, stop)])
        scores[own_days[-1] - start, column] = margin.scores(control)
    dependence = Dependence.estimate(scores[: day - start], Span(control, 0.0, 0.1))

    # The periods of one refit share their random numbers, which saves drawing them for each.
    rng = np.random.default_rng([design.seed, day])
    seed, shocks = int(rng.integers(2**63)), dependence.shocks(design.paths, design.horizon, rng)
    quantiles = stratified_quantiles(design.paths, design.horizon, seed)
    known = [np.searchsorted(days, origins).tolist() for days in own_days]
    forecasts = [
        margin.forecasts(counts, quantiles, seed, Control())
        for margin, counts in zip(margins.values(), known, strict=True)
    ]
    profits, seen = np.empty((len(book.assets), design.paths), np.float32), day
    for period, origin in enumerate(origins):
        control.checkpoint(0.1 + 0.9 * period / len(origins), "forecasting")
        dependence, seen = dependence.after(scores[seen - start : origin - start]), origin
        usable = np.zeros(len(book.assets), bool)
        for column, (asset, ranked) in enumerate(
            zip(margins, dependence.sample(shocks), strict=True)
        ):
            returns = in_order_of(ranked, next(forecasts[column]), book.prices)
            idle = origin - 1 - own_days[column][known[column][period] - 1]
            if returns is not None and idle <= MOST_IDLE_DAYS:
                usable[asset], profits[asset] = True, unit_profits(returns, book.prices)
        yield {
            portfolio: positions.profit(profits)  # type: ignore[arg-type]
            for portfolio, positions in enumerate(book.portfolios)
            if usable[positions.assets].all()
        }


class _OneThread(Control):
    """Lets one asset's refit be stopped. The threads go to the assets, and not within a fit."""

    def __init__(self, parent: Control) -> None:
        self.parent = parent

    def checkpoint(self, fraction: float, stage: str) -> None:
        self.poll()

    def poll(self) -> None:
        self.parent.poll()


def _refits(
    design: Design, book: Book, day: int, control: Control
) -> Iterator[tuple[Margin | None, list[WarningMessage]]]:
    within = _OneThread(control)
    control.checkpoint(0.0, "refitting")
    fits = ordered_map(lambda asset: refit_asset(design, asset, day, within), book.assets, control)
    for done, outcome in enumerate(fits, start=1):
        control.checkpoint(done / len(book.assets), "refitting")
        yield outcome


def refit_asset(
    design: Design, asset: Asset, day: int, control: Control
) -> tuple[Margin | None, list[WarningMessage]]:
    """The fit of its own days in the window before `day`, on its returns up to the next refit."""
    start = design.start_of(day)
    window = Data(asset.returns[asset.between(start, day)])
    least = min(LEAST_DAYS, max(design.window // 2, 2))
    try:
        if len(window) < least:
            raise InputError((), f"It has {len(window)} days in the window, and needs {least}.")
        if np.ptp(window.returns) == 0:
            raise InputError((), "The returns of the window are constant.")
        family = build(design.model, window)
        check_fit(family, window, design.prior, design.method)
        fitted = fit(family, window, design.prior, design.method, design.seed, control)
    except InputError as error:
        return None, [WarningMessage("refits_failed", str(error))]
    except (ArithmeticError, ValueError) as error:
        log.warning("a refit failed", exc_info=error)
        reason = f"The estimator failed with {type(error).__name__}."
        return None, [WarningMessage("refits_failed", reason)]
    returns = asset.returns[asset.between(start, day + design.refit_every)]
    family = build(Model.from_dict(fitted.model))
    return Margin(family, fitted.sample, fitted.resolution, returns), fitted.warnings
