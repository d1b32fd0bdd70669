"""The warnings of a dataset that outlast the upload which drew them."""

from collections.abc import Collection, Sequence

import numpy as np

from core.errors import WarningMessage
from service.schemas.series import UNNAMED, Panel, Series, SymbolNotice, about

# A new version repeats these from the last: the first always, the second until a revision.
OF_THE_KIND = ("looks_like_prices", "looks_like_levels", "looks_like_returns")
OF_THE_ROWS = ("unit", "partly_adjusted", "negative_prices")
# A holiday that one market keeps and the others do not is shorter than this.
_STALE_DAYS = 11
# So many series, and this share of those with the last date, do not stand still by chance.
_LEAST_REPEATED, _REPEATED_SHARE = 3, 0.9

Stored = Sequence[dict[str, str]]


def inherited(stored: Stored, revised: Collection[str]) -> list[WarningMessage]:
    """`revised` are the symbols whose past the new version changes."""
    return [
        SymbolNotice(**w) if "symbol" in w else WarningMessage(**w)
        for w in stored
        if w["code"] in OF_THE_KIND
        or (w["code"] in OF_THE_ROWS and w.get("symbol", UNNAMED) not in revised)
    ]


def of_symbol(stored: Stored, symbol: str) -> list[dict[str, str]]:
    """Those about this series or about the whole file, as a result has them."""
    return [
        {"code": w["code"], "message": w["message"]}
        for w in stored
        if symbol == UNNAMED or w.get("symbol", symbol) == symbol
    ]


def for_jobs(stored: Stored, symbol: str) -> list[WarningMessage]:
    """Those that bear on every figure that is computed from the series."""
    lasting = (*OF_THE_KIND, *OF_THE_ROWS, "ends_early")
    return [WarningMessage(**w) for w in of_symbol(stored, symbol) if w["code"] in lasting]


def late_series(panel: Panel) -> list[WarningMessage]:
    """The series that start after the dataset does."""
    starts = {s: series.dates[0] for s, series in panel.items() if series.dates is not None}
    first = min(starts.values(), default=None)
    return [
        SymbolNotice("starts_late", f"{s}: Its first value is of {day}, not of {first}.", s)
        for s, day in starts.items()
        if day != first
    ]


def stale_series(panel: Panel) -> list[WarningMessage]:
    """The series that stop before the dataset does: for a holiday, or after a delisting."""
    dated = {symbol: series.dates for symbol, series in panel.items() if series.dates is not None}
    newest = max((days[-1] for days in dated.values()), default=None)
    warnings = []
    for symbol, days in dated.items():
        behind = int((newest - days[-1]).astype(np.int64))
        step = np.median(np.diff(days[-30:]).astype(np.int64)) if len(days) > 1 else 1
        if behind:
            code = "ends_early" if behind > max(_STALE_DAYS, 1.5 * step) else "lacks_last_date"
            message = f"Its last value is of {days[-1]}, while the dataset runs to {newest}."
            warnings += about(symbol, [WarningMessage(code, message)])
    return warnings


def repeated_day(panel: Panel) -> list[WarningMessage]:
    """Whether the last date repeats the one before, as when a vendor sends an old file again."""
    dated = {s: x for s, x in panel.items() if x.dates is not None and len(x) > 1}
    ends = {s: x.dates[-1] for s, x in dated.items()}  # type: ignore[index]
    newest = max(ends.values(), default=None)
    moved = [_moved_last(dated[symbol]) for symbol, end in ends.items() if end == newest]
    if (still := moved.count(False)) < max(_LEAST_REPEATED, _REPEATED_SHARE * len(moved)):
        return []
    message = (
        f"On {newest}, {still} of {len(moved)} series repeat the day before, as on a filled-in "
        "holiday or in a file that was sent twice. That day's risk is missing. Send its true "
        "values with revise=true, or end the data a day earlier."
    )
    return [WarningMessage("repeated_day", message)]


def _moved_last(series: Series) -> bool:
    before, last = series.values[-2:]
    return bool(last != before and (last != 0 or series.kind != "returns"))
