"""What the family refuses, its simulation and its moments."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from core.errors import InputError
from core.families import build
from tests.core.sv.cases import (
    CASES,
    LEVERAGE,
    ONE,
    SILENT,
    SKEWED,
    TWO,
    Case,
    by_regime,
    predictive,
    regressors,
    returns,
    simulated,
    stationarity,
    transitions,
)


@pytest.mark.parametrize(
    ("options", "path"),
    [
        ({"mean": {"ma": 1}}, ("mean", "ma")),
        ({"variance": {"type": "gjr"}}, ("variance", "type")),
        ({"variance": {"arch": 2}}, ("variance", "arch")),
        ({"variance": {"garch": 0}}, ("variance", "garch")),
        ({"variance": {"regressors": ["x"]}}, ("variance", "regressors")),
        ({"likelihood": "kim"}, ("likelihood",)),
        ({"likelihood": "kim1", "distribution": "student"}, ("distribution",)),
        ({"likelihood": "kim3", "variance": {"leverage": True}}, ("variance", "leverage")),
        ({"variance": {"leverage": True}, "fixed": {"leverage": -1.0}}, ("fixed", "leverage")),
        ({"fixed": {"leverage": -0.5}}, ("fixed", "leverage")),
        ({"fixed": {"rho": 1.0}}, ("fixed", "rho")),
        ({"fixed": {"sigma[2]": 0.0}}, ("fixed", "sigma[2]")),
        ({"shared": ["alpha1"]}, ("shared", 0)),
        ({"likelihood": "kim1", "shared": ["omega", "rho", "sigma"]}, ("shared",)),
    ],
)
def test_what_does_not_apply_is_refused(options, path):
    with pytest.raises(InputError) as refusal:
        build({"family": "sv"} | options).check_identified()
    assert refusal.value.path == ("model", *path)


@pytest.mark.parametrize("cases", [CASES, LEVERAGE], ids=["plain", "leverage"])
def test_a_resolved_model_is_a_valid_request(cases):
    model = cases["mean and varying transitions"].family().model
    assert build(model.to_dict()).model == model


@pytest.mark.parametrize(
    "case", [CASES["mean and varying transitions"], SKEWED, SKEWED.with_leverage(-0.8, -0.6, 0.7)]
)
def test_the_filter_finds_simulated_returns_uniform(case):
    paths = simulated(case, 1, 8000)
    regime_filter, theta = case.bind(paths.returns[0])
    trace = regime_filter.trace(theta, "grid1", SILENT)
    assert stats.kstest(trace.pit, "uniform").pvalue > 0.001
    scores = stats.norm.ppf(trace.pit)
    for series in (scores, scores**2):
        assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 0.04


@pytest.mark.parametrize("likelihood", ["exact", "kim1"])
def test_paths_from_a_filter_state_follow_the_predictive_distribution(likelihood):
    y, case = returns(261), CASES["mean and varying transitions"]
    regime_filter, theta = case.bind(y[:-1], likelihood=likelihood)
    tomorrow = {name: x[-1:] for name, x in regressors(len(y)).items()}
    paths = simulated(
        case,
        20_000,
        1,
        regime_filter.state_after(theta, regime_filter.reference, len(regime_filter.data), SILENT),
        tomorrow,
    )
    mixture = predictive(
        case.bind(y, likelihood=likelihood)[0], theta, regime_filter.reference, 260, SILENT
    )
    pit = stats.norm.cdf(paths.returns, mixture.means[0], mixture.sds[0]) @ mixture.weights[0, 0]
    assert stats.kstest(pit, "uniform").pvalue > 0.001
    assert paths.regimes.mean() == pytest.approx(mixture.weights[0, 0] @ mixture.regimes, abs=0.01)


@pytest.mark.parametrize("rho", [0.98, 0.9995, -0.9])
def test_one_regime_has_lognormal_moments(rho):
    result = stationarity(Case(1, ONE | {"rho": rho, "nu": 5.0}, {"distribution": "student"}))
    level, variance = 0.005 / (1 - rho), 0.18**2 / (1 - rho**2)
    assert result["variance"] == pytest.approx(np.exp(level + variance / 2))
    assert result["moments"][0]["value"] == pytest.approx(9 * np.exp(2 * level + 2 * variance))
    assert [moment["exists"] for moment in result["moments"]] == [True, False, False]
    assert result["spectral_radius"] == pytest.approx(rho**2)


@pytest.mark.parametrize("rhos", [(0.3, 0.1), (-0.3, 0.25)])
def test_regime_variances_equal_a_sum_over_regime_paths(rhos):
    case = Case(2, TWO | by_regime(rho=rhos, omega=[-1.0, 1.5], sigma=[0.4, 0.9]))
    model = case.oracle(np.zeros(1))
    paths = np.array(list(product(range(2), repeat=16)))
    chances = model.start[paths[:, 0]] * model.moves[0][paths[:, :-1], paths[:, 1:]].prod(axis=1)
    mean = variance = 0.0
    for k in paths.T:
        mean = model.omega[k] + model.rho[k] * mean
        variance = model.sigma[k] ** 2 + model.rho[k] ** 2 * variance
    expected = np.bincount(paths[:, -1], chances * np.exp(mean + variance / 2)) / model.start
    result = stationarity(case)
    assert_allclose(result["regime_variances"], expected, rtol=1e-7)
    radius = np.abs(np.linalg.eigvals(model.moves[0] * model.rho**2)).max()
    assert result["spectral_radius"] == pytest.approx(radius)
    family = case.family()
    assert_allclose(
        np.exp(family.region(family.parse(case.parameters)[None])[1][0]), expected, 1e-7
    )


def test_persistent_regimes_have_the_variance_of_a_long_simulation():
    case = Case(2, TWO | {"mu[1]": 0.0, "mu[2]": 0.0})
    paths = simulated(case, 4000, 400)
    means = (paths.sds[:, 150:] ** 2).mean(axis=1)
    assert stationarity(case)["variance"] == pytest.approx(means.mean(), abs=4 * stats.sem(means))


def test_a_regime_that_is_never_visited_has_no_variance():
    result = stationarity(Case(2, TWO | transitions([1, 0], [0.3, 0.7])))
    assert result["regime_variances"][1] is None
    assert result["variance"] == pytest.approx(np.exp(-0.5 + 0.15**2 / 0.19 / 2))
