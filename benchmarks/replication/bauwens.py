"""Bauwens, Preminger and Rombouts (2007): the simulation, and the S&P 500."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.replication.study import (
    BUNDLED,
    MIXING,
    Json,
    Study,
    Table,
    column,
    estimate,
    flat_rows,
    mixing,
    point,
    uniform,
)

MODEL = {"family": "path_dependent", "stationarity": "none"}
# The paper's 50,000 sweeps, spread over four chains.
GRIDDY = {"sampler": "griddy_gibbs", "draws": 11_500, "warmup": 1000}
# The true value, the prior's bounds, and the paper's posterior.
TABLE_2 = {
    "omega[1]": (0.30, (0.15, 0.45), "0.345 (0.051)"),
    "beta1[1]": (0.20, (0.05, 0.40), "0.192 (0.087)"),
    "alpha1[1]": (0.35, (0.10, 0.50), "0.264 (0.051)"),
    "omega[2]": (2.00, (0.50, 4.00), "2.136 (0.688)"),
    "beta1[2]": (0.60, (0.35, 0.85), "0.584 (0.106)"),
    "alpha1[2]": (0.10, (0.02, 0.35), "0.142 (0.049)"),
    "mu[1]": (0.06, (0.02, 0.15), "0.079 (0.016)"),
    "mu[2]": (-0.09, (-0.35, 0.18), "-0.076 (0.103)"),
    "p[1,1]": (0.98, None, "0.987 (0.004)"),
    "p[2,2]": (0.96, None, "0.958 (0.012)"),
}
TRUTH = {name: row[0] for name, row in TABLE_2.items()}
SIMULATION_PRIOR = {name: uniform(*row[1]) for name, row in TABLE_2.items() if row[1]}
SIMULATION_PRIOR["p"] = flat_rows(2)
# The paper's MS-ARCH and MS-GARCH posteriors.
TABLE_4 = {
    "omega[1]": ("0.419 (0.028)", "0.308 (0.025)"),
    "alpha1[1]": ("0.014 (0.012)", "–"),
    "omega[2]": ("1.988 (0.175)", "0.047 (0.024)"),
    "beta1[2]": ("–", "0.919 (0.024)"),
    "alpha1[2]": ("0.115 (0.042)", "0.054 (0.015)"),
    "mu[1]": ("0.046 (0.016)", "0.071 (0.019)"),
    "mu[2]": ("-0.040 (0.044)", "-0.012 (0.029)"),
    "p[1,1]": ("0.994 (0.003)", "0.978 (0.011)"),
    "p[2,2]": ("0.986 (0.006)", "0.985 (0.006)"),
}
# The paper shows these bounds only as the axes of its figures, so they are ours.
COMMON_PRIOR = {"mu": uniform(-0.3, 0.3), "omega[1]": uniform(0.15, 0.6), "p": flat_rows(2)}
ARCH_PRIOR = COMMON_PRIOR | {"omega[2]": uniform(1, 3.5), "alpha1": uniform(0, 0.4)}
GARCH_PRIOR = COMMON_PRIOR | {
    "omega[2]": uniform(0.001, 0.3),
    "alpha1[2]": uniform(0, 0.2),
    "beta1[2]": uniform(0.7, 0.99),
}
CUT = 0.014  # of omega[2], between the two modes of benchmarks/sp500_modes.py


def tables(study: Study) -> Iterator[Table]:
    yield moments(study)
    yield simulation(study)
    yield sp500(study)


def moments(study: Study) -> Table:
    paths = study.simulate(MODEL, TRUTH, length=50_000, paths=20)["return"].reshape(20, -1)
    theory = study.stationarity(MODEL, TRUTH)
    kurtosis = theory["moments"][0]["value"] / theory["variance"] ** 2
    rows = [
        [name, paper, exact, f"{values.min():.3f} to {values.max():.3f}"]
        for name, paper, exact, values in (
            ("mean", "-0.001", None, paths.mean(axis=1)),
            ("sd", "1.623", f"{theory['variance'] ** 0.5:.3f}", paths.std(axis=1)),
            ("skewness", "-0.156", None, stats.skew(paths, axis=1)),
            ("kurtosis", "6.57", kurtosis, stats.kurtosis(paths, axis=1, fisher=False)),
        )
    ]
    return Table("bauwens-1", ["", "paper", "theory, of e", "20 simulations"], rows)


def simulation(study: Study) -> Table:
    returns, regimes = (column(BUNDLED / "bpr_simulated.csv", x) for x in ("return", "regime"))
    fits = [study.fit(returns, MODEL, SIMULATION_PRIOR, **method) for method in (GRIDDY, {})]

    def classified(result: Json) -> str:
        turbulent = study.table(result, "series")["smoothed[2]"] > 0.5
        return f"{np.mean(turbulent == (regimes == 2)):.1%}"

    rows = [
        [f"`{name}`", true, paper, *(estimate(fit, name) for fit in fits)]
        for name, (true, _, paper) in TABLE_2.items()
    ]
    known = classified(study.filter(returns, MODEL, TRUTH))
    rows.append(["days classified", known, "96%", *map(classified, fits)])
    rows.append([MIXING, "", "", *map(mixing, fits)])
    return Table("bauwens-2", ["", "true", "paper", "`griddy_gibbs`", "`auto`"], rows)


def sp500(study: Study) -> Table:
    returns = column(BUNDLED / "sp500_bpr.csv")
    restricted = MODEL | {"fixed": {"alpha1[1]": 0, "beta1[1]": 0}}
    arch = study.fit(returns, MODEL | {"variance": {"garch": 0}}, ARCH_PRIOR)
    garch = [study.fit(returns, restricted, GARCH_PRIOR, **method) for method in (GRIDDY, {})]
    one_mode = GARCH_PRIOR | {"omega[2]": uniform(CUT, 0.3)}
    garch.insert(1, study.fit(returns, restricted, one_mode))
    single = point(study.fit(returns, MODEL | {"regimes": 1}, type="ml"))

    def row(name: str, papers: tuple[str, str], cell: Callable[[Json], str]) -> list[str]:
        return [name, papers[0], cell(arch), papers[1], *map(cell, garch)]

    def calm_share(fit: Json) -> str:
        return f"{fit['stationarity']['regime_probabilities'][0]:.2f}"

    def second_mode(fit: Json) -> str:
        return f"{np.mean(study.table(fit, 'draws')['omega[2]'] < CUT):.1%}"

    rows = [row(f"`{name}`", both, partial(estimate, name=name)) for name, both in TABLE_4.items()]
    persistence = f"{single['alpha1[1]'] + single['beta1[1]']:.3f} (ML)"
    rows += [
        row("π of regime 1", ("", "0.59"), calm_share),
        row(f"draws of `omega[2]` below {CUT}", ("", ""), second_mode),
        row("log evidence", ("", ""), lambda fit: f"{fit['criteria']['log_evidence']:.1f}"),
        row(MIXING, ("", ""), mixing),
        ["α + β with one regime", "", "", "0.990", "", "", persistence],
    ]
    header = ["", "MS-ARCH: paper", "`auto`", "MS-GARCH: paper", "`griddy_gibbs`"]
    return Table("bauwens-4", [*header, "`auto`, their mode", "`auto`"], rows)
