"""Henneke, Rachev, Fabozzi and Nikolov (2011): the yen, and three regimes in weekly returns.

Their t has variance nu / (nu - 2), so their omega and alpha are ours times (nu - 2) / nu. The
tables are in their units.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.api import OLS
from statsmodels.tsa.tsatools import lagmat

from benchmarks.replication.study import (
    MIXING,
    WEEKLY_STOCKS,
    Json,
    Study,
    Table,
    flat_rows,
    mixing,
    number,
    point,
    uniform,
    with_sd,
)
from core.arrays import Floats

NU = {"type": "discrete_uniform", "lower": 3, "upper": 40}
HALF = {"type": "normal", "mean": 0.5, "sd": 0.5}  # their footnote 4
YEN = {"mean": {"constant": False}, "distribution": "student", "shared": ["nu"]}
YEN_PRIOR = {"omega": HALF, "alpha1": HALF, "beta1": HALF, "nu": NU, "p": flat_rows(2)}
LASTING = {"p[1,1]": uniform(0.9, 1), "p[2,2]": uniform(0.9, 1)}  # the mode that they report
# Their posterior mean and sd, and their EM estimate of Haas's model.
TABLE_3 = {
    "omega[1]": (0.0049, 0.0011, 0.0031),
    "alpha1[1]": (0.0120, 0.0041, 0.0151),
    "beta1[1]": (0.9618, 0.0086, 0.9625),
    "omega[2]": (0.2706, 0.1490, 0.0101),
    "alpha1[2]": (0.1542, 0.0591, 0.0651),
    "beta1[2]": (0.4818, 0.1561, 0.9565),
    "nu": (6.0248, 0.6087, 6.670),
    "p[1,1]": (0.9960, 0.0013, 0.9739),
    "p[2,2]": (0.9690, 0.1320, 0.6649),
}
# Path dependent and Haas, on the yen and then on the NYSE.
TABLE_4 = {
    "mean": (-0.0065, -0.0168, -0.0616, -0.0525),
    "sd": (1.0133, 0.9587, 1.1404, 0.9559),
    "skewness": (-0.1522, -0.100, -0.0894, -0.0976),
    "kurtosis": (3.0156, 2.5679, 2.7141, 2.8184),
    "ARCH-LM(1)": (0.8610, 3.7101, 0.8392, 0.6095),
    "ARCH-LM(5)": (5.2790, 10.387, 3.3811, 2.0758),
    "ARCH-LM(10)": (7.0465, 12.486, 13.569, 10.641),
    "Jarque-Bera": (12.912, 32.909, 5.924, 7.193),
}

WEEKS = 1327  # those that ended from 1962-07-31 to 1987-12-29
WEEKLY = {
    "regimes": 3,
    "mean": {"ar": 1, "ma": 1},
    "distribution": "student",
    "shared": ["mu", "phi1", "psi1", "nu"],
}
# Tables 1 and 2: Hamilton and Susmel's model, the path-dependent one, and Haas's by EM. Their g
# has no scale of its own, so it is divided by their g1 here, and their w multiplied by it.
TABLES_1_AND_2 = {
    "mu": ("0.331 (0.085)", "0.317 (0.079)", 0.289),
    "phi1": ("0.34 (0.14)", "0.36 (0.13)", 0.441),
    "psi1": ("-0.09 (0.15)", "-0.12 (0.14)", -0.206),
    "omega[1]": (2.1884 * 0.1477, "0.330 (0.069)", 0.262),
    "alpha1[1]": ("0.179 (0.035)", "0.35 (0.14)", 0.351),
    "beta1[1]": ("0.412 (0.099)", "0.18 (0.12)", 0.269),
    "omega[2]": (None, "1.14 (0.39)", 1.124),
    "alpha1[2]": (None, "0.11 (0.13)", 0.098),
    "beta1[2]": (None, "0.38 (0.18)", 0.375),
    "omega[3]": (None, "3.9 (1.2)", 3.861),
    "alpha1[3]": (None, "0.180 (0.052)", 0.156),
    "beta1[3]": (None, "0.27 (0.15)", 0.256),
    "g[2]": (0.5672 / 0.1477, None, None),
    "g[3]": (1.1706 / 0.1477, None, None),
    "nu": ("6.4 (1.1)", "7.5 (1.6)", 6.73),
    "p[1,1]": ("0.985 (0.011)", "0.987 (0.010)", 0.993),
    "p[2,2]": ("0.986 (0.009)", "0.982 (0.011)", 0.982),
    "p[3,3]": ("0.971 (0.021)", "0.965 (0.018)", 0.971),
}


def yen(study: Study) -> Iterator[Table]:
    if not study.usdjpy:
        print("Henneke's Tables 3 and 4 are skipped: give --usdjpy FILE.", file=sys.stderr)
        return
    series = study.read(study.usdjpy)
    returns = series["return"][(series["date"] >= "1990-01-03") & (series["date"] <= "2003-10-03")]

    own, haas = YEN | {"family": "path_dependent"}, YEN | {"family": "haas"}
    theirs = [_in_our_units({name: row[n] for name, row in TABLE_3.items()}) for n in (0, 2)]
    method = {"sampler": "metropolis_gibbs", "draws": 4000, "warmup": 500, "start": theirs[0]}
    fits = [
        study.fit(returns, own, YEN_PRIOR | LASTING, **method),
        study.fit(returns, own, YEN_PRIOR | LASTING),
        study.fit(returns, own, type="ml"),
        study.fit(returns, haas, type="em", start=theirs[1]),
        study.fit(returns, haas, type="em"),
    ]
    ours, rows = [_in_their_units(study, fit) for fit in fits], []
    for name, (mean, sd, of_haas) in TABLE_3.items():
        cells = [found[name] for found in ours]
        rows.append([f"`{name}`", with_sd(mean, sd), *cells[:3], of_haas, *cells[3:]])
    at_theirs = [study.filter(returns, *pair) for pair in zip((own, haas), theirs, strict=True)]
    ordered = (at_theirs[0], *fits[:3], at_theirs[1], *fits[3:])
    rows += [
        ["log likelihood", *(result["log_likelihood"] for result in ordered)],
        ["log evidence", "", *map(_evidence, fits[:2]), *[""] * 4],
        [MIXING, "", *map(mixing, fits[:2]), *[""] * 4],
    ]
    header = [
        "",
        "path dependent: paper",
        "`metropolis_gibbs`, lasting",
        "`auto`, lasting",
        "`ml`",
    ]
    yield Table("henneke-3", [*header, "Haas: paper", "`em` from there", "`em`"], rows)
    yield _diagnostics(study, "henneke-4-yen", fits[1::2], slice(0, 2))


def weekly(study: Study) -> Iterator[Table]:
    # The paper says value-weighted, but the mean in its Table 4 is that of the equal-weighted.
    if (returns := study.proxy(WEEKLY_STOCKS, column="EW", kind="returns")) is None:
        return
    returns = returns[-WEEKS:]
    fits = [
        study.fit(returns, WEEKLY | {"family": "swarch"}, {"nu": NU}),
        study.fit(returns, WEEKLY | {"family": "path_dependent"}, {"nu": NU}),
        study.fit(returns, WEEKLY | {"family": "haas"}, type="em"),
    ]
    ours = [_in_their_units(study, fit) for fit in fits]
    ours[0] |= {f"{name}[1]": ours[0][name] for name in ("omega", "alpha1", "beta1")}

    def row(name: str, papers: Any, cells: Any) -> list[Any]:
        return [name, *(cell for pair in zip(papers, cells, strict=True) for cell in pair)]

    rows = [
        row(f"`{name}`", papers, [found.get(name) for found in ours])
        for name, papers in TABLES_1_AND_2.items()
    ]
    rows += [
        row("log likelihood", [""] * 3, [fit["log_likelihood"] for fit in fits]),
        row("log evidence", [""] * 3, list(map(_evidence, fits))),
        row(MIXING, [""] * 3, [*map(mixing, fits[:2]), ""]),
    ]
    header = ["", "SWARCH: paper", "ours", "path dependent: paper", "ours", "Haas: paper", "ours"]
    yield Table("henneke-1-2", header, rows)
    yield _diagnostics(study, "henneke-4-weekly", fits[1:], slice(2, 4))


def _evidence(fit: Json) -> str:
    return with_sd(fit["criteria"]["log_evidence"], fit["criteria"]["log_evidence_se"])


def _scaled(name: str, nu: Any) -> Any:
    return (nu - 2) / nu if name.startswith(("omega", "alpha")) else 1.0


def _in_our_units(values: Json) -> Json:
    return {name: value / _scaled(name, values["nu"]) for name, value in values.items()}


def _in_their_units(study: Study, fit: Json) -> dict[str, str]:
    """Each draw is converted with its own nu."""
    if fit["method"]["type"] != "mcmc":
        values = point(fit)
        return {name: number(x * _scaled(name, values["nu"])) for name, x in values.items()}
    draws = study.table(fit, "draws")
    scaled = {name: draws[name] * _scaled(name, draws["nu"]) for name in fit["parameters"]}
    return {name: with_sd(x.mean(), x.std()) for name, x in scaled.items()}


def _diagnostics(study: Study, name: str, fits: list[Json], columns: slice) -> Table:
    ours = [_statistics(special.ndtri(study.table(fit, "series")["pit"])) for fit in fits]
    rows = [
        [statistic, papers[columns][0], own, papers[columns][1], haas]
        for (statistic, papers), own, haas in zip(TABLE_4.items(), *ours, strict=True)
    ]
    return Table(name, ["", "path dependent: paper", "ours", "Haas: paper", "ours"], rows)


def _statistics(u: Floats) -> list[float]:
    shape = u.mean(), u.std(), stats.skew(u), stats.kurtosis(u, fisher=False)
    tests = [_arch_lm(u * u, lags) for lags in (1, 5, 10)]
    return [float(x) for x in (*shape, *tests, stats.jarque_bera(u).statistic)]


def _arch_lm(squares: Floats, lags: int) -> float:
    """Engle's T R²."""
    before, now = lagmat(squares, lags, trim="both", original="sep")
    return len(now) * OLS(now, np.column_stack([np.ones(len(now)), before])).fit().rsquared
