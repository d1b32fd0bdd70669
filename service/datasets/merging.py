"""Joins new rows to a dataset's, and refuses to change the past unless asked to."""

from dataclasses import dataclass, field, replace

import numpy as np

from core.arrays import Floats
from core.errors import WarningMessage
from service.reading.grid import MAX_CELLS, MAX_ROWS
from service.schemas.problems import Problem
from service.schemas.series import Days, Kind, Series

# The same number, after a spreadsheet or ten printed digits.
_RTOL, _ATOL = 1e-9, 1e-12
KEEPS_ITS_KIND = (
    "The dataset holds prices, and keeps its kind. To model differences, upload the whole history "
    "as a new dataset with `kind=levels`."
)


@dataclass(frozen=True)
class Merged:
    series: Series
    added: int
    skipped: int = 0
    revised: int = 0
    warnings: list[WarningMessage] = field(default_factory=list)


def merge(old: Series, new: Series, *, revise: bool) -> Merged:
    """The result has the kind of `old`. Prices or levels meet returns as their own returns."""
    if (old.dates is None) != (new.dates is None):
        has, lacks = ("dataset", "rows") if new.dates is None else ("rows", "dataset")
        raise Problem(
            422, f"There are dates in the {has} but none in the {lacks}. Give both or neither."
        )
    if old.kind == new.kind:
        return _merge_alike(old, new, revise)
    if old.kind == "returns":
        return _merge_alike(old, _returns_that_join(old, new), revise)
    if new.kind == "returns":
        return _merge_returns_into_prices(old, new, revise)
    if old.kind == "prices":
        raise Problem(422, f"These rows are levels. {KEEPS_ITS_KIND}")
    merged = _merge_alike(old, replace(new, kind="levels"), revise)
    message = "The dataset holds levels, so these prices were taken as levels."
    return replace(merged, warnings=[WarningMessage("kind", message), *merged.warnings])


def _returns_that_join(old: Series, prices: Series) -> Series:
    if old.dates is not None and prices.dates is not None and prices.dates[0] > old.dates[-1]:
        raise Problem(
            422,
            f"The dataset holds returns up to {old.dates[-1]}, so the {prices.kind[:-1]} of "
            f"{prices.dates[0]} has none before it. Start the {prices.kind} at {old.dates[-1]}, "
            "or send returns.",
        )
    return prices.as_returns()


def _merge_returns_into_prices(old: Series, new: Series, revise: bool) -> Merged:
    """Or into levels, whose returns are their differences."""
    if old.dates is not None and new.dates is not None and new.dates[0] <= old.dates[0]:
        detail = f"The dataset holds {old.kind} from {old.dates[0]}."
        raise Problem(422, f"{detail} Send {old.kind} for earlier dates.")
    before = old.as_returns()
    merged = _merge_alike(before, new, revise)
    after = merged.series
    differs = np.flatnonzero(after.values[: len(before)] != before.values)
    kept = 1 + int(differs[0] if differs.size else len(before))  # prices that stay as they were
    chained = _chain(old.kind, old.values[kept - 1], after.values[kept - 1 :])
    dates = None if old.dates is None else np.append(old.dates[:1], np.asarray(after.dates))
    regressors = {
        name: np.append(old.regressors.get(name, [np.nan])[0], values)
        for name, values in after.regressors.items()
    }
    prices = Series(old.kind, np.append(old.values[:kept], chained), dates, regressors)
    taken_as = "percent log returns" if old.kind == "prices" else "differences"
    message = f"The dataset holds {old.kind}, so these rows were taken as its {taken_as}."
    return replace(
        merged, series=prices, warnings=[WarningMessage("kind", message), *merged.warnings]
    )


def _chain(kind: Kind, start: float, returns: Floats) -> Floats:
    """The prices or levels that follow `start`."""
    if kind == "levels":
        return start + np.cumsum(returns)
    with np.errstate(over="ignore"):
        prices = start * np.exp(np.cumsum(returns) / 100)
    if not ((prices > 0) & np.isfinite(prices)).all():
        raise Problem(
            422, "These are too large for percent log returns. If they are prices, set `kind`."
        )
    return prices


def _merge_alike(old: Series, new: Series, revise: bool) -> Merged:
    # Rows without dates can only be counted, so they are all new.
    old_keys = np.arange(len(old)) if old.dates is None else old.dates
    new_keys = np.arange(len(new)) + len(old) if new.dates is None else new.dates
    keys = np.union1d(old_keys, new_keys)
    width = 1 + len(old.regressors | new.regressors)
    if len(keys) > MAX_ROWS or len(keys) * width > MAX_CELLS:
        raise Problem(422, f"The limit for a dataset is {MAX_ROWS} rows and {MAX_CELLS} cells.")
    old_at, new_at = np.searchsorted(keys, old_keys), np.searchsorted(keys, new_keys)

    def spread(values: Floats | None, at: np.ndarray) -> Floats:
        column = np.full(len(keys), np.nan)
        column[at] = np.nan if values is None else values
        return column

    pairs = {None: (spread(old.values, old_at), spread(new.values, new_at))} | {
        name: (spread(old.regressors.get(name), old_at), spread(new.regressors.get(name), new_at))
        for name in old.regressors | new.regressors
    }
    revised = np.zeros(len(keys), bool)
    columns = {}
    for name, (was, now) in pairs.items():
        changed = ~np.isnan(was) & ~np.isnan(now) & ~np.isclose(was, now, _RTOL, _ATOL)
        if changed.any() and not revise:
            raise _conflict(keys[changed], name or old.kind[:-1], was[changed][0], now[changed][0])
        revised |= changed
        columns[name] = np.where(changed | np.isnan(was), now, was)
    added = np.isnan(pairs[None][0])
    inserted = keys[added & (keys > old_keys[0]) & (keys < old_keys[-1])]
    if inserted.size and not revise:
        raise Problem(
            409,
            f"{inserted[0]} lies between dates that the dataset has, so adding it changes the "
            "past. Send ?revise=true to accept that.",
        )
    values = columns.pop(None)
    regressors = {str(name): column for name, column in columns.items()}
    series = Series(old.kind, values, None if old.dates is None else keys, regressors)
    counts = int(added.sum()), len(new) - int(added.sum() + revised.sum()), int(revised.sum())
    return Merged(series, *counts, _warnings(old, new, *(side[new_at] for side in pairs[None])))


def _conflict(days: Days, name: str, was: float, now: float) -> Problem:
    others = f", and {len(days) - 1} later rows differ too" if len(days) > 1 else ""
    return Problem(
        409,
        f"The {name} of {days[0]} is {was:.12g} in the dataset but {now:.12g} here{others}. "
        "Send ?revise=true to replace what is stored.",
    )


def _warnings(old: Series, new: Series, was: Floats, now: Floats) -> list[WarningMessage]:
    """`was` is the stored value on each of the new rows' dates, or NaN."""
    if old.dates is None or new.dates is None:
        message = "With no dates, every row was added: sending them again would add them again."
        return [WarningMessage("appended_without_dates", message)]
    if old.kind == "returns" and len(new) >= 5:
        sizes = np.mean(np.abs(old.values)), np.mean(np.abs(new.values))
        if max(sizes) > 20 * min(sizes):
            message = f"The new returns average {sizes[1]:.3g} in size, the old {sizes[0]:.3g}."
            return [WarningMessage("unit", f"{message} Check for percent against decimals.")]
    if old.kind == "levels" and len(old) > 1 and new.dates[0] > old.dates[-1]:
        last, first = old.values[-1], new.values[0]
        leaps = abs(first - last) > np.abs(np.diff(old.values)).max()
        if leaps and max(abs(last), abs(first)) > 20 * min(abs(last), abs(first)) > 0:
            message = f"The last stored level is {last:.6g}, and the first new one {first:.6g}."
            return [WarningMessage("unit", f"{message} Check for percent against decimals.")]
    if old.kind == "prices" and len(new) >= 3 and new.dates[0] > old.dates[0]:
        ratios = now[:3] / was[:3]
        if abs(ratios[0] - 1) > 1e-4 and np.allclose(ratios, ratios[0], rtol=1e-4):
            message = (
                f"The prices from {new.dates[0]} on were rescaled, as after a dividend or a split, "
                "but the earlier ones were not, so that day's return is wrong. Send them all."
            )
            return [WarningMessage("partly_adjusted", message)]
    return []
