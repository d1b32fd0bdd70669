import copy
from dataclasses import replace

import numpy as np
import pytest
from arch.data import sp500

from core.compute.control import Control
from core.estimation.posterior.results import Method
from core.model.data import Data
from core.model.spec import Model
from core.risk.backtest import Design, Progress, run_backtest
from tests.core.threads import Threads

RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[2000:2330]
GARCH = {"family": "haas", "regimes": 1}


def design_of(model, method="ml", window=250, expanding=False):
    return Design(Model.from_dict(model), {}, Method(method), 1, window, expanding, 30, [0.99])


def backtest(design, returns, control=None, progress=None):
    data = Data(returns)
    progress = progress or Progress.begin(design, data)
    return [copy.deepcopy(p) for p in run_backtest(design, data, progress, control or Control())]


@pytest.mark.parametrize(
    ("design", "day"),
    [
        (design_of(GARCH), 280),  # the day of a refit
        (design_of(GARCH, expanding=True), 279),  # the last day of a window
        (design_of(GARCH, "mcmc"), 290),
        (replace(design_of(GARCH, "mcmc"), refit_every=10, update=True), 280),
        (
            design_of({"family": "path_dependent", "fixed": {"alpha1": 0.1, "beta1": 0.8}}, "mcmc"),
            290,
        ),
        (design_of({"family": "sv", "regimes": 1}), 290),
    ],
)
def test_a_crash_changes_no_earlier_forecast_and_widens_the_next(design, day):
    calm = RETURNS[:300]
    crashed = np.where(np.arange(300) == day, -15.0, calm)
    before, after = (backtest(design, returns)[-1].figures for returns in (calm, crashed))
    forecasts = [design.columns.index(x) for x in ("mean", "volatility", "var[0.99]", "es[0.99]")]
    row = day - design.window
    assert np.isfinite(before).all()
    # To the last bit, but that a crash makes sv widen its lattice, which adds nodes of no weight.
    rtol = 1e-10 if design.model.family == "sv" else 0
    np.testing.assert_allclose(before[: row + 1, forecasts], after[: row + 1, forecasts], rtol)
    assert after[row + 1, forecasts[2]] > 1.1 * before[row + 1, forecasts[2]]


def test_threads_and_a_restart_leave_the_figures_alone():
    design = design_of(GARCH)
    first, _, whole = backtest(design, RETURNS)
    np.testing.assert_array_equal(backtest(design, RETURNS, Threads(2))[-1].figures, whole.figures)
    resumed = backtest(design, RETURNS, progress=first)
    assert len(resumed) == 2
    np.testing.assert_array_equal(resumed[-1].figures, whole.figures)


@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_updates_forecast_as_full_fits_do(method):
    design = replace(design_of(GARCH, method, window=300), refit_every=5)
    full, updated = (backtest(replace(design, update=x), RETURNS)[-1] for x in (False, True))
    assert full.updated == 0 and updated.updated >= 3
    var = design.columns.index("var[0.99]")  # of 128 draws, whose error is about 0.6%
    rtol = 0.03 if method == "mcmc" else 1e-3
    np.testing.assert_allclose(updated.figures[:, var], full.figures[:, var], rtol)


def test_the_last_good_fit_stands_in_for_one_that_fails():
    returns = np.r_[RETURNS[:100], np.zeros(120), RETURNS[100:130]]
    found = backtest(design_of(GARCH, window=100), returns)[-1]
    assert found.failures[-1]["day"] == 220
    assert "constant" in found.failures[-1]["reason"]
    assert 100 <= found.failures[-1]["used"] < 220
    assert np.isfinite(found.figures).all()
