"""Fits of stochastic volatility: the posterior against quadrature, ML, and the routes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.model.data import Data
from tests.core.sv import oracles
from tests.core.sv.cases import ONE, SILENT, TWO, Case, returns
from tests.manual import results


def fitted(case, y, free, prior=None, method="mcmc", **model):
    """Everything but `free` is fixed at the case's values."""
    fixed = {name: value for name, value in case.parameters.items() if name not in free}
    family = case.family(Data(y), fixed=fixed, **model)
    return fit(family, Data(y), prior or {}, Method(type=method), 1, SILENT)


def changed(case, y, names, values):
    return Case(case.regimes, case.parameters | dict(zip(names, values, strict=True))).oracle(y)


@pytest.mark.parametrize(
    ("case", "box"),
    [
        (Case(1, ONE), {"rho": (0.85, 0.99), "sigma": (0.1, 0.6)}),
        (
            Case(2, {name: value for name, value in TWO.items() if name != "p[1,2]"}),
            {"omega[2]": (0.0, 0.5), "p[1,1]": (0.7, 0.995)},
        ),
    ],
    ids=["one regime", "two regimes"],
)
def test_the_posterior_of_two_parameters_equals_quadrature(case, box):
    y, (roots, weights) = returns(200), special.roots_sh_legendre(12)
    axes = np.meshgrid(*(low + (high - low) * roots for low, high in box.values()))
    points = np.column_stack([axis.ravel() for axis in axes])
    logs = [oracles.dense_log_likelihood(y, changed(case, y, box, point)) for point in points]
    logs += np.log(np.outer(weights, weights).ravel())
    mass = special.softmax(logs)
    mean = mass @ points
    sd = np.sqrt(mass @ (points - mean) ** 2)

    prior = {name: {"type": "uniform", "lower": a, "upper": b} for name, (a, b) in box.items()}
    result = fitted(case, y, box, prior)
    summaries = list(result.estimate.parameters.values())[-3 if case.regimes == 2 else 0 :][:2]
    assert result.converged
    assert_allclose(([s["estimate"] for s in summaries] - mean) / sd, 0, atol=0.1)
    assert_allclose([s["sd"] for s in summaries], sd, rtol=0.1)
    assert result.criteria["log_evidence"] == pytest.approx(special.logsumexp(logs), abs=0.1)


def test_ml_finds_the_optimum_of_a_dense_grid():
    y, case, names = returns(300), Case(1, ONE), ["rho", "sigma"]

    def loss(values):
        return -oracles.dense_log_likelihood(y, changed(case, y, names, values))

    best = optimize.minimize(loss, [0.97, 0.2], bounds=[(0.8, 0.995), (0.1, 0.5)])
    result = fitted(case, y, names, method="ml")
    assert result.converged
    assert result.log_likelihood == pytest.approx(-best.fun, abs=0.002)


def test_quasi_ml_has_the_sandwich_errors_of_a_plain_filter():
    y, case, names = returns(600), Case(1, ONE), ["omega", "rho", "sigma"]
    result = fitted(case, y, names, method="ml", likelihood="kim1")
    point = np.array([summary["estimate"] for summary in result.estimate.parameters.values()])

    def scores(values, step=1e-5):
        def days(at):
            return oracles.kim_filter(y, changed(case, y, names, at), 1, 1.5e-4)["log_density"]

        return np.array([days(values + d) - days(values - d) for d in step * np.eye(3)]) / 2 / step

    daily = scores(point)
    hessian = [(scores(point + d) - daily).sum(axis=1) / 1e-6 for d in 1e-6 * np.eye(3)]
    influence = np.linalg.solve(hessian, daily)
    errors = np.sqrt((influence**2).sum(axis=1))
    assert result.quasi
    assert np.abs(influence.sum(axis=1) / errors).max() < 0.02  # a Newton step goes nowhere
    assert_allclose([s["sd"] for s in result.estimate.parameters.values()], errors, rtol=0.03)


def test_a_fit_with_everything_fixed_gives_the_volatility_and_a_forecast(service):
    y, case = returns(201), Case(2, TWO)
    model = {"family": "sv", "fixed": TWO}
    job = service.run("fits", {"data": {"returns": y[:-1].tolist()}, "model": model})
    expected = oracles.dense_filter(y, case.oracle(y))
    series = service.table(job["id"], "series")
    assert_allclose(series["volatility"], expected["volatility"][:-1], rtol=1e-6)

    steps = service.run("forecasts", {"fit": job["id"], "horizon": 2})["result"]["steps"]
    assert steps[0]["volatility"] == pytest.approx(expected["volatility"][-1], rel=1e-6)
    y[-1] = -steps[0]["risk"][0]["var"]
    assert oracles.dense_filter(y, case.oracle(y))["pit"][-1] == pytest.approx(0.01, abs=1e-6)


def test_a_simulated_series_is_backtested(service):
    model = {"family": "sv", "regimes": 1}
    request = {"model": model, "parameters": ONE, "length": 1400, "seed": 1}
    y = service.table(service.run("simulations", request)["id"], "paths")["return"]
    request = {"data": {"returns": list(y)}, "model": model, "window": 800, "refit_every": 200}
    level = service.run("backtests", request | {"levels": [0.9], "seed": 1})["result"]["levels"][0]
    assert stats.binomtest(level["hits"], 600, 0.1).pvalue > 0.001


def test_a_quasi_likelihood_is_never_ranked_against_a_true_one(service):
    models = [{"family": "sv", "regimes": 1, "likelihood": name} for name in ("exact", "kim1")]
    body = {"data": {"returns": returns(200).tolist()}, "models": models, "method": {"type": "ml"}}
    assert service.post("/v1/comparisons", json=body).status_code == 422


def test_the_requests_in_the_manual(service):
    exact, leverage, quasi = results(service, "sv")
    assert exact["converged"] and leverage["converged"] and quasi["converged"]
    assert leverage["parameters"]["leverage[1]"]["quantiles"]["0.975"] < 0
    codes = {warning["code"] for warning in quasi["warnings"]}
    assert codes >= {"quasi_likelihood", "mean_by_least_squares"}
    assert "mu[1]" in quasi["model"]["fixed"]


@pytest.mark.parametrize(
    "method", [{"type": "em"}, {"sampler": "griddy_gibbs"}, {"sampler": "metropolis_gibbs"}]
)
@pytest.mark.parametrize("likelihood", ["exact", "kim1"])
def test_the_methods_of_the_garch_families_are_refused(service, likelihood, method):
    model = {"family": "sv", "likelihood": likelihood}
    body = {"data": {"returns": returns(200).tolist()}, "model": model, "method": method}
    assert service.post("/v1/fits", json=body).status_code == 422
