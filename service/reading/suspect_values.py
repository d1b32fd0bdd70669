"""Warnings about a series that was read right but may itself be wrong."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from core.errors import WarningMessage
from service.reading.grid import Floats, Indices
from service.schemas.series import Days, Series

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_STALE_RUN = 5  # equal prices in a row
_LONGEST_HOLIDAY_DAYS = 11  # Golden Week closed Tokyo from 26 April to 7 May 2019
_LISTED = 3
# A return of the last week that is this many sds of the quarter before it. Such a day sets
# tomorrow's VaR, and a stock has one about once in ten years.
_JUMP_SDS, _RECENT_DAYS, _DAYS_BEFORE = 8, 5, 60


def suspect_values(series: Series) -> list[WarningMessage]:
    days, values, kind = series.dates, series.values, series.kind
    moves = np.diff(np.log(values)) if kind == "prices" else series.as_returns().values
    skipped = len(values) - len(moves)

    def places(positions: Indices) -> list[str]:
        shown = positions[:_LISTED] + skipped
        return [f"observation {at + 1}" if days is None else str(days[at]) for at in shown]

    warnings = list(_calendar(days)) if days is not None else []
    moving = np.sort(np.abs(moves[moves != 0]))
    middle = moving[(len(moving) - 1) // 2 : len(moving) // 2 + 1]  # quicker than np.median
    typical = 1.4826 * middle.sum() / len(middle) if moving.size else 0.0  # a robust sd
    splits = _splits(moves, typical) if kind == "prices" else np.array([], np.int64)
    if splits.size:
        ratios = np.exp(moves[splits])
        described = [
            f"×{ratio:.3g} on {at}" for ratio, at in zip(ratios, places(splits), strict=False)
        ]
        message = f"The price jumps as in a split or a change of unit: {_join(described, splits)}."
        remedy = "If so, use adjusted prices. If it is a wrong entry, correct it."
        warnings.append(WarningMessage("possible_split", f"{message} {remedy}"))
    large = np.abs(moves) > 25 * typical
    large[splits] = False
    outliers = np.flatnonzero(large)
    if outliers.size and len(moves) >= 10:
        where = _join(places(outliers), outliers)
        message = f"A return is over 25 times the usual size: {where}. Check for a wrong entry."
        warnings.append(WarningMessage("outlier", message))
    if (jumps := _recent_jumps(moves, typical)).size:
        message = (
            f"One of the newest returns is over {_JUMP_SDS} times the sd of those before it: "
            f"{_join(places(jumps), jumps)}. It weighs heavily on a forecast, so check that it is "
            "real."
        )
        warnings.append(WarningMessage("recent_jump", message))
    edges = np.diff(np.concatenate([[0], moves == 0, [0]]))
    starts, lengths = (
        np.flatnonzero(edges > 0),
        np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0),
    )
    stale = starts[lengths >= _STALE_RUN - 1]
    if stale.size:
        noun = "level" if kind == "levels" else "price"
        message = (
            f"The {noun} is stale for up to {lengths.max() + 1} rows in a row, from "
            f"{_join(places(stale), stale)}. A fit may take such stretches for a calm regime."
        )
        warnings.append(WarningMessage("stale_prices", message))
    return warnings


def _join(shown: list[str], indices: Indices) -> str:
    more = len(indices) - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")


def _splits(moves: Floats, typical: float) -> Indices:
    large = np.flatnonzero(np.abs(moves) > (max(0.3, 6 * typical) if len(moves) > 5 else 0.3))
    misses = np.abs(np.abs(moves[large, None]) - np.log(_SPLITS)).min(axis=1)
    return large[misses < min(0.12, max(0.05, 3 * typical))]


def _recent_jumps(moves: Floats, typical: float) -> Indices:
    """`typical` is a floor for the sd, or any move after a stale stretch would count."""
    days = np.arange(max(len(moves) - _RECENT_DAYS, _DAYS_BEFORE), len(moves))
    with np.errstate(over="ignore"):
        sds = np.sqrt(np.mean(moves[days[:, None] - np.arange(1, _DAYS_BEFORE + 1)] ** 2, axis=1))
    return days[np.abs(moves[days]) > _JUMP_SDS * np.maximum(sds, typical)]


def _calendar(days: Days) -> Iterator[WarningMessage]:
    if days[-1] > np.datetime64(date.today()) + 1:
        yield WarningMessage("future_dates", f"The last date, {days[-1]}, lies in the future.")
    if len(days) < 3:
        return
    steps = np.diff(days).astype(np.int64)
    usual = np.median(steps)
    gaps = np.flatnonzero(steps > max(_LONGEST_HOLIDAY_DAYS, 2.5 * usual))
    if gaps.size:
        longest = gaps[np.argsort(-steps[gaps], kind="stable")][:_LISTED]
        spans = [f"{days[at]} to {days[at + 1]}" for at in longest]
        yield WarningMessage(
            "gaps", f"The dates have gaps, each taken as one step: {_join(spans, gaps)}."
        )
    weekdays = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7)  # from Monday
    if usual == 1 and len(days) > 30 and weekdays[5:].any() and not weekdays[:5].all():
        yield WarningMessage(
            "weekend_dates",
            "Some dates fall on weekends while a weekday never occurs. Unless this market trades "
            "so, the dates were shifted, perhaps by a time zone.",
        )
