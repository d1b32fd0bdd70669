"""The report of a backtest."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from service.report import wording
from service.report.drawing import BLUE, INK, RED, SOFT, Timeline, chart, legend_above, panels
from service.report.page import Chart, Page, Section, Tone, Verdict
from service.report.subject import Subject
from service.report.summaries import Cell, Columns, Table
from service.report.wording import Json, Units, fixed, level

REJECTED = 0.05
LEAST_PERIODS = 250  # Basel's own sample
_CHARTED_LEVELS = 3
_LISTED = 10
ZONES: dict[str, Tone] = {"green": "good", "yellow": "caution", "red": "bad"}
_TESTS = {
    "kupiec": "Number of breaches (Kupiec)",
    "christoffersen": "Number and independence (Christoffersen)",
    "dynamic_quantile": "Breaches cannot be foreseen (dynamic quantile)",
    "es_test": "Size of the breaches (ES, Du-Escanciano)",
}


class Tested(NamedTuple):
    """What one row of the series is."""

    step: str  # "day", or "10-day period"
    noun: str  # "return", or "10-day return"
    sign: int  # of the position


def backtest_page(subject: Subject) -> Page:
    result, units = subject.result, subject.units
    series, short = subject.job.table("series"), wording.is_short(result)
    worst = max(result["levels"], key=gravity)
    tested = _tested(result, units)
    dates = f", {result['first_date']} to {result['last_date']}" if result["last_date"] else ""
    subtitle = (
        f"{wording.describe_model(result['model'])}. {wording.SHORT * short}"
        f"Out of sample: {wording.count(result['observations'], tested.noun)}{dates}."
    )
    figures = [
        (f"Breaches of VaR {level(worst['level'])}", f"{worst['hits']:,}"),
        ("Expected", fixed(worst["expected_hits"], 1)),
        ("Basel zone", worst["traffic_light"].capitalize()),
        (f"{tested.step.capitalize()}s tested", f"{result['observations']:,}"),
    ]
    charts: list[str | Table | Chart] = [
        Chart(breaches(series, each["level"], tested, " (%)" * units.percent), breach_caption(each))
        for each in result["levels"][:_CHARTED_LEVELS]
    ]
    sections = [
        Section("Coverage", [_coverage(result["levels"])]),
        Section("VaR and its breaches", charts),
        *_largest_breaches(series, result["levels"][0]["level"], units, tested),
        _calibration(result, series),
        *_refits(result),
    ]
    design = (
        f"{wording.METHODS[result['method']['type']]} on a window of {result['window']:,} "
        f"({result['window_type']}), refitted every {units.steps(result['refit_every'])}: "
        f"{wording.count(result['refits'], 'fit')}"
    )
    facts = {"Design": design, "Constraints": wording.describe_constraints(result["model"])}
    verdict = _verdict(result, worst, subject.warnings, tested)
    return Page("Backtest", subtitle, verdict, subject.warnings, figures, sections, facts)


def _tested(result: Json, units: Units) -> Tested:
    """Release 0.1.0 stored no horizon, and tested one step."""
    horizon, sign = result.get("horizon", 1), -1 if wording.is_short(result) else 1
    if horizon == 1:
        return Tested(units.step, units.noun, sign)
    span = f"{horizon}-{units.step}"
    return Tested(f"{span} period", f"{span} {units.noun}", sign)


def _rejects(test: Json | None) -> bool:
    return bool(test and test["p_value"] is not None and test["p_value"] < REJECTED)


def rejections(levels: list[Json]) -> tuple[int, int]:
    """How many of their coverage tests reject the model, and how many there are."""
    tests = [each[key] for each in levels for key in _TESTS if each[key]]
    return sum(map(_rejects, tests)), len(tests)


def gravity(coverage: Json) -> tuple[int, float]:
    return list(ZONES).index(coverage["traffic_light"]), coverage["level"]


def _verdict(result: Json, worst: Json, warnings: list[Json], tested: Tested) -> Verdict:
    rejected, tests = rejections(result["levels"])
    detail = (
        f"The loss passed the {level(worst['level'])} VaR on {worst['hits']:,} of "
        f"{wording.count(worst['observations'], tested.step)}, against "
        f"{worst['expected_hits']:.1f} expected. "
        f"Of {wording.count(tests, 'test')}, {rejected or 'none'} "
        f"reject{'s' if rejected < 2 else ''} the model at {REJECTED:.0%}."
    )
    if worst["traffic_light"] == "red":
        return Verdict("bad", "The model understated risk: red zone", detail)
    if worst["traffic_light"] == "yellow":
        return Verdict(
            "caution", "VaR was breached more often than it should be: yellow zone", detail
        )
    if worst["observations"] < LEAST_PERIODS:
        return Verdict("caution", "Green zone, but the test is too short to show much", detail)
    if rejected:
        return Verdict("caution", "Green zone, but the model does not pass every test", detail)
    return Verdict("caution" if warnings else "good", "The VaR held: green zone", detail)


def judged(test: Json | None) -> str | Cell:
    return Cell(wording.p_value(test), "bad") if _rejects(test) else wording.p_value(test)


def _coverage(levels: list[Json]) -> Table:
    zones = [Cell(each["traffic_light"], ZONES[each["traffic_light"]]) for each in levels]
    rows: list[list[str | Cell]] = [
        ["Breaches", *(f"{each['hits']:,}" for each in levels)],
        ["Expected", *(fixed(each["expected_hits"], 1) for each in levels)],
        ["Basel zone", *zones],
    ]
    rows += [
        [f"{name}, p-value", *(judged(each[key]) for each in levels)]
        for key, name in _TESTS.items()
    ]
    for key, name in (("quantile_loss", "Quantile loss"), ("fz_loss", "FZ loss of VaR and ES")):
        rows.append([name, *(wording.number(each[key], 4) for each in levels)])
    note = (
        f"A p-value below {REJECTED} is marked. A dash is a test that needs more breaches. "
        "The losses compare models on the same days: lower is better."
    )
    return Table(["", *(f"VaR {level(each['level'])}" for each in levels)], rows, note)


def breach_caption(coverage: Json) -> str:
    return (
        f"{coverage['hits']:,} against {coverage['expected_hits']:.1f} expected. Each forecast "
        "used earlier data only. A steep stretch of the count is a cluster of breaches."
    )


@chart
def breaches(series: Columns, at: float, tested: Tested, unit: str) -> Figure:
    """`unit` ends the title."""
    figure, (axes, tally) = panels([2.1, 0.8])
    time, returns, var = Timeline(series["date"]), series["return"], series[f"var[{at}]"]
    sign = tested.sign
    hits = sign * returns < -var
    axes.plot(
        *time.extremes(returns), color=SOFT, linewidth=0.45, label=tested.noun.split()[-1].title()
    )
    axes.plot(
        *time.extremes(-sign * series[f"es[{at}]"]),
        color=BLUE,
        alpha=0.35,
        linewidth=0.6,
        label="ES",
    )
    axes.plot(*time.extremes(-sign * var), color=BLUE, linewidth=0.8, label="VaR")
    shown = np.flatnonzero(hits)
    shown = shown[np.argsort(sign * returns[shown])[:2000]]
    axes.plot(time.days[shown], returns[shown], "o", color=RED, markersize=3, label="Breach")
    title = f"{tested.noun.capitalize()}s against the {level(at)} VaR"
    axes.set_title(title + unit)
    legend_above(axes)
    days = np.round(time.mean(np.cumsum(np.isfinite(var)).astype(float)))
    low, high = stats.binom.interval(0.95, days, 1 - at)
    tally.fill_between(
        time.x, low, high, color=SOFT, alpha=0.2, linewidth=0, label="95% range for a true model"
    )
    tally.plot(time.x, time.mean(np.cumsum(hits).astype(float)), color=RED, label="Observed")
    tally.set_title("Breaches so far")
    legend_above(tally)
    for each in (axes, tally):
        time.label(each)
    return figure


def _largest_breaches(series: Columns, at: float, units: Units, tested: Tested) -> list[Section]:
    loss, var, es = -tested.sign * series["return"], series[f"var[{at}]"], series[f"es[{at}]"]
    hits = np.flatnonzero(loss > var)
    rows: list[list[str | Cell]] = [
        [
            f"Forecast {day + 1}" if np.isnat(series["date"][day]) else str(series["date"][day]),
            *(units.size(column[day]) for column in (loss, var, es, loss - var)),
        ]
        for day in hits[np.argsort((var - loss)[hits])[:_LISTED]]
    ]
    head = ["When", "Loss", f"VaR {level(at)}", f"ES {level(at)}", "Loss beyond VaR"]
    return [Section("The largest breaches", [Table(head, rows)])] if rows else []


def _calibration(result: Json, series: Columns) -> Section:
    names = {
        "ks": "Returns fall evenly in their forecasts (Kolmogorov-Smirnov)",
        "berkowitz": "Mean, spread and order are right (Berkowitz)",
        "ljung_box": "No pattern is left in the returns (Ljung-Box)",
        "ljung_box_squares": "No clustering of volatility is left (Ljung-Box, squares)",
    }
    rows: list[list[str | Cell]] = [
        [name, judged(result["pit"][key])] for key, name in names.items()
    ]
    note = f"The mean log score is {fixed(result['log_score'], 4)}; higher is better."
    bar = "last" if wording.is_short(result) else "first"
    caption = (
        "Where each return fell in its own forecast. A model that holds gives level bars, about "
        f"95% of them in the band; a tall {bar} bar means too many large losses."
    )
    pit = series["pit"][np.isfinite(series["pit"])]
    blocks: list[str | Table | Chart] = [Table(["Check", "p-value"], rows, note)]
    return Section(
        "The whole distribution", blocks + [Chart(_histogram(pit), caption)] * bool(len(pit))
    )


@chart
def _histogram(pit: np.ndarray) -> Figure:
    figure, (axes,) = panels([1.3], bottom=0.45)
    low, high = stats.binom.interval(0.95, len(pit), 1 / 20)
    axes.hist(pit, bins=20, range=(0, 1), color=BLUE, alpha=0.6, rwidth=0.9)
    axes.axhspan(float(low), float(high), color=INK, alpha=0.1, linewidth=0)
    axes.set(title="Count", xlabel="Forecast probability of a lower return", xlim=(0, 1))
    return figure


def _refits(result: Json) -> list[Section]:
    def day(refit: Json | None) -> str:
        return "nothing" if refit is None else refit["date"] or f"return {refit['index'] + 1}"

    failed = result["failed_refits"]
    rows: list[list[str | Cell]] = [[day(r), r["reason"], day(r["used"])] for r in failed[:_LISTED]]
    note = f"The first {_LISTED} of {len(failed)}." if len(failed) > _LISTED else ""
    table = Table(["Refit of", "Why it failed", "Used in its place"], rows, note, text_columns=3)
    return [Section("Refits that failed", [table])] if failed else []
