"""python -m benchmarks.sv [accuracy] [fits] [stochvol] [--leverage]: the figures of docs/sv.md.

Seconds are CPU seconds of the core alone, warm, on one thread.
"""

import argparse
import resource
import sys
import time

import numpy as np

from benchmarks import peers
from benchmarks.speed.measure import markets, unbundled
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.convergence import summarise
from core.estimation.posterior.results import Fit, Method
from core.families import build
from core.model.data import Data
from tests.core.sv import oracles
from tests.core.sv.cases import CASES, LEVERAGE

DAYS = 2500
TIMED_VECTORS = 64  # two rows of lanes, as the samplers ask for many at once
# stochvol draws h too and mixes slowly, so it gets a shorter series and a long chain.
PEER_DAYS, PEER_DRAWS, PEER_WARMUP = 1000, 20_000, 2000
OUR_ESS = 1000  # so that most of the Monte Carlo error of a gap is the peer's
MOST_GAP = 4.0  # in Monte Carlo standard errors


def sv(regimes: int, leverage: bool) -> dict:
    return {"family": "sv", "regimes": regimes, "variance": {"leverage": leverage}}


def timed_fit(
    y: Floats, model: dict, prior: dict | None = None, method: Method | None = None
) -> tuple[Fit, float]:
    data, start = Data(y), time.process_time()
    family = build(model, data)
    result = fit(family, data, prior or {}, method or Method(), 1, Control())
    return result, time.process_time() - start


def accuracy(y: Floats, leverage: bool) -> None:
    """Each resolution's log likelihood against that of one dense grid, and its cost."""
    print("| resolution | error, 1 regime | ns a day | error, 2 regimes | ns a day |")
    cases, cells = LEVERAGE if leverage else CASES, {}
    # With leverage the dense grid has a new matrix every day, so it has fewer nodes.
    nodes = (-8.0, 8.0, 0.064) if leverage else (-12.0, 12.0, 0.04)
    for case in (cases["one regime"], cases["two regimes"]):
        dense = oracles.dense_filter(y, case.oracle(y), *nodes)["log_density"].sum()
        regime_filter, theta = case.bind(y)
        batch = np.repeat(theta, TIMED_VECTORS, axis=0)
        for resolution in regime_filter.resolutions:
            error = regime_filter.log_likelihood(theta, resolution, Control(), fast=True)[0] - dense
            start = time.process_time()
            regime_filter.log_likelihood(batch, resolution, Control(), fast=True)
            each = (time.process_time() - start) / len(batch) / len(y) * 1e9
            cells.setdefault(resolution, []).append(f"{abs(error):.1g} | {each:.0f}")
    for resolution, row in cells.items():
        print(f"| `{resolution}` | {' | '.join(row)} |")


def fits(whole: bool, leverage: bool) -> None:
    """The default MCMC fit of each market."""
    print("| series | days | regimes | converged | least ESS | likelihood error | seconds |")
    yen = unbundled("usdjpy")
    for name, returns in (markets() | ({} if yen is None else {"USD/JPY": yen})).items():
        y = returns if whole else returns[-DAYS:]
        for regimes in (1, 2):
            result, seconds = timed_fit(y, sv(regimes, leverage))
            ess = min(summary["ess_bulk"] for summary in result.estimate.parameters.values())
            figures = f"{ess:.0f} | {result.likelihood_error:.3f} | {seconds:.1f}"
            print(f"| {name} | {len(y)} | {regimes} | {result.converged} | {figures} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


def stochvol(y: Floats) -> bool:
    """The posterior with leverage beside `svlsample`'s, under one prior. False if they differ."""
    if not peers.available("stochvol"):
        return True
    # With a mean, stochvol's posterior of it is narrower than a dense grid's: see docs/sv.md.
    y, model = y - y.mean(), sv(1, True) | {"mean": {"constant": False}}
    result, seconds = timed_fit(y, model, peers.SVLSAMPLE_PRIOR, Method(min_ess=OUR_ESS))
    peer = peers.svlsample(y, 1, PEER_DRAWS, PEER_WARMUP)
    ours = result.estimate.parameters
    theirs = summarise(list(ours), np.column_stack([peer.values[name] for name in ours])[None])
    print("| parameter | mean | stochvol's | gap | sd | stochvol's | gap |")
    gaps = []
    for name in ours:
        cells = []
        for figure, error in (("estimate", "mcse"), ("sd", "sd_mcse")):
            one, other = ours[name][figure], theirs[name][figure]
            gaps.append((one - other) / np.hypot(ours[name][error], theirs[name][error]))
            cells.append(f"{one:.4f} | {other:.4f} | {gaps[-1]:.1f}")
        print(f"| `{name}` | {' | '.join(cells)} |")
    peer_name = f"stochvol {peers.version('stochvol')}"
    for name, summaries, spent in (("ours", ours, seconds), (peer_name, theirs, peer.seconds)):
        ess = min(summary["ess_bulk"] for summary in summaries.values())
        print(f"{name}: a least ESS of {ess:.0f} in {spent:.1f} s, or {ess / spent:.1f} a second")
    agree = bool(np.abs(gaps).max() < MOST_GAP)
    print("The posteriors agree." if agree else "The posteriors DIFFER.")
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "fits"])
    parser.add_argument("--whole", action="store_true", help=f"all days, not the last {DAYS}")
    parser.add_argument("--leverage", action="store_true", help="for `accuracy` and `fits`")
    arguments = parser.parse_args()
    y = markets()["S&P 500"][-DAYS:]
    timed_fit(y[:100], sv(2, arguments.leverage or "stochvol" in arguments.parts))  # compiles
    parts = {
        "accuracy": lambda: accuracy(y, arguments.leverage),
        "fits": lambda: fits(arguments.whole, arguments.leverage),
        "stochvol": lambda: stochvol(y[-PEER_DAYS:]),
    }
    return int(False in [parts[part]() for part in arguments.parts])


if __name__ == "__main__":
    sys.exit(main())
