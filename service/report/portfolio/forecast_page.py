"""The report of a portfolio forecast."""

from collections.abc import Mapping
from dataclasses import replace

from service.report import wording
from service.report.page import Block, Folded, Page, Section, Verdict, folded_table
from service.report.portfolio import assets, correlations
from service.report.subject import Subject
from service.report.summaries import Bar, Cell, Row, Table
from service.report.wording import Json, Units, level, money

_NAMED = 8  # names in the verdict
_OPEN_PORTFOLIOS, _LEVELS_ACROSS = 20, 2
# The portfolios whose contributions are open, those that have any, and the positions of each.
_OPEN_CONTRIBUTIONS, _WITH_CONTRIBUTIONS, _LARGEST = 3, 100, 10


def forecast_page(subject: Subject) -> Page:
    result, series = subject.result, subject.job.table("series")
    units = Units.of(series["date"], result["kind"] == "prices")
    fit, held = subject.other(result["fit"]), result["assets"]
    # The fit's other assets are listed too: they shape the dependence, and are in the scenarios.
    every = {x["symbol"]: x for x in [*(fit.result["assets"] if fit else ()), *held]}
    doubts = assets.gather_doubts(subject, every.values(), fit.result["failed"] if fit else ())
    asked = {symbol for own in subject.job.request()["portfolios"].values() for symbol in own}
    doubtful = [symbol for symbol in assets.doubtful(doubts) if symbol in asked]
    portfolios = dict(
        sorted(result["portfolios"].items(), key=lambda x: -(_first(x[1])["es"] or 0))
    )
    span, warnings = units.steps(result["horizon"]), assets.of_the_book(subject.warnings, held)
    subtitle = (
        f"{wording.count(len(portfolios), 'portfolio')} of {wording.count(len(held), 'asset')}, "
        f"held for {span}" + (f" after {result['origin']}." if result["origin"] else ".")
    )
    largest = _first(next(iter(portfolios.values())))
    prefix = "Largest " * (len(portfolios) > 1)
    figures = [
        (f"{prefix}VaR {level(largest['level'])}", money(_largest_var(portfolios)[1]["var"])),
        (f"{prefix}ES {level(largest['level'])}", money(largest["es"])),
        ("Mean correlation", wording.fixed(correlations.latest_mean(series), 2)),
        ("Turbulent assets", f"{len(assets.turbulent(held)):,}"),
        ("Doubtful assets", f"{len(doubtful):,}"),
    ]
    moves = correlations.history(series, units)
    moves += correlations.matrices(result["correlations"], len(held))
    volatility = {f"Volatility, {span}": {x["symbol"]: units.size(x["volatility"]) for x in held}}
    note = f"Its forecast volatility for each {units.step}, over the median of its past."
    sections = [
        _figures(portfolios, result, span),
        _contributions(portfolios, set(assets.doubtful(doubts, assets.GRAVE))),
        *[Section("Correlations", moves)] * bool(moves),
        assets.turbulent_section(held, volatility, note),
        assets.doubtful_section(doubts, asked),
    ]
    facts = {
        "Model": f"{wording.describe_model(fit.result['model'])}, for each asset" if fit else "",
        "Parameters": f"From the portfolio fit {result['fit']}",
        "Scenarios": f"{result['paths']:,}",
    }
    verdict = _verdict(result, span, doubtful, warnings)
    return Page("Portfolio risk", subtitle, verdict, warnings, figures, sections, facts)


def _first(figures: Json) -> Json:
    """Those of the request's first level."""
    return figures["risk"][0]


def _largest_var(portfolios: Mapping[str, Json]) -> tuple[str, Json]:
    name = max(portfolios, key=lambda name: _first(portfolios[name])["var"] or 0)
    return name, _first(portfolios[name])


def _verdict(result: Json, span: str, doubtful: list[str], warnings: list[Json]) -> Verdict:
    portfolios, refused = result["portfolios"], [x["portfolio"] for x in result["refused"]]
    (name, risk), held = _largest_var(portfolios), result["assets"]
    headline = (
        f"The {'largest ' * (len(portfolios) > 1)}{level(risk['level'])} VaR over {span} is "
        f"{money(risk['var'])}, for {name}"
    )
    unconverged = [name for name, figures in portfolios.items() if not figures["converged"]]
    sentences = [
        f"A larger loss is expected in {level(1 - risk['level'])} of such periods, and then "
        f"averages {money(risk['es'])}."
    ]
    sentences += [
        text.format(wording.some(names, _NAMED))
        for text, names in (
            ("There are no figures for {}.", refused),
            ("The fit did not converge for {}.", [x["symbol"] for x in held if not x["converged"]]),
            ("Do not rely on the figures of {}.", unconverged),
            ("Volatility is high for {}.", assets.turbulent(held)),
            ("The data or the fit are doubtful for {}.", doubtful),
        )
        if names
    ]
    detail = " ".join(sentences)
    if refused or unconverged:
        total = wording.count(len(portfolios) + len(refused), "portfolio")
        advice = f"No reliable figures for {len(refused) + len(unconverged):,} of {total}"
        return Verdict("bad", advice, f"{headline}. {detail}")
    # Green would say that the figures have been tried, which only a backtest does.
    return Verdict("caution" if doubtful or warnings else "neutral", headline, detail)


def _figures(portfolios: Mapping[str, Json], result: Json, span: str) -> Section:
    levels = [risk["level"] for risk in next(iter(portfolios.values()))["risk"]]
    names: dict[str, str | Cell] = {
        name: name if figures["converged"] else Cell(f"{name} (not converged)", "bad")
        for name, figures in portfolios.items()
    }

    def table(part: slice, exposure: bool) -> Table:
        head = ["Portfolio", *["Net", "Gross", "Volatility"] * exposure]
        head += [f"{measure} {level(x)}" for x in levels[part] for measure in ("VaR", "ES")]
        rows: list[Row] = [
            [Cell(f"{x['portfolio']} (refused)", "bad"), *[wording.ABSENT] * (len(head) - 1)]
            for x in result["refused"]
        ]
        for name, figures in portfolios.items():
            amounts = [x["position"] for x in figures["contributions"]]
            values = [sum(amounts), sum(map(abs, amounts)), figures["volatility"]] * exposure
            values += [risk[measure] for risk in figures["risk"][part] for measure in ("var", "es")]
            rows.append([names[name], *map(money, values)])
        return Table(head, rows)

    risks = [risk for figures in portfolios.values() for risk in figures["risk"]]
    error = max((x["es_se"] / abs(x["es"]) for x in risks if x["es"] and x["es_se"]), default=0)
    note = (
        f"Losses in money over {span}, from the largest ES down. ES is the mean loss beyond the "
        f"VaR. Simulation leaves a standard error of at most {error:.1%} of an ES."
    )
    if result["kind"] != "prices":
        note += " A profit is the position times the series' own value, in whatever unit that has."
    first = replace(table(slice(_LEVELS_ACROSS), exposure=True), note=note)
    blocks = folded_table(first, _OPEN_PORTFOLIOS, "portfolio")
    for start in range(_LEVELS_ACROSS, len(levels), _LEVELS_ACROSS):
        part = slice(start, start + _LEVELS_ACROSS)
        summary = f"At {wording.listing([level(x) for x in levels[part]])}"
        blocks.append(Folded(summary, [table(part, exposure=False)]))
    return Section("Portfolios", blocks)


def _contributions(portfolios: Mapping[str, Json], marked: set[str]) -> Section:
    blocks: list[Block] = [
        "A position's contribution is its expected loss when the portfolio loses its VaR, or more "
        "than that for ES. The contributions sum to the portfolio's figures, and a hedge's is "
        "negative. An asset is marked if a warning below could make its figures wrong."
    ]
    folded: list[Block] = []
    for n, (name, figures) in enumerate(list(portfolios.items())[:_WITH_CONTRIBUTIONS]):
        (blocks if n < _OPEN_CONTRIBUTIONS else folded).append(_largest(name, figures, marked))
    if folded:
        blocks.append(Folded(wording.count(len(folded), "more portfolio"), folded))
    if (others := len(portfolios) - _WITH_CONTRIBUTIONS) > 0:
        blocks.append(
            f"The job's result has those of {wording.count(others, 'smaller portfolio')}."
        )
    return Section("The largest contributions", blocks)


def _largest(name: str, figures: Json, marked: set[str]) -> Table:
    whole = _first(figures)
    positions = sorted(figures["contributions"], key=lambda x: -abs(_first(x)["es"] or 0))
    shown = len(positions) if len(positions) == _LARGEST + 1 else _LARGEST
    groups: list[tuple[str | Cell, list[Json]]] = [
        (Cell(x["symbol"], "bad") if x["symbol"] in marked else x["symbol"], [x])
        for x in positions[:shown]
    ]
    if rest := positions[shown:]:
        groups.append((f"{len(rest):,} others", rest))

    def total(members: list[Json], figure: str) -> float:
        values = [_first(x)[figure] for x in members]
        return float("nan") if None in values else sum(values)

    reach = abs(_first(positions[0])["es"] or 0)
    rows: list[Row] = []
    for label, members in groups:
        es = total(members, "es")
        share = f"{es / whole['es']:.1%}" if (whole["es"] or 0) > 0 else wording.ABSENT
        amounts = sum(x["position"] for x in members), total(members, "var"), es
        # A bar for all the others together would dwarf the rest.
        bar = Bar(share, es / reach) if len(members) == 1 and abs(es) > 0 else share
        rows.append([label, *map(money, amounts), bar, money(total(members, "standalone_es"))])
    at, alone = level(whole["level"]), total(positions, "standalone_es")
    head = ["Asset", "Position", f"To VaR {at}", f"To ES {at}", "Share of ES", "ES if held alone"]
    note = f"The portfolio's ES is {money(whole['es'])}, against {money(alone)} for its positions "
    return Table(head, rows, note + "one by one." if len(positions) > 1 else "", title=name)
