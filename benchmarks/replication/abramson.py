"""Abramson and Cohen (2007): the regions of Figure 1, and the variances of both theorems."""

from collections.abc import Iterator

import numpy as np

from benchmarks.replication.study import Study, Table, with_sd

BETAS = {"x": "beta1[1]", "y": "beta1[2]"}
FIGURES = {
    "1a": {"p[1,1]": 0.6, "p[2,2]": 0.7, "alpha1[1]": 0.4, "alpha1[2]": 0.5},
    "1b": {"p[1,1]": 0.2, "p[2,2]": 0.3, "alpha1[1]": 0.8, "alpha1[2]": 0.2},
}
# The paper prints no variance, so these points are ours. Their fourth moments are finite, without
# which a simulated variance has no standard error.
FIRST_ORDER = {
    **{"p[1,1]": 0.6, "p[2,2]": 0.7, "omega[1]": 0.2, "omega[2]": 1.0},
    **{"alpha1[1]": 0.05, "alpha1[2]": 0.2, "beta1[1]": 0.8, "beta1[2]": 0.3},
}
SECOND_ORDER = FIRST_ORDER | {"alpha2[1]": 0.02, "alpha2[2]": 0.05, "beta2[1]": 0, "beta2[2]": 0.2}


def tables(study: Study) -> Iterator[Table]:
    yield regions(study)
    yield variances(study)


def regions(study: Study) -> Table:
    rows = []
    for figure, values in FIGURES.items():
        first, second = (
            study.stationarity({"family": family}, values | {"omega": 1, "beta1": 0}, region=BETAS)[
                "boundary"
            ]
            for family in ("klaassen", "haas")
        )
        x = np.linspace(0, min(first["x"][-1], second["x"][-1]), 2001)
        gap = np.interp(x, second["x"], second["y"]) - np.interp(x, first["x"], first["y"])
        wider = (
            f"{x[gap > 0].min():.2f} to {x[gap > 0].max():.2f}" if (gap > 0).any() else "nowhere"
        )
        wider += f", by up to {gap.max():.3f}"
        ends = [f"{curve['x'][-1]:.3f}, {curve['y'][0]:.3f}" for curve in (first, second)]
        rows.append([figure, *ends, wider, {"1a": "nowhere", "1b": "0.2 to 0.55"}[figure]])
    header = ["figure", "MSG-I: largest β1, β2", "MSG-II: largest β1, β2"]
    return Table("abramson-regions", [*header, "β1 where MSG-II is wider", "paper"], rows)


def variances(study: Study) -> Table:
    rows = []
    for order, parameters in ((1, FIRST_ORDER), (2, SECOND_ORDER)):
        for family in ("klaassen", "path_dependent", "haas", "gray"):
            variance = {"arch": order, "garch": order}
            model = {"family": family, "mean": {"constant": False}, "variance": variance}
            theory = study.stationarity(model, parameters)
            returns = study.simulate(model, parameters, length=2500, paths=200)["return"]
            by_path = np.square(returns).reshape(200, -1).mean(axis=1)
            simulated = with_sd(by_path.mean(), by_path.std(ddof=1) / np.sqrt(200))
            figures = f"{theory['spectral_radius']:.3f}", f"{theory['variance']:.3f}"
            exact = str(theory["exact"]).lower()
            rows.append([f"`{family}`", f"({order}, {order})", *figures, exact, simulated])
    header = ["family", "order", "ρ(Ψ)", "variance", "`exact`", "simulated (standard error)"]
    return Table("abramson-variances", header, rows)
