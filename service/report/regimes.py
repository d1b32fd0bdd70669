"""What each regime is, in words that the data bear out.

A regime is a set of parameters, and not a level of volatility: with GARCH terms, the one with the
smaller moves can hold a whole crisis. So its name comes from the days that the sample puts in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.families.garch.recursions import RECURSIONS
from service.report import wording
from service.report.summaries import Cell, Columns, Table
from service.report.wording import Json, Units, chance

# Times the median volatility. The S&P 500 is above it in its known crises, and seldom else.
HIGH_VOLATILITY, OVER_THE_USUAL = 2.0, "over twice the usual"
_DISTINCT = 1.2  # the least ratio of two regimes' volatilities that a name may speak of
_RARE = 0.25  # the share of the days under which brief large moves are jumps
# In steps: a regime that is expected to last less is brief, and a `min_duration` that would do.
_BRIEF = {"day": (10, 100), "step": (10, 100), "week": (4, 20), "month": (2, 6)}
_LEAST_DAYS = 30  # to tell a filter's durations from its probabilities
_LISTED_SPELLS = 6


@dataclass(frozen=True)
class Regime:
    name: str
    volatility: float  # of the returns that the sample puts in it
    share: float
    latest: float  # its probability on the last day
    brief: bool


def usual_volatility(series: Columns) -> float:
    return float(np.median(series["volatility"]))


def high_volatility(series: Columns) -> Bools:
    """(T,): the days that no one would call calm."""
    return np.asarray(series["volatility"] > HIGH_VOLATILITY * usual_volatility(series))


def path_of(series: Columns, count: int) -> Ints:
    """(T,), from 0. A table of release 0.1.0 has no path, so each day's likeliest regime serves."""
    if "regime" in series:
        return series["regime"].astype(np.int64) - 1
    return _by_regime(series, "smoothed", count).argmax(axis=0)


def spells(days: Bools) -> Ints:
    """(n, 2): the first day of each run of true ones, and the day after its last."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2)


def regimes_of(result: Json, series: Columns, units: Units) -> list[Regime]:
    """For the result of a fit or a filter, and its `series` table."""
    count = result["model"]["regimes"]
    weights = _by_regime(series, "smoothed", count)
    with np.errstate(all="ignore"):
        variances = weights @ (series["return"] - series["mean"]) ** 2 / weights.sum(axis=1)
    regimes = [
        Regime(
            wording.regime_name(k, count),
            float(np.sqrt(variances[k])),
            float(weights[k].mean()),
            float(series[f"filtered[{k + 1}]"][-1]),
            count > 1 and bool(duration < _BRIEF[units.step][0]),
        )
        for k, duration in enumerate(_durations(result, series))
    ]
    high = high_volatility(series)
    on_high_days = {*path_of(series, count)[high], *weights.argmax(axis=0)[high]}
    for k, words in _descriptions(result["model"], regimes, on_high_days).items():
        regimes[k] = replace(regimes[k], name=f"{regimes[k].name} ({words})")
    return regimes


def by_volatility(regimes: list[Regime]) -> list[int]:
    """Their indices from the smallest moves up, since a user's own labels need not rise."""
    return np.argsort(np.nan_to_num([r.volatility for r in regimes]), kind="stable").tolist()


def _visited(regimes: list[Regime]) -> list[int]:
    """The indices of those that hold any days, from the least volatile."""
    return [k for k in by_volatility(regimes) if regimes[k].share > 0]


def most_volatile(regimes: list[Regime]) -> int | None:
    """Its index, or None where the regimes' volatilities are much the same."""
    seen = _visited(regimes)
    distinct = regimes[seen[-1]].volatility > _DISTINCT * regimes[seen[0]].volatility
    return seen[-1] if distinct else None


def _descriptions(model: Json, regimes: list[Regime], on_high_days: set[int]) -> dict[int, str]:
    words = {k: "brief" for k, regime in enumerate(regimes) if regime.brief}
    if most_volatile(regimes) is None:
        types = model["variance"]["type"]
        differ = not isinstance(types, str) and len(set(types)) > 1
        return {k: RECURSIONS[name].title for k, name in enumerate(types)} if differ else words
    seen = _visited(regimes)
    low, high = regimes[seen[0]], regimes[seen[-1]]
    jumps = high.brief and high.share < _RARE
    if high.brief:
        words[seen[-1]] = "jumps" if jumps else "larger moves"
    else:  # what holds on most days is the usual state, and not turbulence
        words[seen[-1]] = "turbulent" if high.share < 0.5 else "higher volatility"
    if jumps and len(seen) == 2:
        words[seen[0]] = "between jumps"
    elif low.brief or (high.brief and len(seen) == 2):
        words[seen[0]] = "smaller moves"
    else:
        words[seen[0]] = "lower volatility" if seen[0] in on_high_days else "calm"
    return words


def _by_regime(series: Columns, name: str, count: int) -> Floats:
    return np.array([series[f"{name}[{k + 1}]"] for k in range(count)])


def _durations(result: Json, series: Columns) -> Floats:
    """1 / (1 - p[k,k]). A filter's result lacks p, and one with transition regressors has it at
    regressors of 0. There it comes from predicted[t] = filtered[t-1] p, by least squares."""
    model = result["model"]
    stated = result.get("stationarity", {}).get("expected_durations")
    if stated and not model["transitions"]["regressors"]:
        return np.array([np.inf if days is None else days for days in stated])
    before, after = (_by_regime(series, x, model["regimes"]).T for x in ("filtered", "predicted"))
    p, _, rank, _ = np.linalg.lstsq(before[:-1], after[1:])
    if len(before) < _LEAST_DAYS or rank < model["regimes"]:
        return np.full(model["regimes"], np.inf)
    with np.errstate(divide="ignore"):
        return 1 / (1 - np.clip(np.diag(p), 0, 1))


def describe_last_day(result: Json, series: Columns, regimes: list[Regime], units: Units) -> str:
    """The volatility comes first, since a regime alone does not say how risky a day is."""
    when = f"On {result['last_date']}" if result.get("last_date") else f"On the last {units.step}"
    now, usual = series["volatility"][-1], usual_volatility(series)
    high = "high: " if high_volatility(series)[-1] else ""
    text = (
        f"{when} volatility was {high}{units.size(now)} a {units.step}, or {now / usual:.1f} times "
        f"its usual {units.size(usual)}."
    )
    if len(regimes) > 1:
        likeliest = max(regimes, key=lambda regime: regime.latest)
        text += f" {likeliest.name} had a probability of {chance(likeliest.latest)}."
    return text


def describe_history(result: Json, series: Columns, regimes: list[Regime], units: Units) -> str:
    """When the most volatile regime held; or, if no such regime lasts, when volatility was high."""
    brief = [wording.regime_name(k, len(regimes)) for k, r in enumerate(regimes) if r.brief]
    sentences, top = [], most_volatile(regimes)
    if brief:
        limit, remedy = _BRIEF[units.step]
        subject = wording.listing([brief[0], *map(str.lower, brief[1:])])
        dependent = " and independent at false" * result["model"]["transitions"]["independent"]
        sentences.append(
            f"{subject} {'is' if len(brief) == 1 else 'are'} brief, with spells of under "
            f"{units.steps(limit)} on average. That can forecast well, but it does not mark out "
            "periods such as a crisis. For regimes that last, fit with "
            f"model.transitions.min_duration (--min-duration) at about {remedy}{dependent}."
        )
    elif top is None and len(_visited(regimes)) > 1:
        sentences.append(
            "The regimes have about the same level of volatility, so they do not mark out periods "
            "such as a crisis. They differ in other ways, as in how volatility responds to a shock."
        )
    if top is not None and not regimes[top].brief:
        held = _longest(path_of(series, len(regimes)) == top, series["date"], units)
        sentences += [f"{regimes[top].name} held {held}."] if held else []
    elif high := _longest(high_volatility(series), series["date"], units):
        sentences.append(f"Volatility was {OVER_THE_USUAL} {high}.")
    return " ".join(sentences)


def _longest(days: Bools, dates: np.ndarray, units: Units) -> str:
    def place(day: int) -> str:
        return f"{units.step} {day + 1}" if np.isnat(dates[day]) else str(dates[day])

    runs = spells(days)
    kept = np.sort(np.argsort(runs[:, 0] - runs[:, 1], kind="stable")[:_LISTED_SPELLS])
    parts = [
        f"from {place(first)} to {place(stop - 1)}" if stop > first + 1 else f"on {place(first)}"
        for first, stop in runs[kept]
    ]
    if others := len(runs) - len(kept):
        parts.append(f"in {wording.count(others, 'shorter spell')}")
    return wording.listing(parts)


def regime_table(result: Json, regimes: list[Regime], units: Units) -> Table:
    durations = result.get("stationarity", {}).get("expected_durations")
    latest = f"On {result['last_date']}" if result.get("last_date") else "At the end"
    rows: list[list[str | Cell]] = [
        [
            regime.name,
            units.size(regime.volatility),
            units.steps(durations[k]) if durations else wording.ABSENT,
            chance(regime.share),
            chance(regime.latest),
        ]
        for k, regime in enumerate(regimes)
    ]
    note = f"Volatility is for one {units.step}, measured over the time spent in the regime."
    if durations and result["model"]["transitions"]["regressors"]:
        note += " The transitions vary: a duration holds at regressors of 0."
    return Table(["Regime", "Volatility", "Expected duration", "Share", latest], rows, note)
