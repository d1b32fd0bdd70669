import numpy as np
import pytest

from tests.service.jobs.cases import GARCH, KNOWN, codes, days


def test_the_moments_are_those_of_the_model_and_of_the_table(service):
    parameters = {"mu": 0.5, "omega": 0.4, "alpha1": 0.1, "beta1": 0.7}
    body = {"model": GARCH, "parameters": parameters, "length": 2000, "paths": 100, "seed": 1}
    job = service.run("simulations", body)
    result, paths = job["result"], service.table(job["id"], "paths")
    assert result["model"]["presample"] == pytest.approx({"mean": 0.5, "variance": 2.0})
    assert result["mean"] == pytest.approx(0.5, abs=0.015)
    assert result["variance"] == pytest.approx(2.0, rel=0.02)
    assert result["kurtosis"] == pytest.approx(3 * 0.36 / 0.34, abs=0.07)
    assert result["variance"] == pytest.approx(np.var(paths["return"]))
    assert list(paths) == ["path", "step", "return", "regime", "volatility"]
    assert (paths["path"][1999:2001], paths["step"][1999:2001]) == ([1, 2], [2000, 1])
    e, h = np.array(paths["return"][:2000]) - 0.5, np.square(paths["volatility"][:2000])
    assert h[1:] == pytest.approx(0.4 + 0.1 * e[:-1] ** 2 + 0.7 * h[:-1])


def test_the_true_model_passes_the_diagnostics_of_its_own_path(service):
    job = service.run("simulations", KNOWN | {"length": 5000, "seed": 2})
    paths = service.table(job["id"], "paths")
    assert set(paths["regime"]) == {1, 2}
    assert job["result"]["regime_frequencies"] == pytest.approx([2 / 3, 1 / 3], abs=0.12)
    filtered = service.run("filters", KNOWN | {"data": {"returns": paths["return"]}})
    residuals = filtered["result"]["diagnostics"]["residuals"]
    for test in ("ljung_box", "ljung_box_squares", "arch_lm", "jarque_bera", "ks"):
        assert residuals[test]["p_value"] > 0.001


def test_a_reported_seed_repeats_the_paths(service):
    first = service.run("simulations", KNOWN | {"length": 20})
    again = service.run("simulations", KNOWN | {"length": 20, "seed": first["result"]["seed"]})
    assert service.table(first["id"], "paths") == service.table(again["id"], "paths")


def test_with_data_the_paths_start_where_the_forecast_does(service):
    body = KNOWN | {"data": days(0, 460), "seed": 3}
    simulated = service.run("simulations", body | {"length": 1, "paths": 50_000})["result"]
    (step,) = service.run("forecasts", body)["result"]["steps"]
    assert simulated["burn_in"] == 0
    assert simulated["volatility"] == pytest.approx(step["volatility"], rel=0.02)
    assert simulated["regime_frequencies"] == pytest.approx(step["regime_probabilities"], abs=0.01)


def test_regressors_drive_the_paths(service):
    model = GARCH | {"mean": {"regressors": ["x"]}, "variance": {"arch": 0, "garch": 0}}
    body = {"model": model, "parameters": {"mu": 1, "b_x": 2, "omega": 1e-12}, "length": 3}
    job = service.run("simulations", body | {"regressors": {"x": [5, 0, -1]}})
    assert service.table(job["id"], "paths")["return"] == pytest.approx([11, 1, -1], abs=1e-4)


def test_egarch_needs_no_presample_value_but_refuses_zero(service):
    model = GARCH | {"variance": {"type": "egarch", "regressors": ["x"]}}
    parameters = {"mu": 0, "omega": 0.1, "alpha1": 0.1, "gamma1": 0, "beta1": 0.9, "c_x": 0.1}
    body = {"model": model, "parameters": parameters, "length": 2, "regressors": {"x": [-1, 1]}}
    assert service.run("simulations", body)["result"]["model"]["presample"]["variance"] > 0
    body["model"] |= {"presample": {"variance": 0}}
    assert list(service.refused("simulations", body)) == ["/model/presample/variance"]


def test_an_overflow_is_null_and_reported(service):
    parameters = {"mu": 0, "omega": 1, "alpha1": 2, "beta1": 2}
    body = {"model": GARCH, "parameters": parameters, "length": 2000, "burn_in": 0}
    job = service.run("simulations", body)
    returns = service.table(job["id"], "paths")["return"]
    assert returns[0] is not None and returns[-1] is None
    assert "overflow" in codes(job) and job["result"]["variance"] is None
