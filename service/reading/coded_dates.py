"""Dates held as numbers (serial days, Unix time, three columns), rewritten as ordinary dates."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.errors import WarningMessage
from service.reading import vocabulary
from service.reading.grid import Column, Floats, Grid, summary_rows
from service.reading.options import Options

TITLE_ROWS = 100  # how far down a header is looked for
_SERIAL_ORIGIN = np.datetime64("1899-12-30")
_YEAR_DOT_MONTH = "yyyy.mm"
_SECONDS_A_DAY = 86_400
_CODE = r"^-?(?:\d{4,19}(?:[.,]\d+)?|\d(?:\.\d+)?[eE]\+?\d\d?|0)$"


def spell_out_dates(grid: Grid, options: Options, *, has_dates: bool) -> Grid:
    """`has_dates`: a column holds spelled dates already, so a nameless number is not one."""
    tops = [column.text[:TITLE_ROWS].to_pylist() for column in grid.columns]
    if not has_dates and (joined := _join_year_month_day(grid, tops)):
        return joined
    filled = [j for j, top in enumerate(tops) if any(top)]
    # A symbol may stand before the dates.
    numeric = [j for j in filled if any(cell[:1].isdigit() for cell in tops[j][-5:])]
    for j in filled:
        labels = [cell for cell in tops[j] if any(map(str.isalpha, cell))]
        named = any(vocabulary.names_a_date(c) or c == options.date_column for c in labels)
        named = named or options.date_column == str(j + 1)
        leads = j in filled[:1] + numeric[:1] and j != filled[-1] and not has_dates
        if has_dates and labels and labels[-1] in vocabulary.TICKERS_FOR_TIME:
            continue
        if named or (leads and not any(map(vocabulary.names_a_series, labels))):
            grid = _decode_column(grid, j, named)
    return grid


def _decode_column(grid: Grid, index: int, named: bool) -> Grid:
    column = grid.columns[index]
    coded = column.matches(_CODE)
    top = column.text[:TITLE_ROWS].to_pylist()
    coded[: next((row for row, cell in enumerate(top) if vocabulary.names_a_date(cell)), 0)] = False
    if not coded.any() or (column.matches(r"^\d{1,3}$").sum() > 2):  # a count of the rows
        return grid
    if not (coded := coded & ~summary_rows(grid.columns)).any():
        return grid
    text = pc.replace_substring(column.text.filter(coded), ",", ".")
    codes = text.cast(pa.float64()).to_numpy()
    decoded = _decode(codes)
    if decoded is None:
        return grid
    spelling, dates = decoded
    monthly = spelling == _YEAR_DOT_MONTH and len(codes) > 2
    if not (named or monthly or _steps_like_a_calendar(codes, dates)):
        return grid
    columns = list(grid.columns)
    spelled = pc.replace_with_mask(column.text, pa.array(coded), pa.array(dates, pa.string()))
    columns[index] = Column.of_text(spelled)
    warnings = []
    if spelling == "Unix time" and (_seconds(codes) % _SECONDS_A_DAY).any():
        message = "The dates are Unix times, which name no time zone, so each is its date in UTC."
        warnings.append(WarningMessage("time_zone", message))
    if spelling == _YEAR_DOT_MONTH:
        message = "Dates like 2023.09 were read as a year and a month, so 2023.1 is October."
        warnings.append(WarningMessage("date_coding", message))
    return replace(grid, columns=columns, codings={**grid.codings, index: (spelling, warnings)})


def _decode(codes: Floats) -> tuple[str, list[str]] | None:
    low, high = codes.min(), codes.max()
    if low > 1600 and high < 2200 and _are_year_dot_month(codes):
        return _YEAR_DOT_MONTH, [f"{code // 1:.0f}-{code % 1 * 100:02.0f}-01" for code in codes]
    if 5_000 <= low < 80_000 and high < 400_000 and not _holds_month_and_day(codes, 1):
        return "spreadsheet serial days", _iso(_SERIAL_ORIGIN + codes.astype(np.int64))
    if low >= 180_001 and high <= 220_012 and _is_monthly(codes):
        return "yyyymm", [f"{code // 100:.0f}-{code % 100:02.0f}-01" for code in codes]
    if low > 0 and high < 1e6 and _holds_month_and_day(codes, 1):
        return "yymmdd", [f"{c // 1e4:02.0f}-{c // 100 % 100:02.0f}-{c % 100:02.0f}" for c in codes]
    for unit in (1, 1e4, 1e6):  # then hhmm or hhmmss
        if low >= 1e7 * unit and high < 3e7 * unit and _holds_month_and_day(codes, unit):
            return "yyyymmdd", [f"{code // unit:.0f}" for code in codes]
    if low >= 1e6 and high < 32e6 and ((codes % 1e4 > 1800) & (codes % 1e4 < 2200)).all():
        return "eight digits", [f"{c // 1e6:.0f}/{c // 1e4 % 100:.0f}/{c % 1e4:.0f}" for c in codes]
    if 1e8 <= np.abs(codes).max() < 1e20:
        days = _seconds(codes) // _SECONDS_A_DAY
        return "Unix time", _iso(days.astype(np.int64).astype("M8[D]"))
    return None


def _seconds(codes: Floats) -> Floats:
    """From seconds, milli-, micro- or nanoseconds: only one of them gives a year before 5000."""
    while np.abs(codes).max() >= 1e11:
        codes = codes / 1000
    return np.round(codes, 3)


def _holds_month_and_day(codes: Floats, unit: float) -> bool:
    month, day = codes // unit // 100 % 100, codes // unit % 100
    # A few serial days pass by chance (41001 to 41031), but they never have six digits.
    passes = ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all()
    return bool(passes and (codes.max() >= 1e5 or np.ptp(codes) > 31))


def _are_year_dot_month(codes: Floats) -> bool:
    """Unlike prices or fractions of a year, they go from one month to the next."""
    months = np.round(codes % 1 * 100, 6)
    steps = np.abs(np.diff(codes // 1 * 12 + months))
    consecutive = not steps.size or (steps == 1).mean() > 0.9
    return bool(np.isin(months, np.arange(1, 13)).all() and consecutive)


def _is_monthly(codes: Floats) -> bool:
    return bool(((codes % 100 >= 1) & (codes % 100 <= 12)).all())


def _steps_like_a_calendar(codes: Floats, dates: list[str]) -> bool:
    """Without a name to go by: whole numbers that only rise or only fall, a day or more apart."""
    steps = np.diff(codes)
    monotone = (steps > 0).all() or (steps < 0).all()
    whole = (codes % 1 == codes[0] % 1).all()
    return bool(len(codes) > 2 and monotone and whole and len(set(dates)) == len(dates))


def _iso(days: np.ndarray) -> list[str]:
    return np.datetime_as_string(days).tolist()


def _join_year_month_day(grid: Grid, tops: list[list[str]]) -> Grid | None:
    for row in range(len(tops[0])):
        names = [vocabulary.fold(top[row]) for top in tops]
        matches = [
            next((j for j, name in enumerate(names) if name in words), -1)
            for words in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
        ]
        if min(matches[:2]) < 0:
            continue
        parts = [grid.columns[j].text if j >= 0 else "1" for j in matches]
        joined = pc.binary_join_element_wise(*parts, "-").to_pylist()
        joined[row] = "date"
        columns = list(grid.columns)
        for j in matches[1:]:
            if j >= 0:
                columns[j] = Column.of_text(pa.nulls(grid.height, pa.string()))
        columns[matches[0]] = Column.of_text(pa.array(joined))
        return replace(
            grid, columns=columns, codings={matches[0]: ("year, month and day columns", [])}
        )
    return None
