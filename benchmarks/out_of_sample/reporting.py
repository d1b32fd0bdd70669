"""The recommended model beside its rivals, on the half that took no part in the choice."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.out_of_sample import ours, rivals
from benchmarks.out_of_sample.cache import cached
from benchmarks.out_of_sample.panels import WINDOW, Series, reporting_half
from benchmarks.out_of_sample.scores import FAR_TAIL, fz_losses, in_confidence_set, is_green
from benchmarks.pages import markdown
from core.arrays import Bools, Floats
from core.risk.periods import PERIOD_PATHS

METHODS = ("recommended", "`arch`", "FHS", "HS", "RiskMetrics")
OURS, ARCH = 0, 1
HORIZONS = (1, 10)
_RISKS = [ours.DESIGN.columns.index(x) for x in ("var[0.975]", "es[0.975]", "var[0.99]")]


@dataclass(frozen=True)
class Score:
    """Of one series at one horizon. Each array has an entry for each of `METHODS`."""

    gains: Floats  # in mean FZ0 loss, over arch
    in_set: Bools
    green: Bools


def score(series: Series, horizon: int, cache: Path) -> Score:
    name, returns = series.name, series.returns
    backtest = cached(cache, f"{name}.ours-1", ours.one_day, returns)
    figures = backtest.figures
    if horizon > 1:
        arguments = returns, backtest.refits, horizon, PERIOD_PATHS
        figures = cached(cache, f"{name}.ours-{horizon}", ours.several_days, *arguments)
    fits = cached(cache, f"{name}.arch", rivals.fit_arch, returns)
    risks = [
        figures[:, _RISKS],
        rivals.arch_forecasts(fits, horizon, PERIOD_PATHS),
        rivals.filtered_historical(fits, horizon, PERIOD_PATHS),
        rivals.historical(returns, horizon),
        rivals.riskmetrics(returns, horizon),
    ]
    sums = returns[WINDOW:].reshape(-1, horizon).sum(axis=1)
    losses = np.column_stack([fz_losses(sums, x) for x in risks])
    if not np.isfinite(losses).all():
        raise ValueError(f"{name} has a period with no forecast, or with an ES of 0 or less.")
    means, green = losses.mean(axis=0), np.array([is_green(-sums > x[:, 2]) for x in risks])
    return Score(means[ARCH] - means, in_confidence_set(losses), green)


def sections(panels: Path, cache: Path) -> dict[str, str]:
    """The measured parts of the page, by the names of their markers."""
    half = reporting_half(panels)
    scores = {
        horizon: [
            cached(cache, f"{x.name}.score-{horizon}", score, x, horizon, cache) for x in half
        ]
        for horizon in HORIZONS
    }
    backtests = [cached(cache, f"{x.name}.ours-1", ours.one_day, x.returns) for x in half]
    return {
        "summary": _summary(half, scores[1], backtests),
        "classes": _table(half, scores),
        "losses": _losses(half, scores),
    }


def _by_class(half: list[Series], scores: list[Score]) -> dict[str, list[Score]]:
    classes: dict[str, list[Score]] = {}
    for series, of_series in zip(half, scores, strict=True):
        classes.setdefault(series.asset_class, []).append(of_series)
    return classes


def _summary(half: list[Series], scores: list[Score], backtests: list[ours.Backtest]) -> str:
    gains = np.array([x.gains[OURS] for x in scores])
    best, others = half[gains.argmax()].name.partition(".")[2], np.sort(gains)[:-1]
    green = np.sum([x.green for x in scores], axis=0)
    pit = ours.DESIGN.columns.index("pit")
    short = sum(is_green(x.figures[:, pit] > 1 - FAR_TAIL) for x in backtests)
    return (
        f"On {len(half)} series that took no part in its choice, the recommended model's one-day "
        f"FZ0 loss is {gains.mean():.3f} below that of\n`arch`'s GJR with skewed t errors (median "
        f"{np.median(gains):.3f}; {others.mean():.3f} without {best}, its best series). "
        f"It is better on {(gains > 0).sum()} series.\n"
        f"Its 99% VaR is in the Basel green zone on {green[OURS]}, "
        f"against {green[ARCH]} for `arch`, and on {short} for a short position.\nOf its "
        f"{sum(len(x.refits) for x in backtests)} fits, {sum(x.unsound for x in backtests)} failed "
        "or did not converge."
    )


def _table(half: list[Series], scores: dict[int, list[Score]]) -> str:
    rows = []
    for horizon, of_horizon in scores.items():
        for name, members in (_by_class(half, of_horizon) | {"**all**": of_horizon}).items():
            gains = np.mean([x.gains for x in members], axis=0)
            counts = np.sum([x.in_set for x in members], axis=0)
            cells = [f"{gain:+.3f} ({count})" for gain, count in zip(gains, counts, strict=True)]
            cells[ARCH] = f"({counts[ARCH]})"
            rows.append([horizon, f"{name} ({len(members)})", *cells])
        rows.append([horizon, "green", *np.sum([x.green for x in of_horizon], axis=0)])
    return markdown(["days", "series", *METHODS], rows)


def _losses(half: list[Series], scores: dict[int, list[Score]]) -> str:
    lines = []
    for horizon, of_horizon in scores.items():
        beaten = []
        for name, members in _by_class(half, of_horizon).items():
            best = int(np.mean([x.gains for x in members], axis=0).argmax())
            beaten += [f"{name} to {METHODS[best]}"] * (best != OURS)
        gains = np.array([x.gains[OURS] for x in of_horizon])
        worst = [f"{half[i].name.partition('.')[2]} ({gains[i]:+.3f})" for i in gains.argsort()[:3]]
        lines.append(
            f"- At {horizon} day{'s' * (horizon > 1)} it loses "
            f"{'; '.join(beaten) or 'no asset class'}. `arch` is better on {(gains < 0).sum()} "
            f"series,\n  most of all on {', '.join(worst)}."
        )
    return "\n".join(lines)
