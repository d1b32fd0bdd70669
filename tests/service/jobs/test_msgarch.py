"""The cases of the R package MSGARCH, at its own estimates, through the API."""

import numpy as np
import pytest

from tests.shared import shared_reference, shared_returns

RECURSIONS = {"sGARCH": "garch", "gjrGARCH": "gjr", "eGARCH": "egarch", "tGARCH": "tgarch"}
PRIOR_FAMILIES = {"norm": "normal", "std": "student", "ged": "ged", "sstd": "skew_student"}
NAMES = {"alpha0": "omega", "alpha1": "alpha1", "alpha2": "gamma1", "beta": "beta1"}


def request_of(case):
    parameters = {}
    for name, value in case["par"].items():
        term, *regimes = name.split("_")
        parameters[f"{NAMES.get(term, term.lower())}[{','.join(regimes)}]"] = value
    model = {
        "family": "haas",
        "regimes": case["K"],
        "mean": {"constant": False},
        "variance": {"type": RECURSIONS[case["model"]]},
        "distribution": PRIOR_FAMILIES[case["distribution"]],
    }
    returns = shared_returns(f"data/{case['data']}.csv").tolist()
    return {"model": model, "parameters": parameters, "data": {"returns": returns}}


@pytest.mark.parametrize("index", range(18))
def test_densities_probabilities_and_risk_match(service, index):
    case = shared_reference("msgarch")["cases"][index]
    request = request_of(case)
    series = service.table(service.run("filters", request)["id"], "series")
    (step,) = service.run("forecasts", request | {"levels": [0.99, 0.95]})["result"]["steps"]
    # MSGARCH starts its recursions elsewhere, which in two cases still shows at the end.
    start = 0 if case["start_died_out"] else 2 * max(case["start_sensitivity"].values())

    filtered = np.transpose([series[f"filtered[{k + 1}]"][-500:] for k in range(case["K"])])
    assert series["log_density"][-500:] == pytest.approx(case["pred_logdens"], abs=1e-6 + start)
    assert filtered == pytest.approx(np.reshape(case["filtered"], (500, -1)), abs=1e-6 + start)
    assert step["volatility"] == pytest.approx(case["next_vol"], abs=1e-6 + start)
    assert step["regime_probabilities"] == pytest.approx(case["next_regime_prob"], abs=1e-6 + start)
    for name in ("var", "es"):
        losses = [-risk[name] for risk in step["risk"]]
        assert losses == pytest.approx(case[f"{name}_exact"], abs=1e-6 + start)
