"""The charts of a fit or a filter."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from core.arrays import Floats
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
from service.report.summaries import Columns, Regime
from service.report.wording import Json, Units

_ACROSS = 4
_CHAIN_COLOURS = (BLUE, "#e08214", "#1b9e77", "#8e6bb8")
_TRACE_POINTS = 250


@chart
def history(series: Columns, regimes: list[Regime], units: Units) -> Figure:
    time, unit = Timeline(series["date"]), " (%)" if units.percent else ""
    figure, axes = panels([2.0, 0.7, 1.2] if len(regimes) > 1 else [2.0, 1.2])
    axes[0].plot(*time.extremes(series["return"]), color=INK, linewidth=0.45)
    axes[0].set_title(f"{units.noun.title()}s{unit}")
    if len(regimes) > 1:
        smoothed = np.array([time.mean(series[f"smoothed[{k + 1}]"]) for k in range(len(regimes))])
        _shade_regimes(axes[0], axes[1], time, smoothed, regimes)
    axes[-1].plot(*time.extremes(series["volatility"]), color=BLUE, linewidth=0.7)
    axes[-1].set_title(f"Volatility, as forecast one {units.step} before{unit}")
    axes[-1].set_ylim(bottom=0)
    for each in axes:
        time.label(each)
    return figure


def _shade_regimes(
    returns: Axes, shares: Axes, time: Timeline, smoothed: Floats, regimes: list[Regime]
) -> None:
    colours, likeliest = regime_colours(len(regimes)), np.argmax(smoothed, axis=0)
    for k, colour in enumerate(colours):
        edges = time.edges[np.flatnonzero(np.diff(likeliest == k, prepend=False, append=False))]
        spans = list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))
        across = returns.get_xaxis_transform()
        returns.broken_barh(spans, (0, 1), transform=across, color=colour, alpha=0.4, linewidth=0)
    keys = [Patch(color=c, alpha=0.6, label=r.name) for c, r in zip(colours, regimes, strict=True)]
    legend_above(returns, handles=keys, handlelength=1, columnspacing=1)
    shares.stackplot(time.x, smoothed[::-1], colors=colours[::-1], linewidth=0, alpha=0.85)
    shares.set(title="Probability of each regime", ylim=(0, 1), yticks=[0, 0.5, 1])
    shares.yaxis.set_major_formatter(PercentFormatter(1))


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
