"""Fits, and the filters, forecasts and simulations that carry one forward."""

import numpy as np
import pytest

from tests.service.jobs.cases import DATES, GARCH, ML, RETURNS, codes, days

CASES = {
    "haas-ml": {"model": {"family": "haas", "mean": {"ar": 1}}, "method": ML},
    "path_dependent-mcmc": {"model": {"family": "path_dependent"}},
    "sv-mcmc": {"model": {"family": "sv", "regimes": 1}},
    "sv-kim": {"model": {"family": "sv", "regimes": 1, "likelihood": "kim1"}, "method": ML},
}
CAUSAL = ("predicted[1]", "filtered[1]", "mean", "volatility", "log_density", "pit")
CAUSAL += ("residual", "volatility[1]")
BAND = ("volatility_lower", "volatility_upper")


@pytest.fixture(scope="module", params=CASES)
def fit(request, service):
    return service.run("fits", CASES[request.param] | {"data": days(), "seed": 1})


@pytest.fixture(scope="module")
def garch(service):
    return service.run("fits", {"model": GARCH, "method": ML, "data": days()})


def test_the_result_agrees_with_its_tables(service, fit):
    result, series = fit["result"], service.table(fit["id"], "series")
    assert (result["observations"], result["seed"], result["converged"]) == (400, 1, True)
    presample = {"mean": np.mean(RETURNS[:400]), "variance": np.var(RETURNS[:400])}
    if result["model"]["mean"]["ar"]:
        lagged = [RETURNS[0], *RETURNS[:399]]
        residuals = RETURNS[:400] - np.polyval(np.polyfit(lagged, RETURNS[:400], 1), lagged)
        presample = {"mean": RETURNS[0], "variance": np.mean(residuals**2)}
    assert result["model"]["presample"] == pytest.approx(presample)
    assert (series["date"], series["return"]) == (DATES[:400], RETURNS[:400])
    assert len(result["diagnostics"]["residuals"]["acf"]) == 20
    if result["method"]["type"] == "ml":
        assert result["prior"] is None and result["diagnostics"]["convergence"] is None
        return
    draws = service.table(fit["id"], "draws")
    assert list(draws) == ["chain", "draw", *result["parameters"]]
    for name, summary in result["parameters"].items():
        assert summary["estimate"] == pytest.approx(np.mean(draws[name]))
        assert result["diagnostics"]["convergence"][name]["cusum_max"] < 0.25


def test_a_later_day_never_changes_an_earlier_figure(service, fit):
    own = service.table(fit["id"], "series")
    longer = service.run("filters", {"fit": fit["id"], "data": days(0, 500)})
    series = service.table(longer["id"], "series")
    assert longer["result"]["observations"] == 500
    sampled = fit["result"]["method"]["type"] == "mcmc"
    assert list(series) == list(own) and (BAND[0] in own) == sampled
    for name in CAUSAL + BAND * sampled:
        assert series[name][:400] == pytest.approx(own[name], rel=1e-10, abs=1e-12), name


@pytest.mark.parametrize("stop", [400, 450])
def test_a_forecast_is_the_filters_next_row(service, fit, stop):
    body = {"fit": fit["id"], "horizon": 3} | ({"data": days(0, stop)} if stop > 400 else {})
    result = service.run("forecasts", body)["result"]
    first = result["steps"][0]
    assert result["origin"] == DATES[stop - 1]
    assert first["cumulative"]["risk"] == first["risk"]
    assert result["steps"][2]["risk"][0]["var_se"] > 0
    sampled = fit["result"]["method"]["type"] == "mcmc"
    assert (first["risk"][0]["var_se"] > 0) == sampled

    at_var = {"returns": [*RETURNS[:stop], -first["risk"][0]["var"]]}
    series = service.table(
        service.run("filters", {"fit": fit["id"], "data": at_var})["id"], "series"
    )
    if sampled:  # the filter has 128 of the draws, whose VaR is within about 1% of the whole's
        assert series["pit"][-1] == pytest.approx(0.01, rel=0.2)
        # The error of their mean follows from the 90% band: 0.5% here, and 2% after the crash.
        error = (series[BAND[1]][-1] - series[BAND[0]][-1]) / (2 * 1.645) / 128**0.5
        assert series["volatility"][-1] == pytest.approx(first["volatility"], abs=3 * error)
        return
    assert series["pit"][-1] == pytest.approx(0.01, abs=1e-6)
    assert series["volatility"][-1] == pytest.approx(first["volatility"])
    assert series["predicted[1]"][-1] == pytest.approx(first["regime_probabilities"][0])


def test_a_simulation_without_burn_in_goes_on_from_the_fit(service, fit):
    body = {"fit": fit["id"], "length": 1, "paths": 50_000, "burn_in": 0, "seed": 1}
    (step,) = service.run("forecasts", {"fit": fit["id"]})["result"]["steps"]
    simulated = service.run("simulations", body)["result"]
    assert simulated["volatility"] == pytest.approx(step["volatility"], rel=0.025)


def test_a_refit_from_a_stored_fit_reaches_the_same_answer(service, fit):
    body = service.get(f"/v1/jobs/{fit['id']}/request").json()
    body["method"]["start"] = {"fit": fit["id"]}
    again = service.run("fits", body | {"seed": 2})["result"]
    if body["method"]["type"] == "ml":
        assert again["log_likelihood"] == pytest.approx(fit["result"]["log_likelihood"], abs=1e-3)
        evaluations = [
            x["diagnostics"]["estimator"]["likelihood_evaluations"] for x in (again, fit["result"])
        ]
        assert evaluations[0] < evaluations[1] / 2
        return
    for name, first in fit["result"]["parameters"].items():
        estimate = again["parameters"][name]["estimate"]
        assert estimate == pytest.approx(first["estimate"], abs=0.3 * first["sd"]), name


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (days(0, 300), "stop before"),
        (days(400, 500), "start after"),
        ({"returns": RETURNS[1:500]}, DATES[0]),
        (days(0, 500) | {"returns": [*RETURNS[:9], 3.0, *RETURNS[10:500]]}, DATES[9]),
        ({"returns": RETURNS[:499], "dates": DATES[:9] + DATES[10:500]}, DATES[9]),
    ],
)
def test_data_that_do_not_extend_the_fits_own_are_named(service, garch, data, reason):
    detail = service.refused("forecasts", {"fit": garch["id"], "data": data})["/data/returns"]
    assert "do not extend" in detail and reason in detail


def test_dated_data_that_overlap_the_fit_are_joined_to_it(service, garch):
    whole, recent = (
        service.run("forecasts", {"fit": garch["id"], "data": days(start, 500)})
        for start in (0, 390)
    )
    assert recent["result"]["steps"] == whole["result"]["steps"]
    assert codes(recent) - codes(whole) == {"data_joined"}


def test_a_fit_that_did_not_converge_passes_its_warning_on(service):
    body = {"model": GARCH, "data": days(), "method": {"draws": 10, "chains": 2}, "seed": 1}
    fit = service.run("fits", body)
    assert fit["result"]["converged"] is False
    for route, more in [("filters", {}), ("forecasts", {}), ("simulations", {"length": 5})]:
        assert "not_converged" in codes(service.run(route, {"fit": fit["id"]} | more))


def test_an_unfinished_cancelled_failed_or_deleted_fit_is_refused(service):
    slow = {"model": {"family": "path_dependent"}, "data": days(), "method": {"min_ess": 500_000}}

    def refusal(job):
        return service.refused("forecasts", {"fit": job["id"]})["/fit"]

    job = service.submit("fits", slow)
    assert "wait until" in refusal(job)
    service.post(f"/v1/jobs/{job['id']}/cancel")
    service.wait(job["id"])
    assert "cancelled" in refusal(job)
    late = service.wait(service.submit("fits", slow | {"deadline_seconds": 0.01})["id"])
    assert "failed" in refusal(late)
    service.delete(f"/v1/jobs/{job['id']}")
    assert "deleted" in refusal(job)
