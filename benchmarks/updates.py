"""Nightly updates beside long fits from nothing.

python -m benchmarks.updates [--series 10] [--nights 250] [--every 10] [--first 2020-01-01]

Each series is a stock of the FTSE 100, in a rolling window of 1,500 days. It is fitted once and
then updated every night, as a schedule would. Every tenth night is compared with a long fit. An
update passes if it agrees, or if it is flagged as not converged. Exits with 1 if one does neither.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pyarrow import csv

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Fit, Method
from core.estimation.refit import refit
from core.families import build
from core.model.data import Data
from core.risk.forecast import ForecastSettings, forecast
from core.risk.precision import ess_for_var
from core.risk.tails import Risk
from tests.shared import SHARED

PANEL = SHARED / "data" / "panels" / "ftse64_prices.csv"
WINDOW = 1500
MODELS = {
    "skewed": {"family": "haas", "variance": {"type": "gjr"}, "distribution": "skew_student"},
    "haas": {"family": "haas"},
    "path_dependent": {"family": "path_dependent"},
}


class Gaps(NamedTuple):
    """Between two fits of the same days."""

    mean: float  # the largest, in posterior sds
    var: float  # of the one-day 99% VaR, as a share of it
    log_evidence: float


LIMITS = Gaps(0.25, 0.01, 0.3)


def stocks(count: int) -> Iterator[tuple[str, np.ndarray, Floats]]:
    """The name, dates and returns of evenly spaced columns of the panel."""
    table = csv.read_csv(PANEL)
    for column in np.linspace(1, table.num_columns, count, endpoint=False).astype(int).tolist():
        prices = table.column(column).to_numpy().astype(float)
        known = np.isfinite(prices)
        dates = table.column(0).to_numpy()[known][1:]
        yield table.column_names[column], dates, 100 * np.diff(np.log(prices[known]))


def one_day_risk(found: Fit, data: Data) -> Risk:
    """At 99%, as a forecast from the fit would give it."""
    assert found.estimate.draws is not None
    family = build(found.model)
    draws = family.layout.assemble(found.estimate.draws.reshape(-1, len(found.names)))
    settings = ForecastSettings(Data(np.zeros(1)), [0.99], None, 10**7, 0)
    return forecast(family, data, draws, found.resolution, settings, Control()).daily[0].risk[0]


def gaps(found: Fit, reference: Fit, data: Data) -> Gaps:
    ours, theirs = found.estimate.parameters, reference.estimate.parameters
    return Gaps(
        max(abs(ours[x]["estimate"] - theirs[x]["estimate"]) / theirs[x]["sd"] for x in theirs),
        abs(one_day_risk(found, data).var / one_day_risk(reference, data).var - 1),
        abs(found.criteria["log_evidence"] - reference.criteria["log_evidence"]),
    )


def route(found: Fit) -> str:
    details = found.estimate.details
    return details["full_fit_reason"] or ("moved" if details["steps"] else "reweighted")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=10)
    parser.add_argument("--nights", type=int, default=250)
    parser.add_argument("--every", type=int, default=10, help="nights between comparisons")
    parser.add_argument("--first", type=np.datetime64, default=np.datetime64("2020-01-01"))
    parser.add_argument("--model", choices=MODELS, default="skewed")
    parser.add_argument("--min-ess", type=float, default=2000, help="of the long fits")
    options = parser.parse_args()
    if not PANEL.exists():
        print(f"Skipped: {PANEL.name} is absent.")
        return 0
    print(
        "| series | night | route | updates | mean, sd | VaR | evidence | VaR's error | verdict |"
    )
    print("|---" * 9 + "|")
    routes, verdicts, seconds = Counter[str](), Counter[str](), []
    for name, dates, returns in stocks(options.series):
        first, earlier = int((dates < options.first).sum()), None
        for night, end in enumerate(range(first, first + options.nights + 1)):
            data = Data(returns[end - WINDOW : end])
            family, began = build(MODELS[options.model], data), time.process_time()
            found, following = refit(
                family, data, {}, Method(), night, Control(), earlier, ess_for_var
            )
            earlier = following if found.converged or earlier is None else earlier
            if not night:
                continue
            seconds.append(time.process_time() - began)
            routes[route(found)] += 1
            if night % options.every:
                continue
            reference = fit(family, data, {}, Method(min_ess=options.min_ess), end, Control())
            gap, risk = gaps(found, reference, data), one_day_risk(found, data)
            verdict = "agrees" if all(np.less_equal(gap, LIMITS)) else "DIFFERS"
            verdict = "flagged" if not found.converged else verdict
            verdict = "no reference" if not reference.converged else verdict
            verdicts[verdict] += 1
            print(
                f"| {name} | {dates[end - 1]} | {route(found)} | {following.history.updates} "
                f"| {gap.mean:.2f} | {gap.var:.2%} | {gap.log_evidence:.2f} "
                f"| {risk.var_se / risk.var:.2%} | {verdict} |",
                flush=True,
            )
    print(f"\nComparisons: {dict(verdicts)}\nNights: {dict(routes)}")
    print(f"CPU seconds a night: median {np.median(seconds):.2f}, mean {np.mean(seconds):.2f}")
    return int(verdicts["DIFFERS"] > 0)


if __name__ == "__main__":
    sys.exit(main())
