"""The report of a portfolio backtest."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute

from service.report import wording
from service.report.backtest_page import (
    LEAST_PERIODS,
    REJECTED,
    ZONES,
    Tested,
    breach_caption,
    breaches,
    gravity,
    judged,
    rejections,
)
from service.report.page import Block, Chart, Page, Section, Verdict, folded_table
from service.report.portfolio import assets
from service.report.subject import Subject
from service.report.summaries import Cell, Row, Table
from service.report.wording import Json, Units, level
from service.store import tables

_NAMED, _OPEN_ROWS, _CHARTED = 8, 20, 4  # portfolios in the verdict, and with a chart; table rows
_TESTS = {
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "dynamic_quantile": "Dynamic quantile",
    "es_test": "ES",
}
_SCALES = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))


def backtest_page(subject: Subject) -> Page:
    result, table = subject.result, subject.job.arrow_table("series")
    portfolios, horizon = result["portfolios"], result["horizon"]
    # Each tested portfolio's worst level, from the worst portfolio down.
    worst = {name: max(x["levels"], key=gravity) for name, x in portfolios.items() if x["levels"]}
    worst = dict(sorted(worst.items(), key=lambda item: _rank(item[1]), reverse=True))
    dates = _own_rows(table, next(iter(worst)))["date"]
    units = Units.of(dates, percent=False, steps_apart=horizon)
    period = units.step if horizon == 1 else f"{horizon}-{units.step} period"
    between = f", {result['first_date']} to {result['last_date']}" if result["last_date"] else ""
    subtitle = (
        f"{wording.count(len(portfolios), 'portfolio')}, out of sample: "
        f"{wording.count(len(dates), period)}{between}. Each asset has a "
        f"{wording.describe_model(result['model'])}."
    )
    zones = Counter(coverage["traffic_light"] for coverage in worst.values())
    figures = [(f"{zone.capitalize()} zone", f"{zones[zone]:,}") for zone in ZONES]
    figures.append((f"{period.capitalize()}s", f"{len(dates):,}"))
    charts = [_chart(table, name, worst[name], units, period) for name in list(worst)[:_CHARTED]]
    if len(worst) > _CHARTED:
        charts.insert(0, f"These are the {_CHARTED} portfolios that did worst.")
    sections = [_coverage(portfolios, worst), Section("VaR and its breaches", charts)]
    if doubts := assets.dataset_doubts(subject, set(subject.job.request()["data"]["symbols"])):
        sections.append(replace(assets.doubtful_section(doubts), title="Warnings of the dataset"))
    facts = {
        "Design": (
            f"{wording.METHODS[result['method']['type']]} on a window of {result['window']:,}, "
            f"refitted every {units.steps(result['refit_every'])}: "
            f"{wording.count(result['refits'], 'fit')} of each asset. {result['paths']:,} "
            "scenarios for each forecast"
        ),
        "Constraints": wording.describe_constraints(result["model"]),
    }
    verdict = _verdict(portfolios, worst, subject.warnings)
    return Page("Portfolio backtest", subtitle, verdict, subject.warnings, figures, sections, facts)


def _rank(coverage: Json) -> tuple[int, float]:
    return gravity(coverage)[0], coverage["hits"] / coverage["expected_hits"]


def _own_rows(table: pa.Table, name: str) -> dict[str, np.ndarray]:
    own = table.filter(pyarrow.compute.field("portfolio") == name)
    return tables.to_numpy(own.drop_columns("portfolio"))


def _verdict(portfolios: Json, worst: Mapping[str, Json], warnings: list[Json]) -> Verdict:
    red, yellow = (
        [name for name, coverage in worst.items() if coverage["traffic_light"] == zone]
        for zone in ("red", "yellow")
    )
    untested = [name for name in portfolios if name not in worst]
    rejected, tests = rejections([each for x in portfolios.values() for each in x["levels"]])
    sentences = [
        text.format(wording.some(names, _NAMED))
        for text, names in (
            ("The red zone has {}.", red),
            ("The yellow zone has {}.", yellow),
            ("No forecast could be made for {}.", untested),
        )
        if names
    ]
    sentences.append(
        f"Of {wording.count(tests, 'test')}, {rejected or 'none'} "
        f"reject{'s' if rejected < 2 else ''} the model at {REJECTED:.0%}, where chance alone "
        f"would give {REJECTED * tests:.1f}."
    )
    detail, of_all = " ".join(sentences), f"of {wording.count(len(portfolios), 'portfolio')}"
    if red:
        return Verdict("bad", f"The model understated the risk of {len(red):,} {of_all}", detail)
    if yellow:
        return Verdict(
            "caution", f"VaR was breached too often for {len(yellow):,} {of_all}", detail
        )
    if untested:
        return Verdict("caution", f"Green zone, but {len(untested):,} {of_all} had no test", detail)
    if min(coverage["observations"] for coverage in worst.values()) < LEAST_PERIODS:
        return Verdict("caution", "Green zone, but the test is too short to show much", detail)
    if rejected > REJECTED * tests:
        return Verdict("caution", "Green zone, but the model does not pass every test", detail)
    return Verdict("caution" if warnings else "good", "The VaR held: green zone", detail)


def _coverage(portfolios: Json, worst: Mapping[str, Json]) -> Section:
    head = ["Portfolio", "Level", "Tested", "Breaches", "Expected", "Zone", *_TESTS.values()]
    rows: list[Row] = [
        [Cell(name, "caution"), wording.ABSENT, "0", *[wording.ABSENT] * (len(head) - 3)]
        for name in portfolios
        if name not in worst
    ]
    rows += [
        [
            name,
            level(each["level"]),
            f"{each['observations']:,}",
            f"{each['hits']:,}",
            wording.fixed(each["expected_hits"], 1),
            Cell(each["traffic_light"], ZONES[each["traffic_light"]]),
            *(judged(each[key]) for key in _TESTS),
        ]
        for name in worst
        for each in portfolios[name]["levels"]
    ]
    note = (
        "The worst portfolios come first. The zone is Basel's, and the last four columns are "
        f"p-values, marked below {REJECTED}. A dash is a test that needs more breaches."
    )
    return Section("Coverage", folded_table(Table(head, rows, note), _OPEN_ROWS, "row"))


def _chart(table: pa.Table, name: str, coverage: Json, units: Units, period: str) -> Block:
    own, at = _own_rows(table, name), coverage["level"]
    size = np.nanmax(np.abs([own["profit"], own[f"var[{at}]"]]))
    scale, word = next((x for x in _SCALES if size >= x[0]), (1.0, ""))
    series = {column: own[column] / scale for column in (f"var[{at}]", f"es[{at}]")}
    series |= {"date": own["date"], "return": own["profit"] / scale}
    unit = f" ({word})" if word else ""
    svg = breaches(series, at, Tested(period, "profit", 1), unit)
    return Chart(svg, breach_caption(coverage), title=name)
