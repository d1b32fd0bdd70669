"""python -m benchmarks.sv [accuracy] [fits] [peer]: the figures of docs/sv.md.

Seconds are CPU seconds of the core alone, warm, on one thread.
"""

import argparse
import resource
import time
from collections.abc import Iterator

import numpy as np
from arch.data import nasdaq, sp500, wti

from benchmarks import peers
from core.arrays import Floats
from core.control import Control
from core.estimation.fit import fit
from core.estimation.results import Fit, Method
from core.families import build
from core.model.data import Data
from core.sampling.convergence import mixing
from tests.core.sv import oracles
from tests.core.sv.cases import CASES
from tests.shared import SHARED

DAYS = 2500


def series() -> Iterator[tuple[str, Floats]]:
    for name, source, column in (
        ("S&P 500", sp500, "Adj Close"),
        ("Nasdaq", nasdaq, "Adj Close"),
        ("WTI", wti, "DCOILWTICO"),
    ):
        yield name, 100 * np.diff(np.log(source.load()[column].dropna().to_numpy()))
    if (path := SHARED / "data" / "usdjpy.csv").exists():
        yield "USD/JPY", np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)


def timed_fit(y: Floats, regimes: int, seed: int = 1) -> tuple[Fit, float]:
    data, start = Data(y), time.process_time()
    family = build({"family": "sv", "regimes": regimes}, data)
    return fit(family, data, {}, Method(), seed, Control()), time.process_time() - start


def accuracy(y: Floats) -> None:
    print("| resolution | error, 1 regime | ns a day | error, 2 regimes | ns a day |")
    cells: dict[str, list[str]] = {}
    for case in (CASES["one regime"], CASES["two regimes"]):
        dense = oracles.dense_filter(y, case.oracle(y))["log_density"].sum()
        bound, theta = case.bind(y)
        for resolution in bound.ladder:
            error = bound.log_likelihood(theta, resolution, Control(), fast=True)[0] - dense
            start = time.process_time()
            bound.log_likelihood(np.repeat(theta, 64, axis=0), resolution, Control(), fast=True)
            each = (time.process_time() - start) / 64 / len(y) * 1e9
            cells.setdefault(resolution, []).append(f"{abs(error):.1g} | {each:.0f}")
    for resolution, row in cells.items():
        print(f"| `{resolution}` | {' | '.join(row)} |")


def fits(whole: bool) -> None:
    print("| series | days | regimes | converged | least ESS | likelihood error | seconds |")
    for name, returns in series():
        y = returns if whole else returns[-DAYS:]
        for regimes in (1, 2):
            found, seconds = timed_fit(y, regimes)
            ess = min(summary["ess_bulk"] for summary in found.estimate.parameters.values())
            figures = f"{ess:.0f} | {found.likelihood_error:.3f} | {seconds:.1f}"
            print(f"| {name} | {len(y)} | {regimes} | {found.converged} | {figures} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


def peer(y: Floats) -> None:
    if not peers.available("stochvol"):
        return
    rates, means = [], []
    for seed in range(1, 6):
        found, seconds = timed_fit(y, 1, seed)
        run = peers.svsample(y, seed)
        ours = found.estimate.draws
        theirs = np.column_stack([run.values[name] for name in found.names])[None]
        pairs = (ours, seconds), (theirs, run.seconds)
        rates.append([mixing(draws).ess_bulk.min() / cost for draws, cost in pairs])
        means.append((ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / ours.std(axis=(0, 1)))
    gaps = ", ".join(map("{} {:+.2f}".format, found.names, np.mean(means, axis=0)))
    print(f"Posterior means less svsample's, in sds: {gaps}")
    ratios = np.divide(*np.transpose(rates))
    print("Least bulk ESS a second: {:.0f}, and {:.0f} for svsample".format(*np.median(rates, 0)))
    print(f"Ratio: {np.median(ratios):.0f} (from {ratios.min():.0f} to {ratios.max():.0f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "fits", "peer"])
    parser.add_argument("--whole", action="store_true", help=f"all days, not the last {DAYS}")
    arguments = parser.parse_args()
    y = next(series())[1][-DAYS:]
    timed_fit(y[:100], 2)
    parts = {
        "accuracy": lambda: accuracy(y),
        "fits": lambda: fits(arguments.whole),
        "peer": lambda: peer(y),
    }
    for part in arguments.parts:
        parts[part]()


if __name__ == "__main__":
    main()
