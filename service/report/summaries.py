"""The tables that the command and the page share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from service.report import wording
from service.report.wording import Json, Units, fixed, number

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Cell:
    """A cell that carries a judgement: `tone` is good, caution or bad."""

    text: str
    tone: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Bar:
    """A figure with a bar beside it. `length` is from -1 to 1."""

    text: str
    length: float


Row = Sequence[str | Cell | Bar]


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words, and the rest figures."""

    head: list[str]
    rows: Sequence[Row]
    note: str = ""
    text_columns: int = 1
    title: str = ""


def parameter_table(result: Json) -> Table:
    sampled = result["method"]["type"] == "mcmc"
    rows: list[list[str | Cell]] = []
    for name, summary in result["parameters"].items():
        quantiles = summary["quantiles"] or {}
        row: list[str | Cell] = [name, number(summary["estimate"], 4), number(summary["sd"], 2)]
        row += [number(quantiles.get(q)) for q in ("0.025", "0.975")]
        if sampled:
            r_hat = summary["r_hat"]
            mixed = r_hat is None or r_hat <= 1.01
            row += [
                fixed(summary["ess_bulk"], 0),
                fixed(r_hat, 3) if mixed else Cell(fixed(r_hat, 3), "bad"),
            ]
        rows.append(row)
    if sampled:
        head = ["Parameter", "Mean", "SD", "2.5%", "97.5%", "ESS", "R-hat"]
        return Table(head, rows, "ESS counts effective draws; R-hat should be at most 1.01.")
    head = ["Parameter", "Estimate", "Std. error", "2.5%", "97.5%"]
    if all(row[3] == wording.ABSENT for row in rows):
        head, rows = head[:3], [row[:3] for row in rows]
    return Table(head, rows, "Standard errors are robust to a wrong error distribution.")


def risk_table(forecast: Json, units: Units) -> Table:
    steps = forecast["steps"]
    head = ["Horizon", "Volatility"]
    for risk in steps[0]["risk"]:
        head += [f"{measure} {wording.level(risk['level'])}" for measure in ("VaR", "ES")]
    rows: list[list[str | Cell]] = []
    for horizon in sorted({h for h in (1, 5, 10, 20, 60, 250, len(steps)) if h <= len(steps)}):
        total = steps[horizon - 1]["cumulative"]
        losses = [units.size(risk[measure]) for risk in total["risk"] for measure in ("var", "es")]
        rows.append([units.steps(horizon), units.size(total["volatility"]), *losses])
    loss = "a rise, as the position is short" if wording.is_short(forecast) else "a fall"
    note = (
        f"Losses over the whole horizon, in {units.name}. A loss is {loss}. The 99% VaR is "
        "exceeded one time in a hundred, and ES is the mean loss when it is."
    )
    return Table(head, rows, note)


def describe_criteria(result: Json) -> str:
    criteria = result["criteria"]
    kind = "Quasi log likelihood" if result["quasi_likelihood"] else "Log likelihood"
    figures = {kind: result["log_likelihood"], "AIC": criteria["aic"], "BIC": criteria["bic"]}
    figures["log evidence"] = criteria["log_evidence"]
    return "; ".join(f"{name} {value:.1f}" for name, value in figures.items() if value is not None)
