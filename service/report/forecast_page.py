"""The report of a forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from core.arrays import Floats
from service.report import summaries, wording
from service.report.drawing import BLUE, INK, RED, SOFT, chart, panels, regime_colours
from service.report.page import Chart, Page, Section, Verdict
from service.report.subject import Subject
from service.report.wording import Json, Units

_FANNED_LEVELS = 4


def forecast_page(subject: Subject) -> Page:
    result, units = subject.result, subject.units
    origin = f", to {result['origin']}" if result["origin"] else ""
    returns = wording.count(result["observations"], units.noun)
    side = wording.SHORT * wording.is_short(result)
    subtitle = f"{wording.describe_model(result['model'])}. {side}From {returns}{origin}."
    sections = [risk_section(subject)]
    if result["horizon"] > 1:
        caption = f"Each {units.step} by itself, not summed."
        sections.append(Section("The outlook", [Chart(_outlook(result["steps"], units), caption)]))
    facts = {
        "Parameters": f"From the fit {result['fit']}" if result["fit"] else "Given in the request"
    }
    figures = headline_figures(result, units)
    return Page(
        "Risk forecast", subtitle, _verdict(subject), subject.warnings, figures, sections, facts
    )


def _verdict(subject: Subject) -> Verdict:
    result, units = subject.result, subject.units
    first, last = result["steps"][0], result["steps"][-1]["cumulative"]
    risk, total = first["risk"][0], last["risk"][0]
    detail = (
        f"A larger loss is expected on {wording.level(1 - risk['level'])} of such {units.step}s, "
        f"and then averages {units.size(risk['es'])}."
    )
    if result["horizon"] > 1 and total["var"] is not None:
        detail += f" Over {units.steps(result['horizon'])} the VaR is {units.size(total['var'])}."
    headline = (
        f"The next {units.step}'s {wording.level(risk['level'])} VaR is {units.size(risk['var'])}"
    ) + " for a short position" * wording.is_short(result)
    if any(warning["code"] == "not_converged" for warning in subject.warnings):
        advice = "Do not rely on this forecast: its fit did not converge"
        return Verdict("bad", advice, f"{headline}. {detail}")
    # Green would say that the figure has been tried, which only a backtest does.
    return Verdict("caution" if subject.warnings else "neutral", headline, detail)


def headline_figures(result: Json, units: Units) -> list[tuple[str, str]]:
    first = result["steps"][0]
    figures = []
    for horizon in sorted({1, result["horizon"]}):
        risk = result["steps"][horizon - 1]["cumulative"]["risk"][0]
        label = f"{wording.level(risk['level'])}, {units.steps(horizon)}"
        label += ", short" * wording.is_short(result)
        figures += [
            (f"VaR {label}", units.size(risk["var"])),
            (f"ES {label}", units.size(risk["es"])),
        ]
    return [*figures, (f"Volatility, next {units.step}", units.size(first["volatility"]))]


def risk_section(subject: Subject) -> Section:
    result, units = subject.result, subject.units
    assert subject.series is not None
    past = subject.series.data.returns[-max(30, 2 * result["horizon"]) :]
    short = wording.is_short(result)
    caption = (
        "The sum of returns, counted from the last one. The blue band is one standard deviation "
        f"either side of the mean; the red bands reach {'up' if short else 'down'} to the VaR."
    )
    if errors := _simulation_error(result):
        caption += f" Simulation leaves a standard error of at most {errors:.1%} of an ES."
    title = f"Risk after {result['origin']}" if result["origin"] else "Risk ahead"
    fan = Chart(_fan(past, result["steps"], units, -1 if short else 1), caption)
    return Section(title, [summaries.risk_table(result, units), fan])


def _simulation_error(result: Json) -> float:
    risks = [risk for step in result["steps"] for risk in step["cumulative"]["risk"]]
    pairs = [(risk["es_se"], risk["es"]) for risk in risks]
    return max((error / abs(value) for error, value in pairs if error and value), default=0.0)


@chart
def _fan(past: Floats, steps: list[Json], units: Units, sign: int) -> Figure:
    """`sign` is that of the position."""
    figure, (axes,) = panels([2.6], bottom=0.45)
    totals = [step["cumulative"] for step in steps]
    ahead = np.arange(len(steps) + 1)

    def from_zero(values: list[float | None]) -> Floats:
        return np.array([0.0, *values], float)

    path = np.append(0, past.cumsum())
    axes.plot(np.arange(-len(past), 1), path - path[-1], color=INK, label="Observed")
    mean, sd = (from_zero([total[name] for total in totals]) for name in ("mean", "volatility"))
    axes.fill_between(ahead, mean - sd, mean + sd, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(ahead, mean, color=BLUE, label="Mean")
    levels = [risk["level"] for risk in totals[0]["risk"]]
    edge = np.where(np.isnan(mean - sd), 0, sign * mean - sd)  # in what the position earns
    for rank, index in enumerate(np.argsort(levels)[-_FANNED_LEVELS:]):
        var = -from_zero([total["risk"][index]["var"] for total in totals])
        name = f"VaR {wording.level(levels[index])}"
        axes.fill_between(
            ahead,
            sign * np.minimum(var, edge),
            sign * edge,
            color=RED,
            alpha=0.2 * (rank + 1),
            linewidth=0,
            label=name,
        )
        edge = np.minimum(var, edge)
    worst = int(np.argmax(levels))
    shortfall = -sign * from_zero([total["risk"][worst]["es"] for total in totals])
    axes.plot(
        ahead, shortfall, color=RED, linestyle="--", label=f"ES {wording.level(levels[worst])}"
    )
    axes.axvline(0, color=SOFT, linewidth=0.6)
    axes.set_title(f"Cumulative {units.noun}" + (" (%)" if units.percent else ""))
    _label_steps(axes, units, -len(past), len(steps))
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=7,
        borderaxespad=0,
        handlelength=1.4,
        columnspacing=1,
    )
    return figure


@chart
def _outlook(steps: list[Json], units: Units) -> Figure:
    shares = np.array([step["regime_probabilities"] for step in steps], float).T
    figure, axes = panels([1.7], 3 if len(shares) > 1 else 2, bottom=0.45)
    ahead, unit = np.arange(1, len(steps) + 1), " (%)" if units.percent else ""
    volatility = np.array([step["volatility"] for step in steps], float)
    axes[0].plot(ahead, volatility, color=BLUE)
    if np.isnan(volatility[1:]).all():
        axes[0].plot(1, volatility[0], "o", color=BLUE, markersize=3, clip_on=False)
        words = f"Not finite after {units.steps(1)}"
        axes[0].text(0.5, 0.5, words, color=SOFT, ha="center", transform=axes[0].transAxes)
    axes[0].set_title(f"Volatility{unit}")
    for name, label, style in (("es", "ES", "--"), ("var", "VaR", "-")):
        losses = np.array([step["risk"][0][name] for step in steps], float)
        axes[1].plot(ahead, losses, color=RED, linestyle=style, label=label)
    axes[1].set_title(f"Loss at {wording.level(steps[0]['risk'][0]['level'])}{unit}")
    axes[1].legend(loc="lower right", ncols=2)
    for each in axes[:2]:
        each.set_ylim(0, 1.15 * each.get_ylim()[1])
    if len(shares) > 1:
        names = [wording.regime_name(k, len(shares)) for k in range(len(shares))]
        colours = regime_colours(len(shares), ranked=False)
        axes[2].stackplot(ahead, shares[::-1], colors=colours[::-1], labels=names[::-1], alpha=0.85)
        axes[2].set(title="Probability of each regime", ylim=(0, 1))
        axes[2].yaxis.set_major_formatter(PercentFormatter(1))
        axes[2].legend(
            loc="lower right", frameon=True, edgecolor="none", reverse=True, handlelength=1
        )
    for each in axes:
        _label_steps(each, units, 1, len(steps))
    return figure


def _label_steps(axes: Axes, units: Units, first: int, last: int) -> None:
    axes.set(xlim=(first, last), xlabel=f"{units.step.capitalize()}s ahead")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
