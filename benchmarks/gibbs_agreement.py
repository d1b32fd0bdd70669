"""The three samplers against each other and against reference posteriors, through the API.

python -m benchmarks.gibbs_agreement [CASE ...] [--url URL]

Exits with 1 if a posterior mean is more than four Monte Carlo errors from its reference.
"""

import argparse
import json
import math
import sys

import numpy as np

from benchmarks.replication.bauwens import GRIDDY, MODEL, SIMULATION_PRIOR
from benchmarks.replication.study import BUNDLED, Json, Study, Table, column, mixing
from regimevol_client import Client
from tests.shared import SHARED

CASES = ["bpr_simulated", "higher_order"]
METROPOLIS = {"sampler": "metropolis_gibbs", "draws": 11_500, "warmup": 1000}
# Here `auto` has more than one lag to integrate out, and no reference but the other samplers.
HIGHER_ORDER = {
    "family": "path_dependent",
    "mean": {"ar": 1, "ma": 1},
    "variance": {"arch": 2, "garch": 2},
    "distribution": "student",
    "shared": ["nu"],
}
HIGHER_ORDER_TRUTH = {
    **{"mu[1]": 0.2, "phi1[1]": 0.3, "psi1[1]": 0.6, "omega[1]": 0.1, "p[1,1]": 0.95},
    **{"mu[2]": -0.5, "phi1[2]": 0.2, "psi1[2]": -0.6, "omega[2]": 1.5, "p[2,2]": 0.9},
    **{"alpha1": 0.08, "alpha2": 0.08, "beta1[1]": 0.3, "beta1[2]": 0.4, "beta2": 0.25, "nu": 8},
}
HEADER = ["case", "sampler", "least ESS, largest R-hat", "worst mean, in sds", "in MC errors"]
HEADER += ["sd ratios", "mean gap in smoothed[2]", "gap in log evidence"]
_REFERENCE_ESS = 1451  # of its importance sampling


def compare(study: Study, fit: Json, reference: Json) -> tuple[list[str], bool]:
    gaps, errors, ratios = [], [], []
    for name, expected in reference["posterior"].items():
        found = fit["parameters"][name]
        gap = abs(found["estimate"] - expected["mean"])
        error = expected.get("mcse") or expected["sd"] / math.sqrt(_REFERENCE_ESS)
        gaps.append(gap / expected["sd"])
        errors.append(gap / math.hypot(found["mcse"], error))
        ratios.append(found["sd"] / expected["sd"])
    smoothed = np.abs(study.table(fit, "series")["smoothed[2]"] - reference["smoothed[2]"]).mean()
    evidence = fit["criteria"]["log_evidence"]
    cells = [f"`{fit['method']['sampler']}`", mixing(fit), f"{max(gaps):.2f}", f"{max(errors):.1f}"]
    cells += [f"{min(ratios):.2f} to {max(ratios):.2f}", f"{smoothed:.3f}"]
    cells.append("–" if evidence is None else f"{evidence - reference['log_evidence']:+.2f}")
    return cells, max(errors) < 4


def fits_and_reference(study: Study, case: str) -> tuple[list[Json], Json | None]:
    if case == "bpr_simulated":
        if not (path := SHARED / "reference" / f"{case}.json").exists():
            print(f"{case} is skipped: its reference posterior is absent.", file=sys.stderr)
            return [], None
        returns, methods = column(BUNDLED / f"{case}.csv"), (GRIDDY, METROPOLIS, {})
        fits = [study.fit(returns, MODEL, SIMULATION_PRIOR, **method) for method in methods]
        return fits, json.loads(path.read_text())
    returns = study.simulate(HIGHER_ORDER, HIGHER_ORDER_TRUTH, length=600)["return"]
    single = study.fit(returns, HIGHER_ORDER, **METROPOLIS)
    reference = {
        "posterior": {
            name: s | {"mean": s["estimate"]} for name, s in single["parameters"].items()
        },
        "smoothed[2]": study.table(single, "series")["smoothed[2]"],
        "log_evidence": single["criteria"]["log_evidence"] or math.nan,
    }
    return [single, study.fit(returns, HIGHER_ORDER, min_ess=2000)], reference


def main() -> None:
    parser = argparse.ArgumentParser(description="Check the samplers against each other.")
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    parser.add_argument("--url", help="a running service, which keeps the jobs for the next run")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()}; choose among {', '.join(CASES)}")
    rows, agreed = [], True
    with Client(arguments.url) if arguments.url else Client.local() as client:
        for case in arguments.cases:
            fits, reference = fits_and_reference(Study(client), case)
            for fit in fits:
                cells, close = compare(Study(client), fit, reference)
                rows.append([f"`{case}`", *cells])
                agreed &= close
    print(Table("agreement", HEADER, rows).markdown())
    sys.exit(0 if agreed else 1)


if __name__ == "__main__":
    main()
