"""What `regimevol risk` prints about portfolios, or about many series."""

import math
import statistics
from collections.abc import Callable

import numpy as np

from regimevol_client import Dataset, Job
from service.cli import output
from service.cli.output import OUT, money, plain, show_table
from service.report import wording
from service.report.summaries import Cell, Table
from service.report.wording import Json

_MOST_CONTRIBUTIONS = 10  # of one portfolio; --json and the report have them all
_MOST_DESKS = 20  # with a table of contributions each
# A return whose sd for one step is above this is in percent: as a fraction it would be 20%.
_PERCENT_SD = 0.2
_MEANING = "The 99% VaR is exceeded one time in a hundred, and ES is the mean loss when it is."
_UNITS = {
    "prices": "percent of the price",
    "returns": "the data's own unit",
    "levels": "the level's own unit (a loss is a fall)",
}


def show_answer(fit: Json, forecast: Json, *, in_money: bool) -> None:
    assets, method = len(fit["assets"]), wording.METHODS[fit["method"]["type"]]
    OUT.print()
    OUT.print(plain(wording.describe_model(fit["model"]), "bold"))
    OUT.print(
        plain(f"{assets:,} series, {wording.describe_period(fit)}. {method}, seed {fit['seed']}.")
    )
    OUT.print(
        plain("Converged.", "green") if fit["converged"] else plain("NOT CONVERGED.", "bold red")
    )
    steps = _units(fit).steps(forecast["horizon"])
    title = f"Risk over {steps}" + (f" after {forecast['origin']}" if forecast["origin"] else "")
    if not in_money:
        note = f"Losses of each series alone, in {_UNITS[forecast['kind']]}. {_MEANING}"
        return show_table(title, _risk_table(forecast, "Series", wording.number, note))
    note = f"Losses in money. {_MEANING}"
    if forecast["kind"] != "prices":
        note += " A profit is the position times the series' own value."
    show_table(title, _risk_table(forecast, "Portfolio", money, note))
    for name, portfolio in list(forecast["portfolios"].items())[-_MOST_DESKS:]:
        if len(portfolio["contributions"]) > 1:
            show_table(f"Contributions to {name}", _contribution_table(portfolio))


def _units(fit: Json) -> wording.Units:
    """The mean spacing of the dates says whether a step is a day."""
    first, last = np.array([fit["first_date"], fit["last_date"]], "M8[D]")
    step = (last - first) / max(fit["observations"] - 1, 1)
    return wording.Units.of(np.array([first, first + step]), percent=False)


def _risk_table(forecast: Json, heading: str, show: Callable[[float], str], note: str) -> Table:
    rows: list[list[str | Cell]] = []
    for name, portfolio in forecast["portfolios"].items():
        losses = [risk[measure] for risk in portfolio["risk"] for measure in ("var", "es")]
        label = name if portfolio["converged"] else Cell(f"{name} (not converged)", "bad")
        rows.append([label, *map(show, (portfolio["volatility"], *losses))])
    levels = [wording.level(risk["level"]) for risk in portfolio["risk"]]
    head = [heading, "Volatility", *(f"{x} {level}" for level in levels for x in ("VaR", "ES"))]
    return Table(head, rows, note)


def _contribution_table(portfolio: Json) -> Table:
    """At the first level, the largest first. The rest share a row, so that the columns add up."""
    parts = sorted(portfolio["contributions"], key=lambda part: -abs(part["risk"][0]["es"] or 0))
    figures = [
        (x["symbol"], x["position"], *(x["risk"][0][y] for y in ("var", "es", "standalone_es")))
        for x in parts
    ]
    if len(rest := figures[_MOST_CONTRIBUTIONS:]) > 1:
        sums = [sum(row[column] or 0 for row in rest) for column in (1, 2, 3)]
        figures[_MOST_CONTRIBUTIONS:] = [(f"{len(rest):,} others", *sums, None)]
    level = wording.level(portfolio["risk"][0]["level"])
    return Table(
        ["Symbol", "Position", f"VaR {level}", f"ES {level}", "ES alone"],
        [[symbol, *map(money, amounts)] for symbol, *amounts in figures],
        "They add up to the portfolio's VaR and ES. A hedge's are negative.",
    )


def show_warnings(dataset: Dataset, forecast: Job, *, in_money: bool, to_stderr: bool) -> None:
    """The forecast has those of every held asset. A file's own are shown once for each code."""
    messages = [warning["message"] for warning in forecast.warnings]
    repeated = {warning["code"] for warning in forecast.warnings}
    by_code: dict[str, list[str]] = {}
    for warning in dataset.warnings:
        if warning["code"] not in repeated:
            by_code.setdefault(warning["code"], []).append(warning["message"])
    for first, *others in by_code.values():
        more = [f"{first} The file has {len(others):,} more warnings like this."]
        messages += more if len(others) > 2 else [first, *others]
    if in_money and _are_in_percent(forecast.result):
        messages.append(
            "The returns look like percentages, and a profit is the position times the series' own "
            "value. If the positions are sums of money, the figures are 100 times too large: "
            "divide the returns or the positions by 100, or give prices."
        )
    output.show_messages(messages, to_stderr=to_stderr)


def _are_in_percent(forecast: Json) -> bool:
    usual = statistics.median(asset["volatility"] or 0 for asset in forecast["assets"])
    return forecast["kind"] == "returns" and usual / math.sqrt(forecast["horizon"]) > _PERCENT_SD
