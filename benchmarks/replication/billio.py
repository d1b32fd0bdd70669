"""Billio and Cavicchioli (2013), Table 2: one MS-GARCH by each approximate likelihood."""

from collections.abc import Iterator

from benchmarks.replication.study import Study, Table, estimate, point, uniform

MODEL = {"family": "path_dependent", "mean": {"constant": False}}
LIKELIHOODS = ("kim", "gray", "dueker", "simplified_klaassen", "klaassen", "exact")
NAMES = [
    *("p[1,1]", "p[2,2]", "beta1[1]", "beta1[2]"),
    *("alpha1[1]", "alpha1[2]", "omega[1]", "omega[2]"),
]
# ML reads a prior as bounds. Without LASTING it prefers a regime of single wild days to the
# paper's kind of regime.
WIDE = {"alpha1": uniform(0, 3), "beta1": uniform(0, 3)}
LASTING = WIDE | {"p[1,1]": uniform(0.75, 1), "p[2,2]": uniform(0.75, 1)}
TABLE_2 = [
    ["0.847", "0.998", "0.411", "0.009", "0.018", "0.497", "0.023", "0.068"],
    ["0.802", "0.916", "0.391", "0.006", "0.020", "0.480", "0.045", "0.071"],
    ["0.847", "0.998", "0.411", "0.009", "0.018", "0.497", "0.023", "0.068"],
    ["0.812", "0.916", "0.397", "0.006", "0.021", "0.483", "0.039", "0.069"],
]


def tables(study: Study) -> Iterator[Table]:
    if (returns := study.bill_rate_changes()) is None:
        return
    rows = [[f"paper, {n}", *row, "", ""] for n, row in enumerate(TABLE_2, start=1)]
    runs = [(f"`{likelihood}`", likelihood, LASTING) for likelihood in LIKELIHOODS]
    for label, likelihood, bounds in [*runs, ("`exact`, any `p`", "exact", WIDE)]:
        fit = study.fit(returns, MODEL | {"likelihood": likelihood}, bounds, type="ml")
        exact = study.filter(returns, MODEL, point(fit))
        maxima = (f"{result['log_likelihood']:.2f}" for result in (fit, exact))
        rows.append([label, *(estimate(fit, name) for name in NAMES), *maxima])
    header = ["", *(f"`{name}`" for name in NAMES), "own log likelihood", "exact, there"]
    yield Table("billio-2", header, rows)
