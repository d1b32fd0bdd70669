"""How often a default `path_dependent` fit says converged although it has missed a mode.

python -m benchmarks.missed_modes [NUMBER ...] [--seed 0] [--cache FOLDER]

Each of 200 windows of real series is fitted, and set against a long run (`long_run.py`). Where a
mean differs by more than 0.3 posterior sd, either may have missed a mode. A further run then weighs
the modes of both on a finer likelihood, and replaces the long one. The command exits with 1 unless
under 0.5% of the windows are converged and still that far off.

It takes about an hour of one core. Every run is cached, so it can be stopped and resumed, and after
a change to `core` only the default fits are run again.
"""

import argparse
import hashlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import core
from benchmarks.long_run import Summary, long_run, settle
from benchmarks.windows import Window, windows
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Fit, Method
from core.estimation.posterior.target import Target
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from tests.shared import SHARED

Json = dict[str, Any]

MODEL = {"family": "path_dependent"}
FAR_OFF = 0.3  # in posterior sds: six Monte Carlo errors of a fit with the least ESS allowed
MOST_WRONG = 0.005
# A long run stays valid while the figures of its prior and pre-sample values are within this share.
# Even in a mode 3 prior sds out, 2% of that sd changes the odds by under a fifth.
SAME_SETTING = 0.02


def default_fit(window: Window, seed: int, cache: Path) -> Json:
    """The summaries of a default fit by the present source of `core`."""
    sources = sorted(Path(core.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    path = cache / f"fits-{digest}-{seed}" / f"{window.name}.json"
    if not path.exists():
        began, result = time.process_time(), _fit(window, seed)
        summary = {"converged": result.converged, "parameters": result.estimate.parameters}
        _save(path, summary | {"seconds": time.process_time() - began, **result.estimate.details})
    return json.loads(path.read_text())


def reference(window: Window, cache: Path) -> Json:
    """The long run under the present default prior."""
    target, path = _target(window), cache / "long" / f"{window.name}.json"
    setting = _figures([target.space.prior, target.family.model.presample_variance])
    if path.exists():
        run = json.loads(path.read_text())
        earlier = run["setting"]
        if len(earlier) == len(setting) and np.allclose(earlier, setting, SAME_SETTING, 0):
            return run
    with np.errstate(all="ignore"):
        run = _as_json(long_run(target, np.random.default_rng(1))) | {"setting": setting}
    _save(path, run)
    return run


def settled_reference(window: Window, seed: int, cache: Path) -> Json:
    """The long run, with the modes of the fit of this seed weighed in. It replaces the first."""
    target, run = _target(window), reference(window, cache)
    if seed in run.get("settled_with", []):
        return run
    draws = _fit(window, seed).estimate.draws
    assert draws is not None
    samples = np.array(run["z"]), target.space.encode(target.layout.assemble(np.concatenate(draws)))
    with np.errstate(all="ignore"):
        run |= _as_json(settle(target, samples, np.random.default_rng(2)))
    run["settled_with"] = [*run.get("settled_with", []), seed]
    _save(cache / "long" / f"{window.name}.json", run)
    return run


def worst_gap(fitted: Json, run: Json) -> float:
    """The largest difference of a posterior mean, in the long run's sds."""
    means = np.array([summary["estimate"] for summary in fitted["parameters"].values()])
    return float((np.abs(means - run["mean"]) / run["sd"]).max())


def _fit(window: Window, seed: int) -> Fit:
    data = Data(window.returns)
    return fit(build(MODEL, data), data, {}, Method(), seed, Control())


def _target(window: Window) -> Target:
    data = Data(window.returns)
    family = build(MODEL, data)
    return Target(family, data, resolve_prior(family.layout, data, {}), Control())


def _as_json(summary: Summary) -> Json:
    return {name: values.tolist() for name, values in summary._asdict().items()}


def _figures(value: Any) -> list[float]:
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list):
        return [figure for part in value for figure in _figures(part)]
    return [] if isinstance(value, str) else [value]


def _save(path: Path, content: Json) -> None:
    """Whole or not at all, since the command may be stopped at any time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".part").write_text(json.dumps(content))
    path.with_suffix(".part").replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how often a fit misses a mode.")
    parser.add_argument("numbers", nargs="*", type=int, metavar="NUMBER", help="windows, from 0")
    parser.add_argument("--seed", type=int, default=0, help="of the default fits")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache/regimevol-missed-modes")
    parser.add_argument("--panels", type=Path, default=SHARED / "data/panels")
    arguments = parser.parse_args()
    if not arguments.panels.exists():
        parser.error(f"{arguments.panels} is absent. The panels may not be redistributed.")
    every, rows = windows(arguments.panels), []
    for number in arguments.numbers or range(len(every)):
        window = every[number]
        fitted = default_fit(window, arguments.seed, arguments.cache)
        gap = worst_gap(fitted, reference(window, arguments.cache))
        if gap > FAR_OFF:
            gap = worst_gap(fitted, settled_reference(window, arguments.seed, arguments.cache))
        rows.append((fitted["converged"], gap, fitted["seconds"]))
        verdict = "converged" if fitted["converged"] else "flagged"
        print(f"{number:3} {window.name:22} {verdict:9} {gap:.2f} sd", flush=True)
    converged, gaps, seconds = map(np.array, zip(*rows, strict=True))
    wrong = converged & (gaps > FAR_OFF)
    print(f"Converged and over {FAR_OFF} sd off: {wrong.sum()} of {len(rows)}.")
    print(
        f"Flagged: {(~converged).sum()}, of which {(~converged & (gaps <= FAR_OFF)).sum()} sound."
    )
    print(f"Worst gap of a fit: median {np.median(gaps):.2f} sd, largest {gaps.max():.2f} sd.")
    print(f"CPU seconds of a fit: median {np.median(seconds):.1f}, mean {seconds.mean():.1f}.")
    sys.exit(0 if wrong.mean() < MOST_WRONG else 1)


if __name__ == "__main__":
    main()
