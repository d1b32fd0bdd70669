"""python -m benchmarks.sv [accuracy] [fits]: the figures of docs/sv.md.

Seconds are CPU seconds of the core alone, warm, on one thread.
"""

import argparse
import resource
import time

import numpy as np

from benchmarks.speed.measure import markets, unbundled
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Fit, Method
from core.families import build
from core.model.data import Data
from tests.core.sv import oracles
from tests.core.sv.cases import CASES

DAYS = 2500


def timed_fit(y: Floats, regimes: int, seed: int = 1) -> tuple[Fit, float]:
    data, start = Data(y), time.process_time()
    family = build({"family": "sv", "regimes": regimes}, data)
    return fit(family, data, {}, Method(), seed, Control()), time.process_time() - start


def accuracy(y: Floats) -> None:
    print("| resolution | error, 1 regime | ns a day | error, 2 regimes | ns a day |")
    cells: dict[str, list[str]] = {}
    for case in (CASES["one regime"], CASES["two regimes"]):
        dense = oracles.dense_filter(y, case.oracle(y))["log_density"].sum()
        regime_filter, theta = case.bind(y)
        for resolution in regime_filter.resolutions:
            error = regime_filter.log_likelihood(theta, resolution, Control(), fast=True)[0] - dense
            start = time.process_time()
            regime_filter.log_likelihood(
                np.repeat(theta, 64, axis=0), resolution, Control(), fast=True
            )
            each = (time.process_time() - start) / 64 / len(y) * 1e9
            cells.setdefault(resolution, []).append(f"{abs(error):.1g} | {each:.0f}")
    for resolution, row in cells.items():
        print(f"| `{resolution}` | {' | '.join(row)} |")


def fits(whole: bool) -> None:
    print("| series | days | regimes | converged | least ESS | likelihood error | seconds |")
    yen = unbundled("usdjpy")
    for name, returns in (markets() | ({} if yen is None else {"USD/JPY": yen})).items():
        y = returns if whole else returns[-DAYS:]
        for regimes in (1, 2):
            result, seconds = timed_fit(y, regimes)
            ess = min(summary["ess_bulk"] for summary in result.estimate.parameters.values())
            figures = f"{ess:.0f} | {result.likelihood_error:.3f} | {seconds:.1f}"
            print(f"| {name} | {len(y)} | {regimes} | {result.converged} | {figures} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "fits"])
    parser.add_argument("--whole", action="store_true", help=f"all days, not the last {DAYS}")
    arguments = parser.parse_args()
    y = markets()["S&P 500"][-DAYS:]
    timed_fit(y[:100], 2)
    parts = {
        "accuracy": lambda: accuracy(y),
        "fits": lambda: fits(arguments.whole),
    }
    for part in arguments.parts:
        parts[part]()


if __name__ == "__main__":
    main()
