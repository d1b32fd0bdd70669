"""Figures of the R package MSGARCH for the bundled S&P 500, and its cases as our requests."""

import json
from pathlib import Path

from tests import sp500

CASES = json.loads((Path(__file__).parent / "reference/msgarch.json").read_text())["cases"]
IDS = [f"{case['K']} {case['model']} {case['distribution']}" for case in CASES]
RETURNS = sp500.RETURNS[-2500:]

_RECURSIONS = {"sGARCH": "garch", "gjrGARCH": "gjr", "eGARCH": "egarch", "tGARCH": "tgarch"}
_DISTRIBUTIONS = {"norm": "normal", "std": "student", "ged": "ged", "sstd": "skew_student"}
_NAMES = {"alpha0": "omega", "alpha1": "alpha1", "alpha2": "gamma1", "beta": "beta1"}


def request_of(case):
    parameters = {}
    for name, value in case["par"].items():
        term, *regimes = name.split("_")
        parameters[f"{_NAMES.get(term, term.lower())}[{','.join(regimes)}]"] = value
    model = {
        "family": "haas",
        "regimes": case["K"],
        "mean": {"constant": False},
        "variance": {"type": _RECURSIONS[case["model"]]},
        "distribution": _DISTRIBUTIONS[case["distribution"]],
    }
    return {"model": model, "parameters": parameters, "data": {"returns": RETURNS.tolist()}}
