"""Nightly updates beside long fits from nothing.

python -m benchmarks.updates [--model recommended] [--series 10] [--first 2020-01-01]
                             [--nights 250] [--every 10] [--write]

Each series is a stock of the FTSE 100, in a rolling window of 1,500 days. It is fitted once and
then updated every night, as a schedule would. Every tenth night is compared with a long fit. A
night passes if it agrees, or if it is flagged. The command exits with 1 if one does neither.

The long fits are cached, by their data, model and prior, so a second run takes half the time.
"""

import argparse
import hashlib
import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyarrow import csv

from benchmarks.pages import markdown, write_table
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.monte_carlo_error import error_of_mean
from core.estimation.posterior.results import Fit, Method
from core.estimation.refit import refit
from core.families import build
from core.model.data import Data
from core.model.recommended import recommended_model
from core.risk.forecast import POSTERIOR_ERROR, ForecastSettings, forecast, with_next_day
from core.risk.mixture import Mixture
from core.risk.precision import ess_for_var
from core.risk.tails import Risk
from tests.shared import SHARED

PANEL = SHARED / "data" / "panels" / "ftse64_prices.csv"
WINDOW = 1500
MODELS: dict[str, dict[str, Any]] = {
    "recommended": recommended_model(),
    "skewed": {"family": "haas", "variance": {"type": "gjr"}, "distribution": "skew_student"},
    "haas": {"family": "haas"},
    "path_dependent": {"family": "path_dependent"},
}
# A long fit has this ESS, and more, up to a limit, until its VaR has half of an update's error.
LONG_ESS, MOST_ESS, LONG_VAR_ERROR = 2500, 20_000, 0.0015
FLAGS = {"not_converged", "update_may_lag"}


class Summary(NamedTuple):
    """What is compared, of one fit."""

    means: list[float]
    sds: list[float]
    var: float  # one day, 99%
    var_error: float  # its Monte Carlo error, as a share of it
    log_evidence: float
    converged: bool


class Gaps(NamedTuple):
    """Between two fits of the same days."""

    mean: float  # the largest, in posterior sds
    var: float  # of the one-day 99% VaR, as a share of it
    log_evidence: float


LIMITS = Gaps(0.25, 0.01, 0.3)


class Night(NamedTuple):
    route: str  # "reweighted", "moved", or the reason for a full fit
    flagged: bool
    seconds: float
    gaps: Gaps | None  # if it was compared


def have_panel() -> bool:
    """The panel may not be bundled. If it is absent, this says that the work is skipped."""
    if not PANEL.exists():
        print(f"Skipped: {PANEL.name} is absent.")
    return PANEL.exists()


def stocks(count: int) -> Iterator[tuple[str, np.ndarray, Floats]]:
    """The name, dates and returns of evenly spaced columns of the panel."""
    table = csv.read_csv(PANEL)
    for column in np.linspace(1, table.num_columns, count, endpoint=False).astype(int).tolist():
        prices = table.column(column).to_numpy().astype(float)
        known = np.isfinite(prices)
        dates = table.column(0).to_numpy()[known][1:]
        yield table.column_names[column], dates, 100 * np.diff(np.log(prices[known]))


def one_day_risk(fitted: Fit, data: Data) -> Risk:
    """At 99%, as a forecast from the fit would give it."""
    assert fitted.estimate.draws is not None
    family = build(fitted.model)
    draws = family.layout.assemble(fitted.estimate.draws.reshape(-1, len(fitted.names)))
    settings = ForecastSettings(Data(np.zeros(1)), [0.99], None, 10**7, 0)
    return forecast(family, data, draws, fitted.resolution, settings, Control()).daily[0].risk[0]


def summary(fitted: Fit, data: Data) -> Summary:
    """With the VaR of all its draws, where a forecast may stop at fewer."""
    assert fitted.estimate.draws is not None
    family, parameters = build(fitted.model), fitted.estimate.parameters.values()
    draws = family.layout.assemble(fitted.estimate.draws.reshape(-1, len(fitted.names)))
    longer = family.filter(with_next_day(data, data[-1:]))
    state = longer.state_after(draws, fitted.resolution, len(data), Control())
    mixture = Mixture(family, draws, longer.predict(state, 1, Control()))
    var = mixture.risk(0.99)[0]
    error = error_of_mean(mixture.influences(0.99, var)[0].ravel()) / var[0]
    means, sds = ([one[key] for one in parameters] for key in ("estimate", "sd"))
    return Summary(means, sds, var[0], error, fitted.criteria["log_evidence"], fitted.converged)


def long_fit(like: Fit, data: Data, cache: Path) -> Summary:
    """Of the model and the prior that `like` has, from nothing."""
    key = json.dumps([like.model, like.prior, LONG_ESS, LONG_VAR_ERROR], sort_keys=True).encode()
    path = cache / f"{hashlib.sha256(key + data.returns.tobytes()).hexdigest()[:24]}.json"
    if not path.exists():
        family = build(like.model)
        ess = ess_for_var(family, data, like.sample, like.resolution, Control())
        ess = float(np.clip(ess * (POSTERIOR_ERROR / LONG_VAR_ERROR) ** 2, LONG_ESS, MOST_ESS))
        fitted = fit(family, data, {}, Method(min_ess=ess), int(path.stem, 16), Control())
        cache.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(summary(fitted, data)))
        path.with_suffix(".part").replace(path)
    return Summary(*json.loads(path.read_text()))


def gaps(ours: Summary, theirs: Summary) -> Gaps:
    return Gaps(
        float(np.max(np.abs(np.subtract(ours.means, theirs.means)) / theirs.sds)),
        abs(ours.var / theirs.var - 1),
        abs(ours.log_evidence - theirs.log_evidence),
    )


def compare(fitted: Fit, data: Data, cache: Path) -> tuple[Gaps, str]:
    """The gaps to a long fit, with the VaR that a forecast gives; and the two VaRs' own errors."""
    risk, theirs = one_day_risk(fitted, data), long_fit(fitted, data, cache)
    if not theirs.converged:
        raise RuntimeError("A long fit has not converged, so there is nothing to compare with.")
    errors = f"(errors {risk.var_se / risk.var:.2%} and {theirs.var_error:.2%})"
    return gaps(summary(fitted, data)._replace(var=risk.var), theirs), errors


def route(fitted: Fit) -> str:
    details = fitted.estimate.details
    return details["full_fit_reason"] or ("moved" if details["steps"] else "reweighted")


def nights(name: str, dates: np.ndarray, y: Floats, options: argparse.Namespace) -> Iterator[Night]:
    """Prints each comparison as it is made."""
    first, earlier = int((dates < options.first).sum()), None
    for night, end in enumerate(range(first, first + options.nights + 1)):
        data = Data(y[end - WINDOW : end])
        family, began = build(MODELS[options.model], data), time.process_time()
        fitted, following = refit(
            family, data, {}, Method(), night, Control(), earlier, ess_for_var
        )
        seconds, gaps = time.process_time() - began, None
        earlier = following if fitted.converged or earlier is None else earlier
        flagged = any(warning.code in FLAGS for warning in fitted.warnings)
        if night and night % options.every == 0:
            gaps, errors = compare(fitted, data, options.cache)
            verdict = " BEYOND" * _beyond(gaps) + " flagged" * flagged
            print(
                f"{name:7} {dates[end - 1]} {route(fitted):20} {following.history.updates:2} "
                f"updates: means {gaps.mean:.2f} sd, VaR {gaps.var:.2%} {errors}, "
                f"evidence {gaps.log_evidence:.2f}{verdict}",
                flush=True,
            )
        if night:
            yield Night(route(fitted), flagged, seconds, gaps)


def _beyond(gaps: Gaps) -> bool:
    return not all(np.less_equal(gaps, LIMITS))


def table(every: list[Night]) -> str:
    compared = [(night.gaps, night.flagged) for night in every if night.gaps]
    gaps = np.array([gaps for gaps, _ in compared])
    rows = []
    for name, column, limit, form in zip(
        ("the furthest mean, in sds", "the one-day 99% VaR", "the log evidence"),
        gaps.T,
        LIMITS,
        (".2f", ".2%", ".2f"),
        strict=True,
    ):
        figures = (format(x, form) for x in (np.median(column), column.max(), limit))
        unflagged = (column > limit) & [not flagged for _, flagged in compared]
        rows.append((name, *figures, (column > limit).sum(), unflagged.sum()))
    header = "gap in", "median", "largest", "tolerance", "beyond it", "and not flagged"
    full = sum(night.route not in ("moved", "reweighted") for night in every)
    return (
        f"{markdown(header, rows)}\n\nThat is {len(compared)} comparisons. "
        f"Of {len(every):,} nights, {full} ran a full fit "
        f"and {sum(night.flagged for night in every)} were flagged."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", choices=MODELS, default="recommended")
    parser.add_argument("--series", type=int, default=10)
    parser.add_argument("--first", type=np.datetime64, default=np.datetime64("2020-01-01"))
    parser.add_argument("--nights", type=int, default=250)
    parser.add_argument("--every", type=int, default=10, help="nights between comparisons")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache/regimevol-updates")
    parser.add_argument("--write", action="store_true", help="the model's table in docs/updates.md")
    options = parser.parse_args()
    if not have_panel():
        return 0
    every = [night for stock in stocks(options.series) for night in nights(*stock, options)]
    seconds = [night.seconds for night in every]
    print(f"\n{table(every)}\nNights: {dict(Counter(night.route for night in every))}")
    print(f"CPU seconds a night: median {np.median(seconds):.2f}, mean {np.mean(seconds):.2f}")
    if options.write:
        write_table("updates.md", options.model, table(every))
    return int(any(night.gaps and _beyond(night.gaps) and not night.flagged for night in every))


if __name__ == "__main__":
    sys.exit(main())
