"""Which assets of a book are turbulent, and which are doubtful."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from service.report import wording
from service.report.page import Block, Section, folded_table
from service.report.regimes import HIGH_VOLATILITY, OVER_THE_USUAL
from service.report.subject import Subject
from service.report.summaries import Cell, Row, Table
from service.report.wording import Json

# What each warning is called. The first group can make an asset's figures wrong, the second makes
# them rough, and the third is worth no more than a note. Any other counts with the second.
_GRAVE = {
    "asset_failed": "No fit",
    "empty_series": "No values",
    "not_converged": "The fit did not converge",
    "ends_early": "The series has stopped",
    "recent_jump": "A jump in the last days",
    "repeated_day": "The last day repeats the one before",
    "possible_split": "A possible split",
    "outlier": "A possible wrong entry",
    "stale_prices": "Stale prices",
    "var_too_low": "Its VaR is too low in its own sample",
    "negative_prices": "Prices below zero were dropped",
    "partly_adjusted": "Only partly adjusted",
    "unit": "A change of unit",
    **dict.fromkeys(
        ("looks_like_prices", "looks_like_levels", "looks_like_returns"), "Another kind of series"
    ),
}
_ROUGH = {
    "short_history": "A short history",
    "few_observations": "A short history",
    "gaps": "Gaps in the dates",
    "repeated_values": "Many repeated values",
    "var_too_high": "Its VaR is too high in its own sample",
    "update_may_lag": "The update may lag",
}
_SLIGHT = {
    "starts_late": "Starts late",
    "lacks_last_date": "Lacks the last date",
    "missing_values": "Lacks some days",
    "bound_binds": "An estimate is on a bound",
    "empty_regime": "The regimes are not clear",
    "regimes_not_identified": "The regimes are not clear",
    "mean_unrepresentative": "The posterior has several modes",
}
# An asset's fit repeats these if they lie among its days.
_OF_SOME_DAYS = (
    *("possible_split", "outlier", "recent_jump"),
    *("stale_prices", "ends_early", "repeated_day"),
)
_ELSEWHERE = "Suspect values outside the days in use"
_STILL_STALE = "has not moved on its last"  # one code serves for this and for a stretch long ago
_RANKS = {title: n for n, title in enumerate([*_GRAVE.values(), *_ROUGH.values()])}
_TONES = ("bad", "caution", "neutral")
GRAVE, ROUGH, SLIGHT = range(3)
_NAMED, _OPEN_ROWS = 40, 10  # symbols in a row of the overview, and rows before a fold


class Doubt(NamedTuple):
    gravity: int
    title: str
    message: str

    @classmethod
    def of(cls, symbol: str, warning: Json) -> "Doubt":
        code, message = warning["code"], warning["message"].removeprefix(f"{symbol}: ")
        if code == "stale_prices" and _STILL_STALE not in message:
            return cls(ROUGH, "Stale prices in the past", message)
        for gravity, titles in enumerate((_GRAVE, _ROUGH, _SLIGHT)):
            if code in titles:
                return cls(gravity, titles[code], message)
        return cls(ROUGH, code.replace("_", " ").capitalize(), message)


Doubts = Mapping[str, list[Doubt]]


def gather_doubts(subject: Subject, assets: Iterable[Json], failed: Iterable[Json] = ()) -> Doubts:
    """By symbol, the gravest first: the warnings of these assets, then those of their dataset."""
    fitted = {asset["symbol"]: asset["warnings"] for asset in assets}
    given = {symbol: list(warnings) for symbol, warnings in fitted.items()}
    for each in failed:
        given[each["symbol"]] = [{"code": "asset_failed", "message": each["error"]["detail"]}]
    doubts = {symbol: [Doubt.of(symbol, w) for w in own] for symbol, own in given.items()}
    for warning in subject.symbol_warnings:
        symbol, code = warning["symbol"], warning["code"]
        in_use = symbol in given or code == "empty_series"
        if not in_use or any(own["code"] == code for own in given.get(symbol, ())):
            continue
        doubt = Doubt.of(symbol, warning)
        if code in _OF_SOME_DAYS and symbol in fitted:
            doubt = Doubt(SLIGHT, _ELSEWHERE, doubt.message)
        doubts.setdefault(symbol, []).append(doubt)
    return _in_order(doubts)


def dataset_doubts(subject: Subject, symbols: Collection[str]) -> Doubts:
    """For a job that lists no assets of its own."""
    doubts: dict[str, list[Doubt]] = {}
    for warning in subject.symbol_warnings:
        if (symbol := warning["symbol"]) in symbols:
            doubts.setdefault(symbol, []).append(Doubt.of(symbol, warning))
    return _in_order(doubts)


def _rank(gravity: int, title: str) -> tuple[int, int]:
    return gravity, _RANKS.get(title, len(_RANKS))


def _in_order(doubts: Doubts) -> Doubts:
    ordered = {x: sorted(own, key=lambda d: _rank(*d[:2])) for x, own in doubts.items() if own}
    return dict(sorted(ordered.items(), key=lambda item: _rank(*item[1][0][:2])))


def doubtful(doubts: Doubts, gravity: int = ROUGH) -> list[str]:
    """The symbols with a doubt that is at least so grave."""
    return [symbol for symbol, own in doubts.items() if own[0].gravity <= gravity]


def of_the_book(warnings: Iterable[Json], assets: Iterable[Json]) -> list[Json]:
    """A result's warnings, less those that repeat its assets', which have a section of their
    own."""
    codes = {"asset_failed", *(w["code"] for asset in assets for w in asset["warnings"])}
    return [warning for warning in warnings if warning["code"] not in codes]


def doubtful_section(doubts: Doubts, held: Collection[str] | None = None) -> Section:
    """If `held` is given, the other assets are marked."""
    if not doubts:
        return Section("Doubtful series", ["No series has a warning."])
    by_title: dict[tuple[int, str], dict[str, None]] = {}
    details: list[Row] = []
    for symbol, own in doubts.items():
        name = symbol if held is None or symbol in held else f"{symbol} (not held)"
        for doubt in own:
            by_title.setdefault((doubt.gravity, doubt.title), {})[name] = None
        grave = [doubt for doubt in own if doubt.gravity < SLIGHT] or own
        details.append([name, " ".join(doubt.message for doubt in grave)])
    overview: list[Row] = [
        [Cell(title, _TONES[gravity]), wording.some(list(symbols), _NAMED), f"{len(symbols):,}"]
        for (gravity, title), symbols in sorted(by_title.items(), key=lambda item: _rank(*item[0]))
    ]
    note = (
        "Red can make an asset's figures wrong, and amber makes them rough. Blue is only a note, "
        "and does not count as doubtful."
    )
    blocks: list[Block] = [Table(["Warning", "Series", "Count"], overview, note, text_columns=2)]
    shown = min(len(doubtful(doubts)), _OPEN_ROWS)
    table = Table(["Series", "What was found"], details, text_columns=2)
    return Section("Doubtful series", blocks + folded_table(table, shown, "series", "series"))


def _by_turbulence(assets: Iterable[Json]) -> list[Json]:
    return sorted(assets, key=lambda asset: -(asset["relative_volatility"] or 0))


def turbulent(assets: Iterable[Json]) -> list[str]:
    return [x["symbol"] for x in _by_turbulence(assets) if _is_turbulent(x)]


def _is_turbulent(asset: Json) -> bool:
    return bool((asset["relative_volatility"] or 0) > HIGH_VOLATILITY)


def turbulent_section(
    assets: Sequence[Json], columns: Mapping[str, Mapping[str, str]], note: str
) -> Section:
    """`columns` are further ones: by heading, each symbol's text."""
    rows: list[Row] = []
    for asset in _by_turbulence(assets):
        times = wording.fixed(asset["relative_volatility"], 1)
        cells = (column[asset["symbol"]] for column in columns.values())
        rows.append(
            [asset["symbol"], Cell(times, "caution") if _is_turbulent(asset) else times, *cells]
        )
    symbols = turbulent(assets)
    lead = f"No asset's volatility is {OVER_THE_USUAL}."
    if symbols:
        lead = f"Volatility is {OVER_THE_USUAL} for {wording.some(symbols, _NAMED)}."
    table = Table(["Asset", "Times its usual volatility", *columns], rows, note)
    return Section("Turbulent assets", [lead, *folded_table(table, _OPEN_ROWS, "asset")])
