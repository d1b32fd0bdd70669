"""The charts of a fit or a filter."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from core.arrays import Floats, Ints
from service.report.drawing import (
    BLUE,
    INK,
    RED,
    SOFT,
    Timeline,
    chart,
    legend_above,
    panels,
    regime_colours,
)
from service.report.fit_geometry import Region
from service.report.regimes import (
    Regime,
    by_volatility,
    high_volatility,
    most_volatile,
    path_of,
    spells,
    usual_volatility,
)
from service.report.summaries import Columns
from service.report.wording import Json, Units

_ACROSS = 4
_CHAIN_COLOURS = (BLUE, "#e08214", "#1b9e77", "#8e6bb8")
_TRACE_POINTS = 250
_RECENT = 125  # half a year of trading days
_AMBER = "#f2b134"
_MOST_SPELLS = 600  # that are shaded one by one; more are gathered into the time axis's bins


@chart
def history(series: Columns, regimes: list[Regime], units: Units) -> Figure:
    time, unit = Timeline(series["date"]), " (%)" if units.percent else ""
    # Over many years the band is hardly wider than the line, so the last days get a panel too.
    close_up = "volatility_lower" in series and len(time.days) > 3 * _RECENT
    heights = [1.8, *[0.6] * (len(regimes) > 1), 1.2]
    figure, axes = panels(heights + [1.0] * close_up)
    volatility, usual = axes[len(heights) - 1], usual_volatility(series)
    axes[0].plot(*time.extremes(series["return"]), color=INK, linewidth=0.45)
    axes[0].set_title(f"{units.noun.title()}s{unit}")
    if len(regimes) > 1:
        _draw_regimes(axes[0], axes[1], time, series, regimes)
    _draw_volatility(volatility, time, series, usual)
    volatility.set_title(f"Volatility, as forecast one {units.step} before{unit}")
    legend_above(volatility, handlelength=1.6, columnspacing=1)
    for each in axes[: len(heights)]:
        time.label(each)
    if close_up:
        recent = {name: column[-_RECENT:] for name, column in series.items()}
        time = Timeline(recent["date"], first=len(time.days) - _RECENT + 1)
        _draw_volatility(axes[-1], time, recent, usual)
        axes[-1].set_title(f"The same, over the last {units.steps(_RECENT)}")
        time.label(axes[-1])
    return figure


def _draw_volatility(axes: Axes, time: Timeline, series: Columns, usual: float) -> None:
    if "volatility_lower" in series:
        ends = time.envelope(series["volatility_lower"], series["volatility_upper"])
        axes.fill_between(*ends, color="#8fbbe0", linewidth=0.6, label="90% posterior band")
    axes.plot(*time.extremes(series["volatility"]), color="#12406f", linewidth=0.45)
    axes.axhline(usual, color=SOFT, linewidth=0.7, dashes=(4, 3), label="Usual")
    axes.set_ylim(bottom=0)


def _draw_regimes(
    returns: Axes, shares: Axes, time: Timeline, series: Columns, regimes: list[Regime]
) -> None:
    count, ranked = len(regimes), most_volatile(regimes) is not None
    order = by_volatility(regimes) if ranked else list(range(count))
    palette, names = regime_colours(count, ranked=ranked), [regime.name for regime in regimes]
    colours = [palette[order.index(k)] for k in range(count)]
    smoothed = [time.mean(series[f"smoothed[{k + 1}]"]) for k in order[::-1]]
    shares.stackplot(time.x, smoothed, colors=palette[::-1], linewidth=0, alpha=0.85)
    shares.set(title="Probability of each regime", ylim=(0, 1), yticks=[0, 0.5, 1])
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    shades = shading(series, regimes)
    if (shades == count).any():
        colours.append(SOFT if ranked and count > 2 else _AMBER)  # those have a yellow already
        names.append("High volatility" + f" in regime {order[0] + 1}" * (ranked and count == 2))
    if count > 3:  # their descriptions would not fit, and the table has them
        names = [name.partition(" (")[0] for name in names]
    edges = np.append(time.days, time.days[-1] + 1) - 0.5
    if np.count_nonzero(np.diff(shades)) > _MOST_SPELLS:
        edges, shades = time.edges, np.argmax([time.mean(shades == n) for n in range(count + 1)], 0)
    for n, colour in enumerate(colours):
        spans = [(first, stop - first) for first, stop in edges[spells(shades == n)]]
        across = returns.get_xaxis_transform()
        returns.broken_barh(spans, (0, 1), transform=across, color=colour, alpha=0.4, linewidth=0)
    keys = [Patch(color=c, alpha=0.6, label=name) for c, name in zip(colours, names, strict=True)]
    legend_above(returns, handles=keys, handlelength=1, columnspacing=1)


def shading(series: Columns, regimes: list[Regime]) -> Ints:
    """(T,): each day's regime; or K, where volatility is high outside the most volatile regime."""
    path, top = path_of(series, len(regimes)), most_volatile(regimes)
    return np.where(high_volatility(series) & (path != top), len(regimes), path)


def _small_multiples(count: int, left: float, gap: float) -> tuple[Figure, list[Axes]]:
    figure, axes = panels([0.75] * math.ceil(count / _ACROSS), _ACROSS, left=left, gap=gap)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


@chart
def posteriors(draws: Mapping[str, Floats], prior: Mapping[str, Floats]) -> Figure:
    figure, axes = _small_multiples(len(draws), left=0.25, gap=0.52)
    for each, (name, values) in zip(axes, draws.items(), strict=True):
        low, high = np.quantile(values, [0.002, 0.998])
        margin = 0.3 * (high - low) or 0.01 * abs(high) or 1.0
        window = (low - margin, high + margin)
        if name in prior:  # stay within what the prior allows
            window = (
                max(window[0], min(low, prior[name].min())),
                min(window[1], max(high, prior[name].max())),
            )
            each.plot(*_density(prior[name], window, 14), color=RED, linestyle="--")
        each.fill_between(*_density(values, window, 36), color=BLUE, alpha=0.55, linewidth=0)
        each.set(title=name[:30], xlim=window, yticks=[])
        each.set_ylim(bottom=0)
        each.spines["left"].set_visible(False)
        each.xaxis.set_major_locator(MaxNLocator(3))
    return figure


def _density(values: Floats, window: tuple[float, float], bins: int) -> tuple[Floats, Floats]:
    """Of all the values, though only the window is shown: prior and posterior share one scale."""
    counts, edges = np.histogram(values, bins, window)
    smooth = np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    x = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    return x, np.pad(smooth, 1, "edge") / (len(values) * (edges[1] - edges[0]))


@chart
def traces(draws: Mapping[str, Floats], chain: np.ndarray) -> Figure:
    figure, axes = _small_multiples(len(draws), left=0.55, gap=0.3)
    for each, (name, values) in zip(axes, draws.items(), strict=True):
        for number, colour in enumerate(_CHAIN_COLOURS, start=1):
            of_chain = values[chain == number]
            thinned = of_chain[:: math.ceil(len(of_chain) / _TRACE_POINTS) or 1]
            each.plot(thinned, color=colour, linewidth=0.4, alpha=0.8)
        each.set(title=name[:30], xticks=[])
        each.margins(x=0)
        each.yaxis.set_major_locator(MaxNLocator(2))
    return figure


@chart
def residuals(diagnostics: Json, observations: int) -> Figure:
    figure, axes = panels([1.7], 3, bottom=0.45)
    band = 1.96 / math.sqrt(observations)
    titles = {"acf": "Autocorrelation", "acf_squares": "Autocorrelation of squares"}
    for each, (key, title) in zip(axes, titles.items(), strict=False):
        values = np.array(diagnostics[key], float)
        each.axhspan(-band, band, color=SOFT, alpha=0.18, linewidth=0)
        each.axhline(0, color=SOFT, linewidth=0.6)
        each.vlines(np.arange(1, len(values) + 1), 0, values, color=BLUE, linewidth=2.5)
        each.set(title=title, xlabel="Lag")
        each.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    qq = diagnostics["qq"]
    axes[2].axline((0, 0), slope=1, color=SOFT, linewidth=0.8)
    axes[2].plot(qq["theoretical"], qq["sample"], ".", color=BLUE, markersize=3)
    axes[2].set(title="QQ plot", xlabel="Normal quantile")
    return figure


@chart
def stationarity(region: Region, draws: Mapping[str, Floats]) -> Figure:
    figure, (axes,) = panels([2.4], left=0.65, bottom=0.45)
    box = axes.get_position()
    axes.set_position((0.25, box.y0, 0.4, box.height))
    x, y = region.boundary
    axes.fill([0, *x], [0, *y], color=BLUE, alpha=0.12, linewidth=0, label="Stationary")
    axes.plot(x, y, color=BLUE)
    points = np.array([region.estimate])
    if all(name in draws for name in region.names):
        points = np.column_stack([draws[name] for name in region.names])
        points = points[:: math.ceil(len(points) / 400)]
        axes.plot(*points.T, ".", color=INK, alpha=0.3, markersize=2, label="Posterior draws")
    axes.plot(*region.estimate, "o", color=RED, markeredgecolor="white", label="Estimate")
    reach = 1.08 * np.maximum(points.max(axis=0), np.minimum([max(x), max(y)], 2))
    least = np.minimum(points.min(axis=0), 0)
    axes.set(xlabel=region.names[0], ylabel=region.names[1])
    axes.set(xlim=(least[0], reach[0]), ylim=(least[1], reach[1]))
    axes.legend(loc="center left", bbox_to_anchor=(1.03, 0.5))
    return figure
