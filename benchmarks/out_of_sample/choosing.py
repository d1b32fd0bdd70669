"""Candidates for the recommended model, scored on the choosing half alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.out_of_sample import rivals
from benchmarks.out_of_sample.cache import cached
from benchmarks.out_of_sample.panels import WINDOW, Series, choosing_half, read_panels
from benchmarks.out_of_sample.scores import fz_losses, is_green
from benchmarks.out_of_sample.screening import Screen
from benchmarks.pages import markdown
from core.arrays import Floats
from core.model.empirical_prior import STANDARDISED, beta_with
from core.model.recommended import recommended_model
from core.model.terms import Prior, lognormal, normal

_ROUNDS = 3  # of empirical Bayes, which moves little after them
_WINDOWS_EACH = 3  # at most, so that a long series does not outweigh the others
_MOST_ZEROS = 0.15  # a window with more unchanged days says little of ordinary markets


@dataclass(frozen=True)
class Candidate:
    model: Mapping[str, Any]
    prior: Mapping[str, Prior]
    estimated: bool = False  # whether `prior` is only the start of empirical Bayes
    window: int = WINDOW


def _start(level: float, alpha: float, gamma: Prior, beta: float) -> dict[str, Prior]:
    return {
        "omega": lognormal(level, 0.6, of="level"),
        "alpha1": beta_with(alpha, alpha / 2),
        "gamma1": gamma,
        "beta1": beta_with(beta, (1 - beta) / 2.5),
    }


# Where empirical Bayes starts: usual daily estimates for one regime, a slow one and a fast one.
_SHARED = {"mu": normal(0.015, 0.015), "nu": lognormal(6, 0.35), "xi": lognormal(0.98, 0.04)}
_LOG_LEVEL = {"omega": normal(-0.2, 0.4, of="level")}
_ALONE = {
    "gjr": _start(0.2, 0.04, normal(0.07, 0.06), 0.9),
    "nagarch": _start(0.2, 0.06, normal(0.6, 0.4), 0.89),
    "tgarch": _start(0.25, 0.045, beta_with(0.11, 0.04), 0.92),
    "aparch": _start(0.25, 0.08, normal(0.4, 0.3), 0.92) | {"delta": lognormal(1.1, 0.3)},
    "egarch": _start(1, 0.14, normal(-0.05, 0.04), 0.975) | _LOG_LEVEL,
}
_SLOW = {
    "tgarch": _start(0.15, 0.025, beta_with(0.06, 0.03), 0.955),
    "egarch": _start(1, 0.08, normal(-0.04, 0.03), 0.99) | _LOG_LEVEL,
}
_FAST = {
    "tgarch": _start(0.6, 0.1, beta_with(0.22, 0.08), 0.8),
    "nagarch": _start(0.4, 0.12, normal(0.7, 0.4), 0.74),
}
_LASTING, _BRIEF = [[150, 1.5], [1.5, 80]], [[16, 3], [5, 5]]
_RECOMMENDED = recommended_model() | {"default_prior": None}


def _one_regime(recursion: str) -> dict[str, Any]:
    return _RECOMMENDED | {"regimes": 1, "variance": {"type": recursion}}


def _two_regimes(slow: str, fast: str, rows: Any = _LASTING, family: str = "haas") -> Candidate:
    prior = {f"{name}[1]": x for name, x in _SLOW[slow].items()}
    prior |= {f"{name}[2]": x for name, x in _FAST[fast].items()}
    prior |= _SHARED | {"p": {"type": "dirichlet", "concentration": rows}}
    model = _RECOMMENDED | {"family": family, "variance": {"type": [slow, fast]}}
    return Candidate(model, prior, estimated=True)


CANDIDATES = {
    "`tgarch`, weak priors": Candidate(_one_regime("tgarch"), {}),
    **{
        f"`{name}`": Candidate(_one_regime(name), _SHARED | start, estimated=True)
        for name, start in _ALONE.items()
    },
    "two `tgarch`": _two_regimes("tgarch", "tgarch"),
    "two `tgarch`, brief regimes": _two_regimes("tgarch", "tgarch", _BRIEF),
    "two `tgarch`, `klaassen`": _two_regimes("tgarch", "tgarch", family="klaassen"),
    "`egarch` and `nagarch`": _two_regimes("egarch", "nagarch"),
    "`tgarch` and `nagarch`": _two_regimes("tgarch", "nagarch"),
    "**recommended**": Candidate(_RECOMMENDED, STANDARDISED),
    "with `skew_ged`": Candidate(
        _RECOMMENDED | {"distribution": "skew_ged"}, {**STANDARDISED, "nu": lognormal(1.25, 0.1)}
    ),
    "with nothing shared": Candidate(_RECOMMENDED | {"shared": []}, STANDARDISED),
    "with `min_duration` 100": Candidate(
        _RECOMMENDED | {"transitions": {"min_duration": 100}}, STANDARDISED
    ),
    **{
        f"on {days} days": Candidate(_RECOMMENDED, STANDARDISED, window=days)
        for days in (500, 250, 100)
    },
}


def table(panels: Path, cache: Path) -> str:
    """Each candidate's gain in FZ0 loss over arch, and its shares of better and green series."""
    half = choosing_half(panels)
    windows = [y for series in read_panels(panels)[0::2] for y in _windows(series.returns)]
    fits = [cached(cache, f"{x.name}.arch", rivals.fit_arch, x.returns) for x in half]
    returns = np.array([x.returns[WINDOW:] for x in half])
    theirs = [rivals.arch_forecasts(x, horizon=1, paths=0) for x in fits]
    rows = []
    for name, candidate in CANDIDATES.items():
        key = "candidate." + re.sub(r"\W", "", name)
        _, ours = cached(cache, key, _screened, candidate, windows, half)
        gains = np.array(
            [
                np.mean(fz_losses(y, other) - fz_losses(y, own))
                for y, other, own in zip(returns, theirs, ours, strict=True)
            ]
        )
        green = np.mean([is_green(hits) for hits in -returns > ours[..., 2]])
        rows.append([name, f"{gains.mean():+.3f}", f"{np.mean(gains > 0):.0%}", f"{green:.0%}"])
    return markdown(["candidate", "gain", "better", "green"], rows)


def _windows(returns: Floats) -> list[Floats]:
    """The latest that do not overlap."""
    ends = range(len(returns), WINDOW - 1, -WINDOW)[:_WINDOWS_EACH]
    windows = [returns[end - WINDOW : end] for end in ends]
    return [y for y in windows if np.mean(y == 0) < _MOST_ZEROS]


def _screened(
    candidate: Candidate, windows: list[Floats], half: list[Series]
) -> tuple[dict[str, Prior], Floats]:
    """Its priors, and its forecasts (series, days, 3)."""
    screen = Screen(candidate.model, candidate.prior)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS * candidate.estimated):
            screen = screen.reestimated(windows)
        return screen.prior, np.array([screen.forecasts(x.returns, candidate.window) for x in half])
