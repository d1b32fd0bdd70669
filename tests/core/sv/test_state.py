"""A filter goes on from its state, and gives what one pass over all the days would."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.families.sv.filter import passes
from core.model.data import Data
from tests.core.sv.cases import CASES, LEVERAGE, ONE, SILENT, Case, regressors, returns
from tests.core.threads import Threads

VARYING = "mean and varying transitions"
FILTERS = {
    "grid": (CASES[VARYING], "exact", "grid2"),
    "constant transitions": (CASES["two regimes"], "exact", "grid1"),
    "leverage": (LEVERAGE[VARYING], "exact", "grid2"),
    "initial": (LEVERAGE["a break"], "exact", "grid1"),
    "kim": (CASES[VARYING], "kim1", "exact"),
    "kim, constant transitions": (CASES["two regimes"], "kim3", "exact"),
}
every_filter = pytest.mark.parametrize(
    ("case", "likelihood", "resolution"), FILTERS.values(), ids=FILTERS
)


def bind_batch(case, y, likelihood, count=7):
    """The filter, and vectors whose sigmas differ, so that their grids do too."""
    regime_filter, theta = case.bind(y, likelihood=likelihood)
    batch = np.repeat(theta, count, axis=0)
    regime_filter.layout.group(batch, "sigma")[:] *= np.linspace(0.5, 2, count)[:, None, None]
    return regime_filter, batch


def assert_same(one, other):
    for left, right in zip(astuple(one), astuple(other), strict=True):
        assert_array_equal(left, right)


@every_filter
def test_several_steps_equal_one(case, likelihood, resolution, monkeypatch):
    regime_filter, batch = bind_batch(case, returns(200), likelihood)
    at_once = regime_filter.state_after(batch, resolution, 180, SILENT)
    expected = regime_filter.predict(at_once, 20, SILENT)
    monkeypatch.setattr(passes, "_RECORD_VALUES", 300)  # so that it pauses within the batch too
    state = regime_filter.start(batch, resolution)
    for days in (0, 1, 1, 100, 0, 78):
        state = regime_filter.advance(state, days, Threads(3))
    assert_same(state, at_once)
    assert_same(regime_filter.predict(state, 20, Threads(3)), expected)
    assert_same(state, at_once)  # predicting has not changed it


@every_filter
def test_the_days_before_a_state_are_not_read_again(case, likelihood, resolution):
    y = returns(200)
    regime_filter, batch = bind_batch(case, y, likelihood)
    state = regime_filter.state_after(batch, resolution, 180, SILENT)
    # The last three stay, for the residual that leverage needs and for its two AR terms.
    blanked = Data(np.r_[np.full(177, np.nan), y[177:]], regressors(200))
    forgetful = case.family(likelihood=likelihood).filter(blanked)
    assert_same(forgetful.predict(state, 20, SILENT), regime_filter.predict(state, 20, SILENT))
    assert_same(forgetful.advance(state, 20, SILENT), regime_filter.advance(state, 20, SILENT))


@every_filter
@pytest.mark.parametrize("day", [0, 150])
def test_each_vector_predicts_the_volatility_of_its_series(case, likelihood, resolution, day):
    regime_filter, batch = bind_batch(case, returns(160), likelihood, count=3)
    state = regime_filter.state_after(batch, resolution, day, SILENT)
    mixture = regime_filter.predict(state, 10, SILENT)
    squares = (mixture.weights * (mixture.sds**2 + mixture.means**2)).sum(axis=2)
    for vector, square in zip(batch, squares, strict=True):
        trace = regime_filter.trace(vector[None], resolution, SILENT)
        assert_allclose(square, (trace.volatility**2 + trace.mean**2)[day : day + 10], rtol=1e-7)


@pytest.mark.parametrize("case", [Case(1, ONE), LEVERAGE["one regime"]], ids=["plain", "leverage"])
def test_an_overflow_lasts_and_leaves_the_other_vectors_alone(case):
    regime_filter, theta = case.bind(returns(60))
    batch = np.repeat(theta, 2, axis=0)
    regime_filter.layout.group(batch, "omega")[0] = -1e6
    state = regime_filter.advance(regime_filter.state_after(batch, "grid1", 30, SILENT), 20, SILENT)
    sds = regime_filter.predict(state, 10, SILENT).sds
    alone = regime_filter.predict(regime_filter.state_after(theta, "grid1", 50, SILENT), 10, SILENT)
    assert np.isnan(state.log_variances[0]).all() and np.isnan(sds[0]).all()
    assert_array_equal(sds[1], alone.sds[0])
