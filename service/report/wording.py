"""Numbers, models and periods in plain words."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.distributions import title_of
from core.families.garch.recursions import RECURSIONS

Json = Mapping[str, Any]
SHORT = "For a short position, which loses by a rise. "
ABSENT = "–"

# A family's process: with one regime, and with several.
_FAMILIES = {
    "path_dependent": ("{garch}", "path-dependent {garch}"),
    "haas": ("{garch}", "Haas {garch}"),
    "klaassen": ("{garch}", "Klaassen {garch}"),
    "simplified_klaassen": ("{garch}", "simplified Klaassen {garch}"),
    "dueker": ("{garch}", "Dueker {garch}"),
    "gray": ("{garch}", "Gray {garch}"),
    "swarch": ("SWARCH{orders}",) * 2,
    "sv": ("stochastic volatility",) * 2,
}
METHODS = {"mcmc": "Bayesian (MCMC)", "ml": "Maximum likelihood", "em": "Maximum likelihood (EM)"}


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, and in full where that is short."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if value and not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}")))) if value else digits
    return f"{value:,.{max(0, digits - 1 - magnitude)}f}"


def fixed(value: float | None, decimals: int) -> str:
    return ABSENT if value is None or not math.isfinite(value) else f"{value:,.{decimals}f}"


def chance(probability: float | None) -> str:
    """Never 0% or 100%, which no estimate can claim."""
    if probability is None or math.isnan(probability):
        return ABSENT
    return (
        "<1%" if probability < 0.005 else ">99%" if probability >= 0.995 else f"{probability:.0%}"
    )


def p_value(test: Json | None) -> str:
    value = test and test["p_value"]
    return (
        ABSENT
        if not isinstance(value, float | int)
        else "<0.001"
        if value < 0.001
        else f"{value:.3f}"
    )


def level(value: float) -> str:
    return f"{100 * value:g}%"


def money(value: float | None) -> str:
    """In whole units, unless it is small or huge."""
    return fixed(value, 0) if value is not None and 100 <= abs(value) < 1e15 else number(value)


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def some(words: Sequence[str], most: int) -> str:
    """The first of them, and how many more there are."""
    more = len(words) - most
    return listing([*words[:most], f"{more:,} more"] if more > 1 else words)


@dataclass(frozen=True)
class Units:
    """`step` is what one row spans. `percent` is known only of returns made from prices."""

    step: str
    percent: bool
    levels: bool = False  # the returns are the differences of a rate, a spread or a price

    @classmethod
    def of(
        cls, dates: np.ndarray | None, percent: bool, *, levels: bool = False, steps_apart: int = 1
    ) -> "Units":
        if dates is None or len(dates) < 2 or np.isnat(dates).any():
            return cls("step", percent, levels)
        days = float(np.median(np.diff(dates).astype("m8[D]").astype(float))) / steps_apart
        steps = {"day": days < 4, "week": 5 <= days <= 9, "month": 27 <= days <= 33, "step": True}
        return cls(next(name for name, fits in steps.items() if fits), percent, levels)

    def size(self, value: float | None) -> str:
        """A return, a volatility or a loss."""
        text = number(value)
        return text + "%" if self.percent and text != ABSENT else text

    def steps(self, amount: float | None) -> str:
        if amount is None:
            return "never ends"
        return (
            count(round(amount), self.step)
            if amount >= 20 or amount % 1 == 0
            else f"{amount:.1f} {self.step}s"
        )

    @property
    def name(self) -> str:
        if self.levels:
            return "changes of the level, in its own unit"
        return "percent log returns" if self.percent else "the data's own unit"

    @property
    def noun(self) -> str:
        """What one value of the series is called."""
        return "change" if self.levels else "return"


def is_short(result: Json) -> bool:
    """Of a forecast or a backtest. Release 0.1.0 stored no side, and had only the long one."""
    return result.get("side") == "short"


def regime_name(regime: int, regimes: int) -> str:
    return f"Regime {regime + 1}" if regimes > 1 else "Single regime"


def _each(names: str | list[str], title: Callable[[str], str]) -> str:
    return " / ".join(map(title, [names] if isinstance(names, str) else names))


def describe_model(model: Json) -> str:
    """Enough to tell the usual models apart: `2-regime Haas GJR-GARCH(1,1), Student t errors`."""
    variance, mean, switches = model["variance"], model["mean"], model["regimes"] > 1
    orders = f"({variance['arch']},{variance['garch']})"
    garch = _each(variance["type"], lambda name: RECURSIONS[name].title) + orders
    process = _FAMILIES[model["family"]][switches].format(garch=garch, orders=orders)
    if process.endswith("(0,0)"):
        process = "switching variance" if switches else "constant variance"
    parts = [
        f"{model['regimes']}-regime {process}",
        f"{_each(model['distribution'], title_of)} errors",
    ]
    if mean["ar"] or mean["ma"]:
        parts.append(f"ARMA({mean['ar']},{mean['ma']}) mean")
    if in_mean := mean.get("in_mean"):
        parts.append(f"{in_mean} in the mean")
    if variance.get("leverage"):
        parts.append("leverage")
    if switches and (days := model["transitions"].get("min_duration")):
        parts.append(f"regimes that last at least {days:g} steps on average")
    for part in ("mean", "variance", "transitions"):
        if model[part]["regressors"]:
            parts.append(f"{listing(model[part]['regressors'])} in the {part}")
    if model["transitions"]["independent"]:
        parts.append("independent regimes")
    if model["likelihood"] != "exact":
        parts.append(f"{model['likelihood']} approximation")
    return ", ".join(parts)


def describe_constraints(model: Json) -> str:
    shared = [f"{listing(model['shared'])} shared by all regimes"] if model["shared"] else []
    held = [f"{name} fixed at {value:g}" for name, value in model["fixed"].items()]
    return "; ".join(shared + held)


def describe_period(result: Json) -> str:
    dates = f", {result['first_date']} to {result['last_date']}" if result.get("last_date") else ""
    return count(result["observations"], "return") + dates
