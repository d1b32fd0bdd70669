"""The resolution that only proposes: near enough to be accepted, and never what a result rests
on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.core.sv.cases import CASES, LEVERAGE, ONE, SILENT, SKEWED, Case, returns, wild_vectors
from tests.core.sv.test_fits import fitted
from tests.core.threads import Threads

EVERY_CASE = CASES | {"skewed": SKEWED} | {f"{name}, leverage": c for name, c in LEVERAGE.items()}


@pytest.mark.parametrize("case", EVERY_CASE.values(), ids=EVERY_CASE)
def test_it_is_near_the_grid_in_both_precisions(case):
    regime_filter, theta = case.bind(returns(1000))
    exact = regime_filter.log_densities(theta, "grid2", SILENT)
    daily = regime_filter.log_densities(theta, "moments", SILENT)
    # Pooling regimes that lie apart loses more than three moments can hold.
    each, whole = (0.001, 0.2) if case.regimes == 1 else (0.02, 1.0)
    assert np.abs(daily - exact).mean() < each
    for fast in (True, False):
        total = regime_filter.log_likelihood(theta, "moments", SILENT, fast=fast)
        assert_allclose(total, daily.sum(), atol=0.002)
        assert_allclose(total, exact.sum(), atol=whole)


@pytest.mark.parametrize("name", ["one regime", "student", "two regimes"])
def test_its_nodes_follow_a_fifty_sigma_day(name):
    y = returns(500)
    y[300] = -50.0
    regime_filter, theta = CASES[name].bind(y)
    result, exact = (
        regime_filter.log_likelihood(theta, resolution, SILENT)
        for resolution in ("moments", "grid4")
    )
    assert_allclose(result, exact, atol=0.5)


@pytest.mark.parametrize("fast", [True, False])
def test_it_shuts_out_no_vector_and_ignores_the_batch(fast):
    regime_filter, theta = CASES["two regimes"].bind(returns(200))
    batch = wild_vectors(theta, 150)
    batch[5, 2, 0], batch[6, 1, 1] = 1.0, np.nan
    together = regime_filter.log_likelihood(batch, "moments", Threads(3), fast=fast)
    alone = [
        regime_filter.log_likelihood(one[None], "moments", SILENT, fast=fast)[0] for one in batch
    ]
    assert_array_equal(together, alone)
    assert_array_equal(np.flatnonzero(~np.isfinite(together)), [5, 6])


@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_no_result_rests_on_it_even_where_its_error_is_tiny(method):
    result = fitted(Case(1, ONE), returns(100), ["mu"], method=method)
    assert result.estimate.details["resolution"] == "grid1"
