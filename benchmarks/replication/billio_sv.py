"""Billio and Cavicchioli (2013), Tables 1 and 3: MS-SV by four Kim filters, and exactly."""

from collections.abc import Iterator

import numpy as np

from benchmarks.replication.study import Json, Study, Table, estimate, point, uniform

LIKELIHOODS = ("kim1", "kim2", "kim3", "kim4", "exact")
SAMPLES = 10

# The paper numbers its regimes from the most turbulent and writes p by columns.
TRUTH = {
    **{"omega[1]": -1.0, "omega[2]": -2.0, "omega[3]": -5.0, "rho": 0.5, "sigma": 0.2**0.5},
    **{"p[1,1]": 0.9, "p[1,2]": 0.0, "p[2,1]": 0.0, "p[2,2]": 0.95, "p[3,1]": 0.05, "p[3,3]": 0.9},
}
SIMULATED = {"family": "sv", "regimes": 3, "mean": {"constant": False}, "shared": ["rho", "sigma"]}
# Results put the calmest regime first, so these are the paper's 1, 2 and 3.
NAMES_1 = ["omega[3]", "omega[2]", "omega[1]", "rho", "sigma", "p[3,3]", "p[2,2]", "p[1,1]"]
TRUE_1 = [-1.0, -2.0, -5.0, 0.5, 0.2**0.5, 0.9, 0.95, 0.9]
TABLE_1 = {
    "paper, 1": [-0.8836, -2.0194, -4.9357, 0.4838, 0.2083**0.5, 0.9489, 0.9535, 0.8962],
    "paper, 2": [-0.8299, -2.096, -5.0332, 0.4858, 0.2486**0.5, 0.9263, 0.9197, 0.8862],
    "paper, 3 and 4": [-0.8659, -2.0545, -4.9824, 0.5016, 0.2279**0.5, 0.9529, 0.9334, 0.8969],
    "So, Lam and Li": [-0.916, -2.071, -5.005, 0.513, 0.314**0.5, 0.877, 0.941, 0.881],
}

EMPIRICAL = {"family": "sv", "mean": {"constant": False}, "shared": ["sigma"]}
NAMES_3 = ["p[1,1]", "p[2,2]", "rho[1]", "rho[2]", "sigma", "omega[1]", "omega[2]"]
# ML reads a prior as bounds. These keep it to the paper's kind of regime, which lasts.
LASTING = {"p[1,1]": uniform(0.75, 1), "p[2,2]": uniform(0.75, 1)}
TABLE_3 = {
    "paper, 1": [0.8935, 0.9542, 0.5492, 0.9256, 0.2863, 0.2460, 0.4165],
    "paper, 2": [0.8677, 0.8676, 0.5388, 0.9852, 0.3478, 0.2952, 0.4905],
    "paper, 3 and 4": [0.8668, 0.8435, 0.6063, 0.9730, 0.2706, 0.3143, 0.5707],
}


def simulation(study: Study) -> Iterator[Table]:
    """One sample of 400 days says little, so each cell is a median and a median absolute error."""
    paths = study.simulate(SIMULATED, TRUTH, length=400, paths=SAMPLES)["return"]
    rows = [["true", *TRUE_1, ""], *([label, *row, ""] for label, row in TABLE_1.items())]
    runs = [(f"`{name}`", name, {"type": "ml", "start": TRUTH}) for name in LIKELIHOODS]
    runs += [("`kim1`, no start", "kim1", {"type": "ml"}), ("`exact`, MCMC, no start", "exact", {})]
    for label, likelihood, method in runs:
        model = SIMULATED | {"likelihood": likelihood}
        fits = [study.fit(y, model, **method) for y in paths.reshape(SAMPLES, -1)]
        values = np.array([[point(fit)[name] for name in NAMES_1] for fit in fits])
        medians, errors = np.median(values, axis=0), np.median(np.abs(values - TRUE_1), axis=0)
        cells = [
            f"{median:.2f} ({error:.2f})" for median, error in zip(medians, errors, strict=True)
        ]
        rows.append([label, *cells, sum(fit["converged"] for fit in fits)])
    yield Table("billio-1", ["", *(f"`{name}`" for name in NAMES_1), "converged"], rows)


def rates(study: Study) -> Iterator[Table]:
    if (returns := study.bill_rate_changes()) is None:
        return

    def row(label: str, fit: Json) -> list[str]:
        exact = study.filter(returns, EMPIRICAL, point(fit))
        heights = (f"{result['log_likelihood']:.2f}" for result in (fit, exact))
        return [label, *(estimate(fit, name) for name in NAMES_3), *heights]

    rows = [[label, *values, "", ""] for label, values in TABLE_3.items()]
    for name in LIKELIHOODS:
        fit = study.fit(returns, EMPIRICAL | {"likelihood": name}, LASTING, type="ml")
        rows.append(row(f"`{name}`", fit))
    rows.append(row("`exact`, MCMC", study.fit(returns, EMPIRICAL)))
    header = ["", *(f"`{name}`" for name in NAMES_3), "own log likelihood", "exact, there"]
    yield Table("billio-3", header, rows)
