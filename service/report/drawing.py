"""What every chart shares: the look, the time axis, and the way into the page as SVG."""

import functools
import hashlib
import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from core.arrays import Floats

INK, SOFT, BLUE, RED = "#1c2733", "#7b8794", "#2166ac", "#c0392b"
# From calm to turbulent, distinct under colour blindness and in grey.
_REGIME_COLOURS = ("#9ecae1", "#74c0a8", "#f2d16b", "#b39ddb", "#f0a35e", "#e2674f")
_PLAIN_COLOURS = ("#9ecae1", "#a99bd0", "#74c0a8", "#c3c9d1", "#5b8db8", "#b5cf8f")  # none alarms
WIDTH = 9.0  # inches
_POINTS = 1500  # along a time axis: more than a page can show
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.size": 8.5,
    "text.parse_math": False,  # a regressor may have a dollar in its name
    "text.color": INK,
    "axes.edgecolor": "#aab3bd",
    "axes.labelcolor": "#56626f",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # placing a title by measurement is slow
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "xtick.color": "#aab3bd",
    "ytick.color": "#aab3bd",
    "xtick.labelcolor": "#56626f",
    "ytick.labelcolor": "#56626f",
    "legend.frameon": False,
    "lines.linewidth": 1.0,
}
_LOCK = threading.Lock()  # Matplotlib's settings are global

Arguments = ParamSpec("Arguments")


def chart(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Markup]:
    """Turns a function that makes a figure into one that gives inline SVG."""

    @functools.wraps(draw)
    def as_svg(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Markup:
        out = io.StringIO()
        with _LOCK, matplotlib.rc_context(_STYLE | {"svg.hashsalt": draw.__name__}):
            draw(*args, **kwargs).savefig(out, format="svg", transparent=True)
        return _inline(out.getvalue())

    return as_svg


# The browser sets the text, so a letter that Matplotlib's own font lacks does no harm.
warnings.filterwarnings("ignore", "Glyph .* missing from font")


def _inline(document: str) -> Markup:
    """Matplotlib has escaped the text. Each pattern starts at a `<`, which no text can hold."""
    box = re.findall(r'viewBox="[^"]*"', document)[0]
    body = document[document.index("</defs>") + len("</defs>") :]  # past its page-wide style
    body = re.sub(r'(<g|<image [^>]*?) id="[^"]*"', r"\1", body)
    body = re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), body)
    body = re.sub(r'(<text style="[^"]*?)font-family: [^;"]*;?', r"\1", body)
    # Ids must be unique in the page, which may hold the same kind of chart twice.
    digest = hashlib.sha256(body.encode()).hexdigest()[:6]
    for name in set(re.findall(r'<(?:path|clipPath) id="([^"]*)"', body)):
        body = body.replace(name, name + digest)
    return Markup(f'<svg role="img" {box} stroke-linejoin="round">{body}')


def panels(
    heights: list[float],
    columns: int = 1,
    *,
    left: float = 0.5,
    gap: float = 0.55,
    bottom: float = 0.3,
) -> tuple[Figure, list[Axes]]:
    """Rows of these heights, with margins in inches: measuring them would double the time."""
    top, right = 0.25, 0.15
    height = sum(heights) + gap * (len(heights) - 1) + top + bottom
    figure = Figure((WIDTH, height))
    width = (WIDTH - right) / columns - left
    axes, y = [], height - top
    for tall in heights:
        y -= tall
        for column in range(columns):
            x = left + column * (width + left)
            axes.append(figure.add_axes((x / WIDTH, y / height, width / WIDTH, tall / height)))
            axes[-1].yaxis.set_major_locator(
                MaxNLocator(max(4, round(3 * tall)), steps=[1, 2, 5, 10])
            )
        y -= gap
    return figure, axes


def legend_above(axes: Axes, **options: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, borderaxespad=0, **options)


def regime_colours(count: int, *, ranked: bool = True) -> list[str]:
    """`ranked` says that the regimes rise in volatility."""
    if not ranked:
        return [_PLAIN_COLOURS[k % 6] for k in range(count)]
    picks = {1: [0], 2: [0, 5], 3: [0, 2, 5], 4: [0, 1, 2, 5], 5: [0, 1, 2, 3, 5]}
    return [_REGIME_COLOURS[k % 6] for k in picks.get(count, range(count))]


class Timeline:
    """Dates or positions, with long series gathered into as many bins as a page can show."""

    def __init__(self, dates: np.ndarray, first: int = 1) -> None:
        """Without dates, the positions count from `first`."""
        self.dated = not np.isnat(dates).any()
        self.days: Floats = (
            dates.astype("M8[D]").astype(float)
            if self.dated
            else np.arange(0.0, len(dates)) + first
        )
        self._starts = np.unique(np.linspace(0, len(dates), _POINTS, endpoint=False).astype(int))
        self.x = self.days[self._starts]
        self.edges = np.append(self.x, self.days[-1] + 1) - 0.5

    def mean(self, values: np.ndarray) -> Floats:
        totals = np.add.reduceat(values, self._starts, dtype=float)
        return totals / np.diff(self._starts, append=len(values))

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """A line through each bin's least and greatest, so that no spike is lost."""
        if len(self._starts) == len(values):
            return self.days, values
        ends = [reduce.reduceat(values, self._starts) for reduce in (np.fmin, np.fmax)]
        return np.repeat(self.x, 2), np.column_stack(ends).ravel()

    def envelope(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
        """Each bin's place, with the least of `lower` and the greatest of `upper` in it."""
        return self.x, np.fmin.reduceat(lower, self._starts), np.fmax.reduceat(upper, self._starts)

    def label(self, axes: Axes) -> None:
        axes.set_xlim(self.edges[0], self.edges[-1])
        # Matplotlib's dates count days from 1970 as NumPy's do, and end with the year 9999.
        if self.dated and -700_000 < self.edges[0] < self.edges[-1] < 2_900_000:
            locator = mdates.AutoDateLocator(minticks=4, maxticks=11)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))
