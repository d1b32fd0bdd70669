"""Backtests over several days, and of the short side."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.backtest_size import ten_day_backtests
from core.model.data import Data
from core.risk.backtest import Progress, run_backtest
from core.risk.calibration import assess_pit
from core.risk.coverage import assess
from tests.core.risk.test_backtest import GARCH, RETURNS, backtest, design_of
from tests.core.threads import Threads

CONSTANT = GARCH | {"variance": {"arch": 0, "garch": 0}}


def periods_of(model, method="ml", **changes):
    return replace(design_of(model, method), **{"horizon": 10, "paths": 4000} | changes)


def figures(design, data):
    *_, progress = run_backtest(design, data, Progress.begin(design, data), Threads(1))
    return dict(zip(design.columns, progress.figures.T, strict=True))


@pytest.mark.parametrize(
    ("every", "refits"), [(25, [250, 275, 300]), (3, [250, 259, 268, 280, 289, 298, 310])]
)
def test_periods_are_whole_and_only_the_refits_that_they_use_are_run(every, refits):
    design = periods_of(GARCH, refit_every=every)
    assert design.last_days(329).tolist() == list(range(259, 320, 10))
    assert design.period_sums(RETURNS[:329])[-1] == pytest.approx(RETURNS[310:320].sum())
    assert design.refit_days(329) == refits
    assert [row for day in refits for row in range(7)[design.rows_of(day, 329)]] == list(range(7))


@pytest.mark.parametrize("side", ["long", "short"])
def test_a_sum_of_normal_days_has_its_closed_form(side):
    design = periods_of(CONSTANT, refit_every=100, paths=20_000, side=side)
    found, sums = figures(design, Data(RETURNS)), RETURNS[250:].reshape(-1, 10).sum(axis=1)
    mean, sd = 10 * RETURNS[:250].mean(), np.sqrt(10 * RETURNS[:250].var())
    z, drift = stats.norm.ppf(0.99), mean if side == "short" else -mean
    assert found["mean"] == pytest.approx(mean, abs=0.03 * sd)
    assert found["volatility"] == pytest.approx(sd, rel=0.02)
    assert found["var[0.99]"] == pytest.approx(drift + z * sd, abs=0.1 * sd)
    assert found["es[0.99]"] == pytest.approx(drift + stats.norm.pdf(z) * sd / 0.01, abs=0.13 * sd)
    assert found["pit"] == pytest.approx(stats.norm.cdf(sums, mean, sd), abs=0.015)
    assert found["log_density"] == pytest.approx(stats.norm.logpdf(sums, mean, sd), abs=0.1)


@pytest.mark.parametrize(
    "design",
    [
        periods_of(GARCH, refit_every=25),
        periods_of(GARCH, "mcmc", refit_every=10, update=True),
        periods_of({"family": "sv", "regimes": 1}),
    ],
)
def test_a_crash_on_a_periods_first_day_changes_only_later_periods(design):
    calm = RETURNS[:300]
    crashed = np.where(np.arange(300) == 280, -15.0, calm)
    before, after = (figures(design, Data(x))["es[0.99]"] for x in (calm, crashed))
    np.testing.assert_allclose(before[:4], after[:4], 1e-10)
    assert after[4] > 1.1 * before[4]


@pytest.mark.parametrize("known", [False, True])
def test_a_periods_later_regressors_are_read_only_if_they_are_known(known):
    x = np.random.default_rng(0).normal(size=270)
    design = periods_of(CONSTANT | {"mean": {"regressors": ["x"]}}, regressors_known=known)
    returns, changed = RETURNS[:270] + 2 * x, x + (np.arange(270) > 260)
    before, after = (figures(design, Data(returns, {"x": z}))["mean"] for z in (x, changed))
    assert after - before == pytest.approx([0, 9 * 2 * known], rel=0.1)


def test_threads_and_a_restart_leave_the_periods_alone():
    design = periods_of(GARCH, refit_every=35)
    first, _, whole = backtest(design, RETURNS)
    np.testing.assert_array_equal(backtest(design, RETURNS, Threads(2))[-1].figures, whole.figures)
    np.testing.assert_array_equal(backtest(design, RETURNS, None, first)[-1].figures, whole.figures)


def test_ten_day_forecasts_of_the_true_model_pass_and_those_of_a_wrong_one_fail():
    (columns,) = ten_day_backtests(runs=1, periods=400, level=0.9, paths=500)
    returns, var, es, pit = columns
    found = assess(0.9, *columns)
    tests = [found.kupiec, found.christoffersen, found.dynamic_quantile, found.es_test]
    assert min(test.p_value for test in [*tests, *assess_pit(pit).values()]) > 0.005
    assert assess(0.9, returns, 0.6 * var, 0.6 * es, pit).kupiec.p_value < 0.005
