"""Leverage: the filter against a dense grid, and simulation, moments and fits against the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from tests.core.sv import oracles
from tests.core.sv.cases import (
    CASES,
    COLUMNS,
    LEVERAGE,
    ONE,
    SILENT,
    SKEWED,
    TWO,
    Case,
    predictive,
    regressors,
    returns,
    simulated,
    stationarity,
    wild_vectors,
)
from tests.core.sv.test_fits import changed, fitted
from tests.core.threads import Threads


def dense_filter(y, case, step=0.08):
    """A smaller grid than without leverage, as every day has a transition matrix of its own."""
    return oracles.dense_filter(y, case.oracle(y), -9.0, 9.0, step)


@pytest.mark.parametrize("name", LEVERAGE)
def test_every_column_and_resolution_equals_a_dense_grid(name):
    y, case = returns(100, first=2400), LEVERAGE[name]  # the autumn of 2008
    regime_filter, theta = case.bind(y)
    trace, expected = regime_filter.trace(theta, "grid4", SILENT), dense_filter(y, case)
    for column in COLUMNS:
        assert_allclose(getattr(trace, column), expected[column], atol=1e-6, err_msg=column)
    for resolution in ("grid1", "grid2", "grid3", "grid5"):
        for fast in (True, False):
            total = regime_filter.log_likelihood(theta, resolution, SILENT, fast=fast)[0]
            assert total == pytest.approx(expected["log_density"].sum(), abs=0.02), resolution


def test_skewed_distributions_equal_a_dense_grid():
    y, case = returns(60), SKEWED.with_leverage(-0.6, -0.3, 0.4)
    regime_filter, theta = case.bind(y)
    trace, expected = regime_filter.trace(theta, "grid4", SILENT), dense_filter(y, case)
    for column in COLUMNS:
        assert_allclose(getattr(trace, column), expected[column], atol=1e-4, err_msg=column)


@pytest.mark.parametrize("resolution", ["moments", "grid1", "grid2", "grid4"])
def test_a_leverage_of_zero_is_the_model_without_it(resolution):
    y, case = returns(500), CASES["mean and varying transitions"]
    without, with_zero = (
        regime_filter.log_densities(theta, resolution, SILENT)
        for regime_filter, theta in (case.bind(y), case.with_leverage(0.0, 0.0).bind(y))
    )
    assert_allclose(with_zero, without, atol=1e-9, rtol=0)


def test_the_first_day_has_no_leverage():
    y, case, stronger = returns(1), CASES["two regimes"], LEVERAGE["two regimes"]
    without, with_it = (
        regime_filter.log_likelihood(theta, "grid4", SILENT)
        for regime_filter, theta in (case.bind(y), stronger.bind(y))
    )
    assert_allclose(with_it, without, atol=1e-9)
    assert_array_equal(simulated(stronger, 50, 1).sds, simulated(case, 50, 1).sds)


@pytest.mark.parametrize("outlier", [-30.0, 30.0])
def test_an_outlier_is_right(outlier):
    y, case = returns(40, first=1500), LEVERAGE["one regime"]
    y[20] = outlier
    regime_filter, theta = case.bind(y)
    densities = regime_filter.log_densities(theta, "grid4", SILENT)[0]
    assert_allclose(densities, dense_filter(y, case, 0.05)["log_density"], atol=1e-6)


def test_heavy_tails_leave_the_volatility_the_same_at_every_resolution():
    # Nodes of next to no weight have a huge u here, and lead to an astronomical exp(h).
    parameters = ONE | {"rho": 0.9, "sigma": 0.4, "nu": 5.0}
    case = Case(1, parameters, {"distribution": "student"}).with_leverage(-0.7)
    regime_filter, theta = case.bind(returns(300))
    coarse, fine = (regime_filter.trace(theta, name, SILENT) for name in ("grid1", "grid4"))
    assert_allclose(fine.volatility, coarse.volatility, rtol=0.002)


@pytest.mark.parametrize("resolution", ["moments", "grid1"])
@pytest.mark.parametrize("fast", [True, False])
def test_no_wild_vector_is_shut_out_or_depends_on_its_batch(resolution, fast):
    regime_filter, theta = LEVERAGE["two regimes"].bind(returns(100))
    batch = wild_vectors(theta, 100)
    leverage = regime_filter.layout.single(batch, "leverage")
    leverage[:] = np.tanh(np.random.default_rng(4).normal(0, 1.5, leverage.shape))
    leverage[5, 0] = -1.0
    together = regime_filter.log_likelihood(batch, resolution, Threads(3), fast=fast)
    alone = [regime_filter.log_likelihood(v[None], resolution, SILENT, fast=fast)[0] for v in batch]
    assert_array_equal(together, alone)
    assert_array_equal(np.flatnonzero(~np.isfinite(together)), [5])


def test_simulated_steps_of_h_follow_the_equation():
    case = LEVERAGE["mean and varying transitions"]
    model, paths = case.oracle(np.zeros(1)), simulated(case, 2000, 20)
    h, u, k = 2 * np.log(paths.sds), (paths.returns - paths.means) / paths.sds, paths.regimes[:, 1:]
    steps = (h[:, 1:] - model.omega[k] - model.rho[k] * h[:, :-1]) / model.sigma[k]
    v = (steps - model.leverage[k] * u[:, :-1]) / np.sqrt(1 - model.leverage[k] ** 2)
    assert stats.kstest(v.ravel(), "norm").pvalue > 0.001
    for shocks in (u[:, :-1], u[:, 1:]):
        assert stats.pearsonr(v.ravel(), shocks.ravel()).pvalue > 0.001


@pytest.mark.parametrize("last", [-6.0, 6.0])
def test_paths_from_a_filter_state_carry_the_last_shock(last):
    y, case = returns(102), LEVERAGE["mean and varying transitions"]
    y[-2] = last
    regime_filter, theta = case.bind(y)
    state = regime_filter.state_after(theta, "grid2", 101, SILENT)
    tomorrow = {name: x[-1:] for name, x in regressors(len(y)).items()}
    paths = simulated(case, 20_000, 1, state, tomorrow)
    mixture = predictive(regime_filter, theta, "grid2", 101, SILENT)
    for k in range(2):
        chosen, variances = mixture.regimes == k, paths.sds[paths.regimes == k] ** 2
        expected = np.average(mixture.sds[0, 0, chosen] ** 2, weights=mixture.weights[0, 0, chosen])
        assert variances.mean() == pytest.approx(expected, abs=4 * stats.sem(variances))


def test_a_normal_u_keeps_the_exact_variance():
    case = LEVERAGE["two regimes"]
    means = (simulated(case, 4000, 400).sds[:, 150:] ** 2).mean(axis=1)
    figures = stationarity(case)
    assert figures["variance"] == pytest.approx(means.mean(), abs=4 * stats.sem(means))
    assert figures == stationarity(CASES["two regimes"])


@pytest.mark.parametrize(
    ("distribution", "parameters", "exists"),
    [
        ("student", {"nu": 30.0}, [False] * 4),
        ("ged", {"nu": 0.9}, [False] * 4),
        ("ged", {"nu": 1.3}, [True] * 4),
        ("skew_normal", {"xi": 0.8}, [True] * 4),
        # Laplace's E[exp(c u)] is finite for |c| < √2, and here c is 0.54 times half the order.
        ("ged", {"nu": 1.0, "sigma": 0.9}, [True, True, False, False]),
    ],
)
def test_other_distributions_say_which_moments_exist(distribution, parameters, exists):
    case = Case(1, ONE | parameters, {"distribution": distribution})
    with_leverage, finite_variance = case.with_leverage(-0.6), exists[0]
    figures, family = stationarity(with_leverage), with_leverage.family()
    assert [moment["exists"] for moment in figures["moments"]] == exists[1:]
    assert {figures["variance"], *(moment["value"] for moment in figures["moments"])} == {None}
    assert figures["exact"] == finite_variance and figures["strictly_stationary"]
    assert ("no closed form" if finite_variance else "infinite variance") in figures["notes"][0]
    steps = family.steps_with_variance(family.parse(with_leverage.parameters)[None])
    assert steps == (None if finite_variance else 1)
    assert stationarity(case.with_leverage(0.0)) == stationarity(case)


def test_heavy_tails_count_only_if_they_lead_into_a_regime_with_leverage():
    model = {"distribution": ["student", "normal"]}
    alternating = Case(2, TWO | {"nu[1]": 5.0, "p[1,1]": 0.0, "p[1,2]": 1.0}, model)
    assert stationarity(alternating.with_leverage(-0.5, 0.0))["variance"] > 0
    assert stationarity(alternating.with_leverage(0.0, -0.5))["variance"] is None


def test_the_posterior_and_the_optimum_equal_those_of_a_dense_grid():
    y, case, name = returns(120), Case(1, ONE | {"sigma": 0.3}).with_leverage(0.0), "leverage[1]"

    def log_likelihood(value):
        model = changed(case, y, [name], [value])
        return oracles.dense_filter(y, model, -8.0, 8.0, 0.12)["log_density"].sum()

    roots, weights = special.roots_legendre(10)
    points = 0.9 * roots
    logs = np.array([log_likelihood(point) for point in points])
    mass = special.softmax(logs + np.log(weights))
    mean, sd = mass @ points, np.sqrt(mass @ points**2 - (mass @ points) ** 2)
    prior = {name: {"type": "uniform", "lower": -0.9, "upper": 0.9}}
    result = fitted(case, y, [name], prior)
    assert result.converged
    assert result.estimate.parameters[name]["estimate"] == pytest.approx(mean, abs=0.1 * sd)
    assert result.estimate.parameters[name]["sd"] == pytest.approx(sd, rel=0.1)

    best = optimize.minimize_scalar(lambda x: -log_likelihood(x), bounds=(-0.9, 0.9))
    result = fitted(case, y, [name], prior, method="ml")
    assert result.log_likelihood == pytest.approx(-best.fun, abs=0.002)


def test_a_fit_gives_a_report_and_a_forecast_that_says_what_is_infinite(service):
    y, case = returns(101), LEVERAGE["student"]
    model = {"family": "sv", "regimes": 1, "fixed": case.parameters, **case.model}
    job = service.run("fits", {"data": {"returns": y[:-1].tolist()}, "model": model})
    assert "leverage" in service.get(f"/v1/jobs/{job['id']}/report").text
    assert job["result"]["stationarity"]["variance"] is None
    result = service.run("forecasts", {"fit": job["id"], "horizon": 2, "paths": 5000})["result"]
    first, second = result["steps"]
    assert first["volatility"] == pytest.approx(dense_filter(y, case)["volatility"][-1], rel=1e-6)
    assert second["volatility"] is None and second["risk"][0]["var"] > 0
    assert "infinite_variance" in {warning["code"] for warning in result["warnings"]}


def test_a_backtest_has_the_filters_densities(service):
    y, case = returns(150), LEVERAGE["two regimes"]
    model = {"family": "sv", "fixed": case.parameters, **case.model}
    request = {"data": {"returns": y.tolist()}, "model": model, "window": 100, "refit_every": 50}
    series = service.table(service.run("backtests", request)["id"], "series")
    assert_allclose(series["log_density"], dense_filter(y, case)["log_density"][100:], atol=0.002)
