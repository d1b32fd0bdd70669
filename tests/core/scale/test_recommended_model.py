"""The recommended model is sound on a series, or says that it is not."""

import json
import re

import numpy as np
import pytest

from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from core.model.recommended import recommended_model
from tests.panels import panel_column, panel_returns
from tests.sp500 import RETURNS


def fitted(returns, prior=None):
    data = Data(returns)
    found = fit(
        build(recommended_model(), data), data, prior or {}, Method(min_ess=100), 1, Control()
    )
    assert found.converged
    return found, {warning.code: warning.message for warning in found.warnings}


@pytest.mark.parametrize("unit", [0.01, 100.0])
def test_the_prior_predicts_the_same_in_decimals_and_basis_points(unit):
    def log_likelihoods(returns):
        data = Data(returns)
        family = build(recommended_model(), data)
        target = Target(family, data, resolve_prior(family.layout, data, {}), Control())
        theta = target.space.decode(target.draw_prior(32, np.random.default_rng(0))[0])[0]
        return target.log_likelihood(theta, "exact", fast=False)

    rescaled = log_likelihoods(unit * RETURNS[:500]) + 500 * np.log(unit)
    assert rescaled == pytest.approx(log_likelihoods(RETURNS[:500]), abs=1e-6)


def test_a_short_sample_is_flagged_and_yet_near_a_long_one():
    (short, warnings), (long, none) = fitted(RETURNS[-100:]), fitted(RETURNS[-1000:])
    assert (warnings.keys(), none) == ({"few_observations"}, {})
    assert short.trace.volatility[-1] == pytest.approx(long.trace.volatility[-1], rel=0.2)


def test_a_drift_is_flagged_and_the_remedy_works():
    returns = RETURNS[-600:] + 0.3
    message = fitted(returns)[1]["drift_ignored"]
    assert "short position" in message
    found, warnings = fitted(returns, {"mu": json.loads(re.search("{.*}", message)[0])})
    assert not warnings
    assert found.estimate.parameters["mu"]["estimate"] == pytest.approx(returns.mean(), abs=0.06)


def test_a_rate_that_seldom_moves_is_flagged():
    moves = np.random.default_rng(0).random(1000) < 0.4
    assert "prior_conflict" in fitted(RETURNS[-1000:] * moves)[1]


def test_the_franc_s_broken_peg_is_flagged():
    assert "prior_conflict" in fitted(panel_returns("ecb_fx_prices", "CHF")[-1500:])[1]


def test_a_weekly_rate_is_calibrated_with_no_warning():
    found, warnings = fitted(np.diff(panel_column("tbill3m_weekly_gray_proxy", "DTB3")))
    assert not warnings
    assert np.mean(found.trace.pit < 0.05) == pytest.approx(0.05, abs=0.012)  # two standard errors
