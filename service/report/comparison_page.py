"""The report of a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from service.report import wording
from service.report.drawing import BLUE, SOFT, Timeline, chart, legend_above, panels
from service.report.page import Chart, Page, Section, Verdict
from service.report.subject import Subject
from service.report.summaries import Cell, Columns, Table
from service.report.wording import Json, chance, fixed

_CRITERIA = {"log_evidence": "log evidence", "bic": "BIC"}
_COLOURS = (BLUE, "#e08214", "#1b9e77", "#8e6bb8")
# Kass and Raftery (1995), on the log of the Bayes factor.
_STRENGTHS = ((5, "very strong"), (3, "strong"), (1, "positive"))


def comparison_page(subject: Subject) -> Page:
    result = subject.result
    ranking, criterion = result["ranking"], result["criterion"]
    scores = np.array([model["criteria"][criterion] for model in ranking])
    behind = np.abs(scores - scores[0]) * (0.5 if criterion == "bic" else 1)
    fits = [subject.other(model["fit"]) for model in ranking[: len(_COLOURS)]]
    period = wording.describe_period(fits[0].result if fits[0] else result)
    models = wording.count(len(ranking) + len(result["failed"]), "model")
    caption = "In logs of the Bayes factor: a gap of 3 is odds of 20 to 1, and of 5 about 150 to 1."
    gaps = [Chart(_gaps(behind[:20]), caption)] if len(ranking) > 1 else []
    sections = [Section("Ranking", [_ranking(result), *gaps])]
    series = {rank: fit.job.table("series") for rank, fit in enumerate(fits, 1) if fit}
    if 1 in series and len(series) > 1:
        caption = (
            "The running sum of each model's log density less the best model's, in sample and with "
            "no charge for parameters. A sudden drop is a day that the best model saw better."
        )
        sections.append(Section("Where the models differ", [Chart(_differences(series), caption)]))
    if result["failed"]:
        rows: list[list[str | Cell]] = [[_name(m), m["error"]["detail"]] for m in result["failed"]]
        sections.append(Section("Not ranked", [Table(["Model", "Why"], rows, text_columns=2)]))
    figures = [
        ("Probability of the best", chance(ranking[0]["probability"])),
        ("Its lead, in log odds", fixed(behind[1] if len(behind) > 1 else None, 1)),
        ("Models ranked", f"{len(ranking)} of {len(ranking) + len(result['failed'])}"),
    ]
    subtitle = f"{models}, ranked by {_CRITERIA[criterion]}. {period}."
    verdict = _verdict(ranking, behind, subject.warnings)
    return Page("Model comparison", subtitle, verdict, subject.warnings, figures, sections)


def _name(contender: Json) -> str:
    constraints = wording.describe_constraints(contender["model"])
    return wording.describe_model(contender["model"]) + (f" ({constraints})" if constraints else "")


def _verdict(ranking: list[Json], behind: np.ndarray, warnings: list[Json]) -> Verdict:
    best = _name(ranking[0])
    caveat = "A rank says which model is better, not that any is good: backtest the one you choose."
    if not ranking[0]["converged"]:
        return Verdict(
            "bad", "Do not rely on this ranking: the best fit did not converge", f"It is {best}."
        )
    if len(ranking) == 1:
        return Verdict("caution", "Only one model could be ranked", f"It is {best}.")
    for least, strength in _STRENGTHS:
        if behind[1] >= least:
            detail = (
                f"The evidence for it over the next, {_name(ranking[1])}, is {strength}. {caveat}"
            )
            return Verdict("caution" if warnings else "good", f"Best: {best}", detail)
    detail = f"The data can hardly tell {best} from {_name(ranking[1])}. {caveat}"
    return Verdict("caution", "No clear winner", detail)


def _ranking(result: Json) -> Table:
    rows: list[list[str | Cell]] = []
    sampled = result["criterion"] == "log_evidence"
    for rank, model in enumerate(result["ranking"], 1):
        criteria = model["criteria"]
        evidence = f"{fixed(criteria['log_evidence'], 1)} ± {fixed(criteria['log_evidence_se'], 2)}"
        first = evidence if sampled else fixed(criteria["aic"], 1)
        converged = "yes" if model["converged"] else Cell("no", "bad")
        figures = [first, fixed(criteria["bic"], 1), fixed(model["log_likelihood"], 1)]
        rows.append([str(rank), _name(model), chance(model["probability"]), *figures, converged])
    head = ["", "Model", "Probability", "Log evidence" if sampled else "AIC", "BIC"]
    better = "A higher evidence and a lower BIC are" if sampled else "A lower AIC or BIC is"
    note = f"Probabilities start from equal odds among these models. {better} better."
    return Table([*head, "Log likelihood", "Converged"], rows, note, text_columns=2)


@chart
def _gaps(behind: np.ndarray) -> Figure:
    figure, (axes,) = panels([0.28 * len(behind)], left=0.7)
    places = np.arange(len(behind))
    bars = axes.barh(places, behind, color=BLUE, alpha=0.6, height=0.65)
    axes.bar_label(bars, ["best", *(fixed(gap, 1) for gap in behind[1:])], padding=4)
    axes.set_yticks(places, [f"Rank {place + 1}" for place in places])
    axes.set(title="Distance behind the best model", xlim=(0, max(5, 1.1 * behind.max())))
    axes.invert_yaxis()
    return figure


@chart
def _differences(series: Mapping[int, Columns]) -> Figure:
    figure, (gain, volatility) = panels([1.6, 1.4])
    time = Timeline(series[1]["date"])
    for rank, of_model in reversed(list(series.items())):
        style: dict[str, Any] = {"color": _COLOURS[rank - 1], "label": f"Rank {rank}"}
        gain.plot(
            time.x,
            time.mean(np.cumsum(of_model["log_density"] - series[1]["log_density"])),
            **style,
        )
        volatility.plot(time.x, time.mean(of_model["volatility"]), linewidth=0.6, **style)
    gain.set_title("Log score against the best model")
    gain.grid(axis="y", color=SOFT, alpha=0.2)
    legend_above(gain, reverse=True)
    volatility.set_title("Volatility")
    volatility.set_ylim(bottom=0)
    for each in (gain, volatility):
        time.label(each)
    return figure
