"""The small inputs of the examples in /docs."""

import csv
from importlib.resources import files

_DAYS = 300


def _recent_sp500() -> dict[str, list[float] | list[str]]:
    with (files("service") / "data" / "sp500.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[-_DAYS:]
    return {
        "returns": [round(float(row["return"]), 3) for row in rows],
        "dates": [row["date"] for row in rows],
    }


DATED = _recent_sp500()
RETURNS = {"returns": DATED["returns"]}

# The data-generating process of Bauwens, Preminger and Rombouts.
BAUWENS = {
    "model": {"family": "path_dependent"},
    "parameters": {
        "mu[1]": 0.06,
        "mu[2]": -0.09,
        "omega[1]": 0.3,
        "omega[2]": 2.0,
        "alpha1[1]": 0.35,
        "alpha1[2]": 0.1,
        "beta1[1]": 0.2,
        "beta1[2]": 0.6,
        "p[1,1]": 0.98,
        "p[2,2]": 0.96,
    },
}
