"""The correlations of a book, and how they have moved."""

import numpy as np
from matplotlib.figure import Figure

from core.arrays import Floats
from service.report.drawing import BLUE, INK, WIDTH, Timeline, chart, panels
from service.report.page import Block, Chart
from service.report.summaries import Columns, Row, Table
from service.report.wording import Json, Units, fixed

_EARLIER = {"day": (21, 250), "step": (21, 250), "week": (4, 52), "month": (1, 12)}
_MOVED_PAIRS = 5
_ANNOTATED = 8  # assets, up to which each cell has room for its figure
_LABEL_LENGTH = 12
_LEAST_CHANGE = 0.1  # the end of the colour scale, so that a small change looks small


def latest_mean(series: Columns) -> float | None:
    known = series["mean_correlation"][np.isfinite(series["mean_correlation"])]
    return float(known[-1]) if len(known) else None


def history(series: Columns, units: Units) -> list[Block]:
    """Of the mean over the pairs. A book of one asset has none."""
    known = np.isfinite(series["mean_correlation"])
    if not known.any():
        return []
    values, dates = series["mean_correlation"][known], series["date"][known]
    earlier = [
        f"{units.steps(steps)} before: {fixed(values[-1 - steps], 2)}"
        for steps in _EARLIER[units.step]
        if steps < len(values)
    ]
    when = f"the last {units.step}" if np.isnat(dates[-1]) else dates[-1]
    text = f"The mean correlation of the fitted assets was {fixed(values[-1], 2)} on {when}"
    text += f" ({'; '.join(earlier)})." if earlier else "."
    text += f" It has ranged from {fixed(values.min(), 2)} to {fixed(values.max(), 2)}."
    caption = (
        f"Each {units.step}'s figure was forecast from those before, for the pairs that have it."
    )
    return [text, Chart(_history(dates, values), caption)]


@chart
def _history(dates: np.ndarray, values: Floats) -> Figure:
    figure, (axes,) = panels([1.4])
    time = Timeline(dates)
    axes.plot(*time.extremes(values), color=BLUE, linewidth=0.8)
    axes.set_title("Mean correlation")
    axes.locator_params("y", nbins=6)
    axes.set_ylim(min(0, values.min() - 0.05), max(0, min(1, values.max() + 0.1)))
    time.label(axes)
    return figure


def matrices(correlations: Json, held: int) -> list[Block]:
    """The forecast's correlations beside their long-run values."""
    symbols = correlations["symbols"]
    if len(symbols) < 2:
        return []
    now, usual = (np.array(correlations[name], float) for name in ("current", "long_run"))
    pairs = np.transpose(np.triu_indices(len(symbols), 1))
    moved = np.argsort(-np.abs(now - usual)[*pairs.T], kind="stable")[:_MOVED_PAIRS]
    rows: list[Row] = [
        [
            f"{symbols[i]} and {symbols[j]}",
            fixed(now[i, j], 2),
            fixed(usual[i, j], 2),
            f"{now[i, j] - usual[i, j]:+.2f}",
        ]
        for i, j in pairs[moved]
    ]
    which = (
        f"the {len(symbols)} assets that contribute most" if held > len(symbols) else "the assets"
    )
    caption = f"Correlations of the normal scores of {which}, from the largest contribution down."
    head = ["Pairs furthest from their long run", "Forecast", "Long run", "Difference"]
    return [Chart(_matrices(symbols, now, usual), caption), Table(head, rows)]


def _label(symbol: str) -> str:
    text = "".join(c if c.isprintable() else "?" for c in symbol)
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"


@chart
def _matrices(symbols: list[str], now: Floats, usual: Floats) -> Figure:
    count, labels = len(symbols), list(map(_label, symbols))
    side, margin = min(0.55 * count, 2.95), 0.15 + 0.065 * max(map(len, labels))  # inches
    height = side + margin + 0.3
    figure, change = Figure((WIDTH, height)), now - usual
    reach = max(float(np.nanmax(np.abs(change))), _LEAST_CHANGE)
    for n, (title, values, end) in enumerate(
        [("In the forecast", now, 1.0), ("Less the long run", change, reach)]
    ):
        left = margin + n * WIDTH / 2
        axes = figure.add_axes((left / WIDTH, margin / height, side / WIDTH, side / height))
        shown = np.where(np.eye(count, dtype=bool), np.nan, values)
        cells = axes.imshow(shown, "RdBu_r", vmin=-end, vmax=end, interpolation="none")
        axes.set_xticks(range(count), labels, rotation=90, fontsize=7)
        axes.set_yticks(range(count), labels, fontsize=7)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.set_title(title)
        box = ((left + side + 0.08) / WIDTH, margin / height, 0.08 / WIDTH, side / height)
        figure.colorbar(cells, figure.add_axes(box), ticks=[-end, 0, end], format="%.2f")
        for i, j in np.argwhere(np.isfinite(shown)) if count <= _ANNOTATED else ():
            colour = "white" if abs(shown[i, j]) > 0.6 * end else INK
            axes.text(j, i, f"{shown[i, j]:.2f}", color=colour, ha="center", va="center")
    return figure
