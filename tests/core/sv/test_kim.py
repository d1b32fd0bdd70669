"""The paper's four approximations against a plain transcription of its section 6."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from core.model.data import Data
from tests.core.sv import oracles
from tests.core.sv.cases import (
    CASES,
    SILENT,
    TWO,
    Case,
    predictive,
    regressors,
    returns,
    transitions,
)

NAMES = ["one regime", "negative rho", "mean and varying transitions", "the paper's three regimes"]


@pytest.mark.parametrize("approximation", [1, 2, 3, 4])
@pytest.mark.parametrize("name", NAMES)
def test_each_equals_a_plain_implementation(name, approximation):
    y, case = returns(400), CASES[name]
    regime_filter, theta = case.bind(y, likelihood=f"kim{approximation}")
    expected = oracles.kim_filter(y, case.oracle(y), approximation, offset=1.5e-4)
    trace = regime_filter.trace(theta, "exact", SILENT)
    for column, values in expected.items():
        assert_allclose(getattr(trace, column), values, atol=1e-10, err_msg=column)
    total = regime_filter.log_likelihood(np.repeat(theta, 3, axis=0), "exact", SILENT)
    assert_allclose(total, expected["log_density"].sum(), atol=1e-8, rtol=0)


def test_the_offset_is_announced_only_where_a_residual_is_zero():
    for name, codes in (
        ("two regimes", ["quasi_likelihood"]),
        ("the paper's three regimes", ["quasi_likelihood", "log_offset"]),
    ):
        regime_filter, theta = CASES[name].bind(returns(100), likelihood="kim1")
        assert regime_filter.quasi
        assert [notice.code for notice in regime_filter.warnings(theta)] == codes
    assert f"on {(returns(100) == 0).sum()} of the days" in regime_filter.warnings(theta)[1].message


def test_a_regime_that_is_never_entered_leaves_the_other_alone():
    y = returns(100)
    two, theta = Case(2, TWO | transitions([1, 0], [0.3, 0.7])).bind(y, likelihood="kim1")
    one, single_theta = Case(1, {k: v for k, v in TWO.items() if "[1]" in k}).bind(
        y, likelihood="kim1"
    )
    for column in ("log_density", "volatility", "pit"):
        both, single = two.trace(theta, "exact", SILENT), one.trace(single_theta, "exact", SILENT)
        assert_allclose(getattr(both, column), getattr(single, column))


def test_the_predictive_distribution_gives_the_volatility_and_the_pit():
    y = returns(200)
    regime_filter, theta = CASES["mean and varying transitions"].bind(y, likelihood="kim3")
    mixture, trace = (
        predictive(regime_filter, theta, "exact", 150, SILENT),
        regime_filter.trace(theta, "exact", SILENT),
    )
    square = (mixture.weights * (mixture.sds**2 + mixture.means**2)).sum(axis=2)[0]
    assert_allclose(np.sqrt(square - trace.mean[150:] ** 2), trace.volatility[150:])
    pit = (mixture.weights * stats.norm.cdf(y[150:, None], mixture.means, mixture.sds)).sum(axis=2)[
        0
    ]
    assert_allclose(pit, trace.pit[150:])


def test_a_fit_takes_the_mean_from_least_squares():
    y, x = returns(300), regressors(300)
    data = Data(y, x)
    spec = {"mean": {"ar": 1, "regressors": ["x"]}, "fixed": {"b_x": 0.5}, "likelihood": "kim1"}
    family, notices = CASES["two regimes"].family(data, **spec).for_fit(data)
    line = stats.linregress(np.r_[0.1, y[:-1]], y - 0.5 * x["x"])
    assert family.model.fixed["mu[2]"] == pytest.approx(line.intercept)
    assert family.model.fixed["phi1[1]"] == pytest.approx(line.slope)
    assert [notice.code for notice in notices] == ["mean_by_least_squares"]
    assert family.for_fit(data) == (family, [])
