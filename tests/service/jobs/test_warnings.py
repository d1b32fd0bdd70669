"""What is known of a figure reaches whoever reads it."""

import re

import numpy as np
import pytest

from tests.service.jobs.cases import GARCH, ML, RETURNS, codes

CONSTANT = {"arch": 0, "garch": 0}


def test_every_job_on_a_fit_repeats_its_warnings(service):
    request = {"data": {"returns": RETURNS[:100]}, "method": ML, "seed": 1}
    fit = service.run("fits", request | {"model": {"family": "haas", "regimes": 3}})
    assert {"few_observations", "bound_binds"} <= codes(fit)
    for route, more in ("forecasts", {}), ("filters", {}), ("simulations", {"length": 2}):
        job = service.run(route, {"fit": fit["id"], **more})
        assert all(warning in job["result"]["warnings"] for warning in fit["result"]["warnings"])
        if route == "forecasts":
            assert "are few for" in service.get(f"/v1/jobs/{job['id']}/report").text
    models = [GARCH, {"family": "haas"}]
    assert "few_observations" in codes(service.run("comparisons", request | {"models": models}))
    backtest = service.run("backtests", request | {"model": GARCH, "window": 60})
    assert "2 of 2 refits" in str(backtest["result"]["warnings"])


@pytest.mark.parametrize("part", ["mean", "variance"])
@pytest.mark.parametrize("first", [100, 600])
def test_a_backtest_holds_a_coefficient_that_a_window_cannot_estimate(service, part, first):
    dummy = np.zeros(1400)
    dummy[first : first + 50] = dummy[1320:1340] = 1
    noise = np.random.default_rng(0).standard_normal(1400)
    y = noise + 0.8 * dummy if part == "mean" else noise * (1 + dummy)
    model = GARCH | {"variance": CONSTANT}
    model[part] = model.get(part, {}) | {"regressors": ["d"]}
    data = {"returns": y.tolist(), "regressors": {"d": dummy.tolist()}}
    request = {"data": data, "model": model, "window": 500, "refit_every": 100}
    jobs = [service.run("backtests", request | {"seed": seed}) for seed in (1, 2)]
    one, other = (np.array(service.table(job["id"], "series")["var[0.99]"]) for job in jobs)
    assert jobs[0]["result"]["failed_refits"] == [] and "coefficient_held" in codes(jobs[0])
    assert one == pytest.approx(other, rel=1e-3)
    seen = y[first : first + 50]
    expected = 2.326 - seen.mean() if part == "mean" else 2.326 * np.sqrt(np.mean(seen**2))
    assert one[820:840] == pytest.approx(expected, rel=0.15)


def test_the_error_of_a_posterior_sample_covers_the_spread_between_seeds(service):
    model = GARCH | {"distribution": "student"}
    figures = []
    for seed in range(12):
        fit = service.run("fits", {"data": {"returns": RETURNS}, "model": model, "seed": seed})
        request = {"fit": fit["id"], "horizon": 2, "paths": 60_000, "levels": [0.99], "seed": seed}
        steps = service.run("forecasts", request)["result"]["steps"]
        risks = steps[0]["risk"][0], steps[1]["cumulative"]["risk"][0]
        figures.append([[r[x], r[f"{x}_se"]] for r in risks for x in ("var", "es")])
    values, errors = np.transpose(figures, (2, 0, 1))
    ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert ((ratios > 0.4) & (ratios < 1.7)).all(), ratios  # 0.1% and 99.9% for 11 degrees
    assert (errors[:, 0] < 0.003 * values[:, 0]).all()


def test_a_result_holds_the_whole_transition_matrix(service):
    model = {"family": "haas", "variance": CONSTANT, "fixed": {"p[1,1]": 0.98}}
    request = {"data": {"returns": RETURNS}, "model": model, "method": ML, "seed": 1}
    result = service.run("fits", request)["result"]
    assert result["model"]["fixed"] == pytest.approx({"p[1,1]": 0.98, "p[1,2]": 0.02})
    assert {"p[2,1]", "p[2,2]"} <= result["parameters"].keys()
    again = service.run("fits", request | {"model": result["model"]})["result"]
    assert again["parameters"] == result["parameters"]


def test_the_prior_of_a_result_repeats_the_fit(service):
    request = {"data": {"returns": RETURNS}, "model": GARCH | {"mean": {"ar": 1}}, "seed": 1}
    result = service.run("fits", request)["result"]
    assert result["prior"]["mu[1]"]["at"].keys() == {"phi1"}
    again = service.run("fits", request | {"prior": result["prior"]})["result"]
    assert again["parameters"] == result["parameters"]
    wrong = {"mu": result["prior"]["mu[1]"] | {"at": {"phi2": 1.0}}}
    assert "phi1" in service.refused("fits", request | {"prior": wrong})["/prior/mu/at/phi2"]


def test_the_report_of_a_switching_variance_gives_the_persistence_of_its_regimes(service):
    y = np.random.default_rng(0).standard_normal(480) * np.tile(np.repeat([1, 4], 24), 10)
    model = {"family": "haas", "variance": CONSTANT}
    fit = service.run("fits", {"data": {"returns": y.tolist()}, "model": model, "method": ML})
    page = service.get(f"/v1/jobs/{fit['id']}/report").text
    stays = [fit["result"]["parameters"][name]["estimate"] for name in ("p[1,1]", "p[2,2]")]
    assert re.findall(r"persistence (?:is )?([\d.]+)", page) == [f"{sum(stays) - 1:.3f}"]


def test_known_parameters_that_never_visit_a_regime_say_so(service):
    model = {"family": "haas", "variance": CONSTANT}
    parameters = {"mu": 0, "omega[1]": 1, "omega[2]": 9, "p[1,1]": 0.99, "p[2,2]": 1}
    request = {"data": {"returns": RETURNS[:50]}, "model": model, "parameters": parameters}
    assert "regime_never_visited" in codes(service.run("forecasts", request))
    request["model"] = model | {"transitions": {"initial": [1, 0]}}
    assert not codes(service.run("forecasts", request))
