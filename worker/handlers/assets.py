"""The stored fits of a portfolio's assets, and the warnings about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.errors import WarningMessage
from core.estimation.posterior.convergence import evenly_spaced
from core.portfolio.dependence import normal_scores
from core.portfolio.margins import Margin
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.panel import calendar
from service.jobs.inputs.series import Days, Series
from service.reading.suspect_values import suspect_values
from service.schemas.results import bears_on_figures
from service.schemas.series import Series as Given
from service.schemas.series import about
from service.schemas.series_warnings import repeated_day, stale_series
from service.store.stored import StoredJob

_DRAWS = 512  # as a forecast of one series starts with, so that the two agree
_SHORT_HISTORY = 250  # under a year, a series has seen too little of its own tails
_UNCHANGED_DAYS = 4  # five equal prices, as for a dataset's warning
# These depend on the days in use, which longer data change.
_JUDGED_AFRESH = (
    "ends_early",
    "lacks_last_date",
    "stale_prices",
    "repeated_day",
    "short_history",
    "other_frequency",
)
# Up to so many assets, each has a warning of its own. Beyond, one warning lists the symbols.
_SEPARATE_WARNINGS, _LISTED_SYMBOLS = 5, 100


@dataclass(frozen=True)
class Asset:
    """One asset's days. Those after its fit's own were filtered, and not refitted."""

    job: StoredJob
    dates: Days | None
    returns: Floats
    scores: Floats
    fitted_days: int
    median_volatility: float
    last_volatility: float

    @classmethod
    def read(cls, job: StoredJob) -> Self:
        table = job.table("series")
        dates, volatility = table["date"], table["volatility"]
        return cls(
            job,
            None if np.isnat(dates[0]) else dates,
            table["return"],
            normal_scores(table["pit"]),
            len(dates),
            float(np.median(volatility)),
            float(volatility[-1]),
        )

    def extended(self, new: Series, control: Control) -> Self:
        if not len(new):
            return self
        returns, dates = np.r_[self.returns, new.data.returns], self.dates
        if dates is not None and new.dates is not None:
            dates = np.concatenate([dates, new.dates])
        fitted = FittedModel.from_bytes(self.job.blob(FITTED_MODEL))
        later = _margin(fitted, fitted.sample, returns).scores(control)[self.fitted_days :]
        return replace(self, dates=dates, returns=returns, scores=np.r_[self.scores, later])

    def margin(self) -> Margin:
        fitted = FittedModel.from_bytes(self.job.blob(FITTED_MODEL)).with_all_draws(self.job)
        fitted = replace(fitted, values=evenly_spaced(fitted.values, _DRAWS))
        return _margin(fitted, fitted.sample, self.returns)


def _margin(fitted: FittedModel, sample: Floats, returns: Floats) -> Margin:
    assert fitted.resolution is not None  # every fit records its own
    return Margin(fitted.family, sample, fitted.resolution, returns)


def score_table(assets: Sequence[Asset]) -> tuple[Days, Floats, int]:
    """The days that any asset has, the scores (days, assets), and how many days were fitted."""
    days, places = calendar([x.dates for x in assets], [len(x.returns) for x in assets])
    scores, fitted = np.full((len(days), len(assets)), np.nan), 0
    for column, (asset, place) in enumerate(zip(assets, places, strict=True)):
        scores[place, column] = asset.scores
        fitted = max(fitted, int(place[asset.fitted_days - 1]) + 1)
    return days, scores, fitted


def correlation_table(days: Days, scores: Floats, mean: Floats) -> dict[str, np.ndarray]:
    """The `series` table of a portfolio fit or forecast."""
    return {"date": days, "assets": np.isfinite(scores).sum(axis=1), "mean_correlation": mean}


def asset_warnings(
    assets: Mapping[str, Asset], earlier: Mapping[str, Iterable[Any]]
) -> dict[str, list[WarningMessage]]:
    """By symbol: those of its fit, as a result has them, and those about its place in the book."""
    given = {s: Given("returns", x.returns, x.dates, {}) for s, x in assets.items()}
    warnings: dict[str, list[WarningMessage]] = {symbol: [] for symbol in assets}
    for stale in stale_series(given):
        warnings[stale.symbol].append(WarningMessage(stale.code, stale.message))  # type: ignore[attr-defined]
    for repeated in repeated_day(given):
        for own in warnings.values():
            own.append(repeated)
    usual_step = float(np.median([_step(series) for series in given.values()]))
    for symbol, series in given.items():
        found = warnings[symbol] + _history_warnings(symbol, series, usual_step)
        kept = [w for w in earlier[symbol] if w["code"] not in _JUDGED_AFRESH]
        warnings[symbol] = [WarningMessage(w["code"], w["message"]) for w in kept] + found
    return warnings


def _step(series: Given) -> float:
    """The usual number of calendar days between its values."""
    if series.dates is None or len(series) < 2:
        return 1.0
    return float(np.median(np.diff(series.dates).astype(np.int64)))


def _history_warnings(symbol: str, series: Given, usual_step: float) -> list[WarningMessage]:
    moved = np.flatnonzero(series.values)
    unchanged = len(series) - 1 - (moved[-1] if moved.size else -1)
    if unchanged >= _UNCHANGED_DAYS:
        message = f"It has not moved on its last {unchanged} days, so its risk is understated."
        found = [WarningMessage("stale_prices", message)]
    else:
        found = [w for w in suspect_values(series) if w.code == "stale_prices"]
    if len(series) < _SHORT_HISTORY:
        message = f"It has only {len(series)} returns, so its risk and its correlations are rough."
        found.append(WarningMessage("short_history", message))
    if not 0.5 < _step(series) / usual_step < 2:
        message = (
            f"It has a value every {_step(series):g} days, and most others every {usual_step:g}. "
            "Its horizon counts its own steps, and its correlations are understated."
        )
        found.append(WarningMessage("other_frequency", message))
    return [WarningMessage(w.code, w.message) for w in about(symbol, found)]


def by_code(warnings: Mapping[str, Iterable[WarningMessage]]) -> list[WarningMessage]:
    """The assets' warnings for the top of a result, each naming its symbols."""
    messages: dict[str, dict[str, str]] = {}
    for symbol, own in warnings.items():
        for warning in own:
            if bears_on_figures(warning.code):
                message = warning.message.removeprefix(f"{symbol}: ")
                messages.setdefault(warning.code, {})[symbol] = message
    gathered = []
    for code, by_symbol in messages.items():
        if code == "repeated_day":  # it is about the whole book
            gathered.append(WarningMessage(code, next(iter(by_symbol.values()))))
            continue
        if len(by_symbol) <= _SEPARATE_WARNINGS:
            gathered += [WarningMessage(code, f"{s}: {text}") for s, text in by_symbol.items()]
            continue
        first, text = next(iter(by_symbol.items()))
        gathered.append(WarningMessage(code, f"{listing(list(by_symbol))}. For {first}: {text}"))
    return gathered


def listing(symbols: Sequence[str]) -> str:
    more = len(symbols) - _LISTED_SYMBOLS
    return ", ".join(symbols[:_LISTED_SYMBOLS]) + (f" and {more} more" if more > 0 else "")
