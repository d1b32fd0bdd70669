"""Fits that update an earlier one, through the service."""

import numpy as np
import pytest

from core.compute.control import Control
from core.estimation.posterior.results import Method
from core.estimation.refit import refit
from core.families import build
from core.model.data import Data
from core.risk.precision import ess_for_var
from tests.service.jobs.cases import GARCH, ML, RETURNS, days

PRIOR = {"mu": {"type": "normal", "mean": 0, "sd": 1}}


def request(first, earlier=None, **method):
    method |= {"start": {"fit": earlier["id"]}} if earlier else {}
    data = days(first, first + 400)
    return {"model": GARCH, "prior": PRIOR, "data": data, "method": method, "seed": 1}


def estimator(job):
    return job["result"]["diagnostics"]["estimator"]


@pytest.mark.parametrize("method", [{}, ML], ids=["mcmc", "ml"])
def test_a_stored_fit_carries_all_that_the_next_update_needs(service, method):
    job = earlier = None
    for night, first in enumerate((0, 4, 8, 12)):
        before, job = job, service.run("fits", request(first, job, **method))
        if before:
            assert service.delete(f"/v1/jobs/{before['id']}").status_code == 204
        data = Data(np.array(RETURNS[first : first + 400]))
        family = build(GARCH, data)
        found, earlier = refit(
            family, data, PRIOR, Method(**method), 1, Control(), earlier, ess_for_var
        )
        assert (estimator(job)["updated"], estimator(job)["updates_since_search"]) == (
            night > 0,
            night,
        )
        assert job["result"]["criteria"] == pytest.approx(found.criteria)
        for name, summary in job["result"]["parameters"].items():
            assert summary["estimate"] == pytest.approx(found.estimate.parameters[name]["estimate"])


def test_an_update_serves_what_a_fit_does(service):
    full = service.run("fits", request(0))
    update = service.run("fits", request(1, full))
    assert estimator(update)["updated"] and estimator(full).keys() <= estimator(update).keys()
    draws, series = (service.table(update["id"], name) for name in ("draws", "series"))
    for name, summary in update["result"]["parameters"].items():
        assert np.mean(draws[name]) == pytest.approx(summary["estimate"])
    assert series["return"] == RETURNS[1:401]
    filtered = service.table(service.run("filters", {"fit": update["id"]})["id"], "series")
    assert list(series) == list(filtered) == list(service.table(full["id"], "series"))
    for name in ("mean", "volatility", "log_density", "pit", "smoothed[1]", "volatility[1]"):
        np.testing.assert_allclose(series[name], filtered[name], rtol=1e-6)
    np.testing.assert_allclose(series["residual"], filtered["residual"], atol=1e-5)
    for name in ("volatility_lower", "volatility_upper"):
        np.testing.assert_allclose(series[name], filtered[name], rtol=3e-4)
    (step,) = service.run("forecasts", {"fit": update["id"]})["result"]["steps"]
    assert 0 < step["risk"][0]["var_se"] < 0.003 * step["risk"][0]["var"]
    assert service.get(f"/v1/jobs/{update['id']}/report").is_success


def test_a_start_from_another_model_gives_a_full_fit(service):
    earlier = service.run("fits", request(0, **ML))
    job = service.run("fits", request(1, earlier, **ML) | {"model": {"family": "haas"}})
    assert (estimator(job)["updated"], estimator(job)["full_fit_reason"]) == (False, "other_model")
