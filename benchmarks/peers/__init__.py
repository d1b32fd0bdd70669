"""R packages that the benchmarks run beside, where they are installed.

Each call is one R process on one thread. Its seconds are the CPU time of the estimator alone,
warm-up included: R's start, the loading of packages and the files are left out.
"""

import csv
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from core.arrays import Floats

_HERE = Path(__file__).parent
_MSGARCH_NAMES = {"omega": "alpha0", "gamma1": "alpha2", "beta1": "beta", "p": "P"}
# The prior of `svlsample`, as a request gives it. Its chi-squared on sigma² is a half normal.
SVLSAMPLE_PRIOR = {
    "omega": {"type": "normal", "mean": 0.0, "sd": 2.0, "of": "level"},
    "rho": {"type": "uniform", "lower": -1.0, "upper": 1.0},
    "sigma": {"type": "normal", "mean": 0.0, "sd": 1.0, "lower": 0.0},
    "leverage": {"type": "uniform", "lower": -1.0, "upper": 1.0},
}


@dataclass(frozen=True)
class Run:
    """`values` has our parameter names: a chain's draws, or one ML estimate, for each."""

    values: dict[str, Floats]
    seconds: float
    log_likelihood: float | None = None  # for ML, by the peer's own rule for the first day


@cache
def version(package: str) -> str | None:
    """None where R or the package is not installed."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
    asked = subprocess.run(command, capture_output=True, text=True, check=False)
    return asked.stdout if asked.returncode == 0 else None


def available(package: str) -> bool:
    """Whether the peer can run. If it cannot, this says that it is skipped."""
    if version(package) is None:
        print(f"Skipped: the R package {package} is not installed.")
    return version(package) is not None


def svsample(returns: Floats, seed: int, draws: int = 10_000, warmup: int = 1000) -> Run:
    """stochvol's default sampler and priors, with a constant mean. It keeps only the last h."""
    return _run("stochvol.R", returns, seed, draws, warmup, "svsample")


def svlsample(returns: Floats, seed: int, draws: int, warmup: int) -> Run:
    """stochvol's exact sampler with leverage and no mean, under `SVLSAMPLE_PRIOR`."""
    return _run("stochvol.R", returns, seed, draws, warmup, "svlsample")


def fit_mcmc(
    returns: Floats,
    variance: str,
    law: str,
    seed: int,
    start: Mapping[str, float] | None = None,
    normals: Mapping[str, tuple[float, float]] | None = None,
) -> Run:
    """MSGARCH's FitMCMC for two regimes and no mean, unthinned.

    `variance` is garch or gjr, and `law` is normal or student. With a `start` may come normal
    priors, each a mean and an sd.
    """
    given: list[object] = []
    for name, value in (start or {}).items():
        term, *regimes = re.findall(r"\w+", name)
        given += ["_".join([_MSGARCH_NAMES.get(term, term), *regimes]), value]
        given += (normals or {}).get(name, (np.nan, np.nan))
    return _run("msgarch.R", returns, seed, variance, law, "mcmc", 10_000, 5000, *given)


def fit_ml(returns: Floats, variance: str, law: str) -> Run:
    """MSGARCH's FitML, with its standard errors, for the models of `fit_mcmc`."""
    return _run("msgarch.R", returns, 1, variance, law, "ml")


def _run(script: str, returns: Floats, *arguments: object) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        source, answer = Path(folder, "returns.txt"), Path(folder, "answer.csv")
        np.savetxt(source, returns)
        command = ["Rscript", *map(str, (_HERE / script, source, answer, *arguments))]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        ran = subprocess.run(command, capture_output=True, text=True, env=one_thread, check=False)
        if ran.returncode:
            raise RuntimeError(f"{script} failed:\n{ran.stderr}")
        with answer.open() as file:
            names, *rows = csv.reader(file)
    values = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    seconds, height = values.pop("seconds")[0], values.pop("log_likelihood", None)
    return Run(values, float(seconds), None if height is None else float(height[0]))
