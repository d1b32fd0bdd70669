"""The cases of the R package MSGARCH, at its own estimates, through the API."""

import numpy as np
import pytest

from tests.msgarch import CASES, IDS, RETURNS, request_of

# MSGARCH's own VaR lies on a grid of 1,000 points, and leaves out the mass to the left of it.
GRID = np.linspace(RETURNS.min() - RETURNS.std(ddof=1), RETURNS.max() + RETURNS.std(ddof=1), 1000)


@pytest.mark.parametrize("case", CASES, ids=IDS)
def test_densities_probabilities_and_risk_match(service, case):
    request = request_of(case)
    longer = {"data": {"returns": [*RETURNS.tolist(), float(GRID[0])]}}
    series = service.table(service.run("filters", request | longer)["id"], "series")
    left_out = series["pit"][-1]
    levels = [0.99, 0.95, 0.99 - left_out - 1e-9, 0.95 - left_out - 1e-9]  # no two may be equal
    (step,) = service.run("forecasts", request | {"levels": levels})["result"]["steps"]
    # MSGARCH starts its recursions elsewhere, which has faded by the last days.
    days = slice(-1 - len(case["pred_logdens"]), -1)
    filtered = np.transpose([series[f"filtered[{k + 1}]"][days] for k in range(case["K"])])
    assert series["log_density"][days] == pytest.approx(case["pred_logdens"], abs=1e-6)
    assert filtered.ravel() == pytest.approx(case["filtered"], abs=1e-6)
    assert step["volatility"] == pytest.approx(case["next_vol"], abs=1e-6)
    assert step["regime_probabilities"] == pytest.approx(case["next_regime_prob"], abs=1e-6)
    var, es = ([-risk[name] for risk in step["risk"]] for name in ("var", "es"))
    assert var[:2] + es[:2] == pytest.approx(case["var_exact"] + case["es_exact"], abs=1e-6)
    assert var[2:] == pytest.approx(case["var_grid"], abs=GRID[1] - GRID[0])
