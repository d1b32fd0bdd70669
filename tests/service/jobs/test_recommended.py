"""Requests that leave the model out."""

from core.model.recommended import recommended_model
from tests.service.jobs.cases import days

QUICK = {"min_ess": 100}


def test_the_result_spells_out_the_model_and_sending_that_back_repeats_the_fit(service):
    request = {"data": days(0, 600), "method": QUICK, "seed": 1}
    first = service.run("fits", request)["result"]
    for name in ("family", "regimes", "distribution", "default_prior"):
        assert first["model"][name] == recommended_model()[name]
    assert first["converged"]
    assert service.run("fits", request | {"model": first["model"]})["result"] == first


def test_a_backtest_samples_the_posterior_and_its_model_repeats_it(service):
    request = {"data": days(0, 560), "window": 500, "refit_every": 60, "method": QUICK, "seed": 1}
    first = service.run("backtests", request)["result"]
    assert first["method"]["type"] == "mcmc"
    assert service.run("backtests", request | {"model": first["model"]})["result"] == first


def test_the_next_night_is_an_update_and_a_prior_overrides_only_what_it_names(service):
    prior = {"nu": {"type": "uniform", "lower": 4.0, "upper": 30.0}}
    first = service.run("fits", {"data": days(0, 600), "prior": prior, "method": QUICK})
    assert first["result"]["prior"]["nu"] == prior["nu"]
    method = QUICK | {"start": {"fit": first["id"]}}
    second = service.run("fits", {"data": days(1, 601), "prior": prior, "method": method})
    assert second["result"]["diagnostics"]["estimator"]["updated"]


def test_a_model_that_is_given_keeps_its_defaults(service):
    assert service.post("/v1/fits", json={"data": days(0, 300), "model": {}}).status_code == 422
    request = {"data": days(0, 320), "window": 300, "model": {"family": "haas", "regimes": 1}}
    result = service.run("backtests", request)["result"]
    assert (result["method"]["type"], result["model"]["distribution"]) == ("ml", "normal")
    assert "default_prior" not in result["model"]
