"""The rivals and the scores of the out-of-sample study."""

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, ZeroMean

from benchmarks.out_of_sample import rivals
from benchmarks.out_of_sample.panels import WINDOW, choosing_half, reporting_half
from benchmarks.out_of_sample.scores import fz_losses
from core.risk.coverage import fz_loss
from tests.shared import shared_path
from tests.sp500 import RETURNS

SERIES = RETURNS[: WINDOW + 250]


def all_forecasts(returns, horizon):
    fits = rivals.fit_arch(returns)
    return np.array(
        [
            rivals.arch_forecasts(fits, horizon, 500),
            rivals.filtered_historical(fits, horizon, 500),
            rivals.historical(returns, horizon),
            rivals.riskmetrics(returns, horizon),
        ]
    )


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_rival_sees_the_day_before_a_period_and_no_later_one(horizon):
    crashed = SERIES.copy()
    crashed[WINDOW + 99] = -10
    gaps = np.abs(all_forecasts(crashed, horizon) - all_forecasts(SERIES, horizon)).max(axis=2)
    assert gaps[:, : 100 // horizon].max() < 1e-9
    assert gaps[:, 100 // horizon].min() > 0.1


def test_ten_days_agree_with_arch_s_own_simulation():
    (fit,) = rivals.fit_arch(SERIES)
    errors = {"p": 1, "o": 1, "q": 1, "dist": "skewt"}
    model = arch_model(SERIES[:WINDOW] / fit.sd, **errors).fix(fit.parameters)
    seeded = np.random.RandomState(0)
    paths = model.forecast(horizon=10, method="bootstrap", simulations=40_000, random_state=seeded)
    theirs = -fit.sd * np.quantile(paths.simulations.values[0].sum(axis=1), 0.025)
    assert rivals.filtered_historical([fit], 10, 40_000)[0, 0] == pytest.approx(theirs, rel=0.03)


def test_riskmetrics_and_the_loss_agree_with_other_code():
    sds = ZeroMean(SERIES, volatility=EWMAVariance(0.94)).fix([]).conditional_volatility
    risks, returns = rivals.riskmetrics(SERIES, 1), SERIES[WINDOW:]
    assert risks[:, 2] == pytest.approx(2.326348 * sds[WINDOW:])
    assert fz_losses(returns, risks).mean() == pytest.approx(fz_loss(returns, *risks.T[:2], 0.025))


def test_the_halves_share_no_series():
    panels = shared_path("data/panels")
    first, second = ({x.name for x in half(panels)} for half in (choosing_half, reporting_half))
    assert len(first) == len(second) == len(first | second) // 2 == 68
