"""Das and Yoo (2004): the simulation of Table 1."""

from collections.abc import Iterator

import numpy as np

from benchmarks.replication.study import MIXING, Json, Study, Table, mixing, with_sd
from core.arrays import Floats

MODEL = {"family": "path_dependent", "shared": ["mu", "alpha1", "beta1"]}
TRUTH = {
    **{"mu": 0, "omega[1]": 0.01, "omega[2]": 0.06, "alpha1": 0.2, "beta1": 0.5},
    **{"p[1,1]": 0.98, "p[2,2]": 0.95},
}
# The paper names normal and beta priors without their numbers. p keeps its default here.
PRIOR = {
    name: {"type": "normal", "mean": 0, "sd": 1} for name in ("mu", "omega", "alpha1", "beta1")
}
METROPOLIS = {"sampler": "metropolis_gibbs", "draws": 5000, "warmup": 1000}  # their run, four times
# Our name, the true value, and the paper's posterior, autocorrelation and acceptance rate.
TABLE_1 = {
    "γ": ("mu", 0, "-0.002 (0.010)", "0.86, 0.17"),
    "μ0": ("omega[1]", 0.01, "0.009 (0.002)", "0.96, 0.13"),
    "μ1": ("omega[2]", 0.05, "0.150 (0.099)", "0.88, 0.14"),
    "α": ("alpha1", 0.2, "0.195 (0.060)", "0.93, 0.13"),
    "β": ("beta1", 0.5, "0.553 (0.079)", "0.98, 0.19"),
    "p00": ("p[1,1]", 0.98, "0.990 (0.006)", "0.38"),
    "p11": ("p[2,2]", 0.95, "0.881 (0.077)", "0.32"),
}


def tables(study: Study) -> Iterator[Table]:
    returns = study.simulate(MODEL, TRUTH, length=500)["return"]
    fits = [study.fit(returns, MODEL, PRIOR, **method) for method in (METROPOLIS, {})]
    draws = [_in_their_terms(study, fit) for fit in fits]
    details = fits[0]["diagnostics"]["estimator"]
    rows = []
    for symbol, (name, true, paper, moves) in TABLE_1.items():
        chains = draws[0][name].reshape(details["chains"], -1)
        correlation = np.corrcoef(chains[:, 1:].ravel(), chains[:, :-1].ravel())[0, 1]
        ours = f"{correlation:.2f}, {details['acceptance'][name]:.2f}"
        posteriors = (with_sd(table[name].mean(), table[name].std()) for table in draws)
        rows.append([symbol, true, paper, *posteriors, moves, ours])
    rows.append([MIXING, "", "", *map(mixing, fits), "", ""])
    header = ["", "true", "paper", "`metropolis_gibbs`", "`auto`"]
    yield Table("das-yoo-1", [*header, "paper: autocorrelation, acceptance", "ours"], rows)


def _in_their_terms(study: Study, fit: Json) -> dict[str, Floats]:
    draws = study.table(fit, "draws")
    return draws | {"omega[2]": draws["omega[2]"] - draws["omega[1]"]}
