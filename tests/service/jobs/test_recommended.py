"""Requests that leave the model out."""

import pytest

from core.model.recommended import recommended_model
from tests.running import until
from tests.service.jobs.cases import codes, days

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


def test_ml_says_that_it_ignores_the_priors(service):
    job = service.run("fits", {"data": days(0, 300), "method": {"type": "ml"}, "seed": 1})
    assert "prior_as_bounds" in codes(job)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"model": recommended_model() | {"variance": {"type": "gjr"}}}, "default_prior"),
        ({"method": {"sampler": "griddy_gibbs"}}, "sampler"),
        ({"prior": {"delta": {"type": "normal", "mean": 1, "sd": 1}}}, "delta"),
    ],
)
def test_what_does_not_suit_the_model_is_refused(service, change, field):
    answer = service.post("/v1/fits", json={"data": days(0, 300), **change})
    assert answer.status_code == 422 and field in answer.text


def test_a_schedule_needs_no_model_and_updates_it_each_night(service):
    dataset = service.post("/v1/datasets", json=days(0, 400)).json()["id"]
    fit = {"data": {"dataset": dataset}, "method": QUICK}
    body = {"cron": "0 0 1 1 *", "fit": fit, "forecast": {"horizon": 1}}
    url = f"/v1/schedules/{service.post('/v1/schedules', json=body).json()['id']}"
    for night in range(2):
        service.post(f"/v1/datasets/{dataset}/rows", json=days(400 + night, 401 + night))
        result = service.wait(service.post(f"{url}/run").json()["id"])["result"]
        assert result["model"]["default_prior"] == "empirical"
        assert result["diagnostics"]["estimator"]["updated"] == (night == 1)
        until(lambda: service.get(url).json()["newest_run"]["status"] == "succeeded")
    service.delete(url)
