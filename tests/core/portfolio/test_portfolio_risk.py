"""VaR, ES and contributions at known parameters, against their closed forms."""

import numpy as np
import pytest
from scipy import stats

from core.compute.control import Control
from core.families import build
from core.model.data import Data
from core.portfolio.contributions import Positions
from core.portfolio.copula import Copula
from core.portfolio.dcc import DccParameters
from core.portfolio.dependence import Dependence, Window
from core.portfolio.forecast import ScenarioSettings, joint_returns, portfolio_risks
from core.portfolio.margins import Margin, stratified_quantiles
from core.portfolio.scenarios import in_order_of
from core.risk.forecast import ForecastSettings, forecast
from core.risk.tails import sample_risks
from tests import sp500
from tests.books import normal_returns, one_factor

CORRELATION = one_factor([0.9, 0.7, -0.4])
MEANS, SDS = np.array([0.1, 0.0, -0.05]), np.array([1.0, 2.0, 0.5])
AMOUNTS = np.array([3e6, -1e6, 2e6])
ALL = Positions(np.arange(3), AMOUNTS)


def margin(model, parameters, returns=sp500.RETURNS[2200:2470]):
    family = build(model, Data(returns))
    resolution = family.filter(Data(returns)).reference
    return Margin(family, family.parse(parameters)[None], resolution, returns)


def constant(mean, sd, nu):
    model = {"family": "haas", "regimes": 1, "distribution": "student" if nu else "normal"}
    parameters = {"mu": mean, "omega": sd**2, "alpha1": 0, "beta1": 0}
    return margin(model, parameters | ({"nu": nu} if nu else {}))


def simulate(margins, nu, horizon, paths, seed, prices=False):
    window = Window(normal_returns(100, CORRELATION, 0))
    known = Dependence(window, DccParameters(0, 0, 0), Copula(nu or 1e9, 0.0, 1.0), CORRELATION)
    settings = ScenarioSettings(horizon, paths, prices, seed)
    return joint_returns(known, margins.__getitem__, settings, Control())


def closed_form(nu, horizon, level):
    """Of an elliptical distribution: each position's contributions to VaR and to ES, (2, 3)."""
    if nu:
        q, unit = stats.t.ppf(level, nu), np.sqrt((nu - 2) / nu)
        var, es = q * unit, stats.t.pdf(q, nu) * (nu + q * q) / (nu - 1) / (1 - level) * unit
    else:
        var = stats.norm.ppf(level)
        es = stats.norm.pdf(var) / (1 - level)
    covariances = AMOUNTS * (horizon * CORRELATION * np.outer(SDS, SDS) @ AMOUNTS)
    return np.outer([var, es], covariances / np.sqrt(covariances.sum())) - horizon * MEANS * AMOUNTS


@pytest.mark.parametrize(("nu", "horizon"), [(None, 1), (None, 10), (5, 1)])
def test_var_es_and_contributions_equal_their_closed_forms_within_their_errors(nu, horizon):
    margins = [constant(mean, sd, nu) for mean, sd in zip(MEANS, SDS, strict=True)]
    exact, ratios = closed_form(nu, horizon, 0.975), []
    for seed in range(20):
        returns = simulate(margins, nu, horizon, 10_000, seed)
        (portfolio,) = portfolio_risks(returns, False, [ALL], [0.975], Control())
        (risk,), (parts,) = portfolio.risk, portfolio.contributions
        assert [parts.var.sum(), parts.es.sum()] == pytest.approx([risk.var, risk.es], rel=1e-9)
        figures = np.c_[[parts.var, parts.es], [risk.var, risk.es]]
        errors = np.c_[[parts.var_se, parts.es_se], [risk.var_se, risk.es_se]]
        ratios.append((figures - np.c_[exact, exact.sum(axis=1)]) / errors)
    # Without bias, and with errors that are neither too small nor far too large.
    assert np.abs(np.mean(ratios, axis=0)).max() < 3 / np.sqrt(20)
    scatter = np.sqrt(np.mean(np.square(ratios), axis=0))
    assert scatter.min() > 0.4 and scatter.max() < 1.5


TWO_REGIMES = {"mu": 0.02, "p[1,1]": 0.97, "p[2,2]": 0.9}
GARCH = {"omega[1]": 0.02, "omega[2]": 0.6, "alpha1": 0.08, "beta1": 0.85, **TWO_REGIMES}
SV = {"omega[1]": -0.02, "omega[2]": 0.1, "rho": 0.9, "sigma": 0.2, **TWO_REGIMES}


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ({"family": "haas", "distribution": "skew_student"}, GARCH | {"nu": 6, "xi": 0.85}),
        ({"family": "path_dependent", "mean": {"ar": 1}}, GARCH | {"phi1": 0.2}),
        ({"family": "sv"}, SV),
    ],
)
def test_an_asset_keeps_its_own_predictive_distribution(model, parameters, horizon):
    own = margin(model, parameters)
    settings = ForecastSettings(Data(np.zeros(horizon)), [0.99], 100_000, 10**7, 1)
    outlook = forecast(own.family, Data(own.returns), own.sample, None, settings, Control())
    (expected,) = outlook.cumulative[-1].risk
    quantiles = stratified_quantiles(100_000, horizon, 2)
    earlier, returns = own.forecasts([240, len(own.returns)], quantiles, 2, Control())
    (ours,) = sample_risks(returns, [0.99])
    assert abs(ours.var - expected.var) < 3.5 * np.hypot(ours.var_se, expected.var_se)
    assert abs(ours.es - expected.es) < 3.5 * np.hypot(ours.es_se, expected.es_se)
    assert earlier.std() < 0.8 * returns.std()  # the crash of 2008 lies between the two


def test_prices_are_revalued_exactly_and_a_short_position_has_a_bounded_loss():
    margins = [constant(0, 30.0, None), constant(0, 5.0, 2.5), constant(0, 1.0, None)]
    returns = simulate(margins, None, 1, 100_000, 3, prices=True)
    long, short = (Positions(np.array([0]), np.array([amount])) for amount in (1e6, -1e6))
    held = portfolio_risks(returns, True, [long, short], [0.99], Control())
    move = 0.3 * stats.norm.ppf(0.99)
    assert [x.risk[0].var for x in held] == pytest.approx(
        1e6 * np.abs(np.expm1([-move, move])), 1e-3
    )
    assert held[1].standalone[0][0].es == pytest.approx(held[1].risk[0].es)
    bound = 5 * np.sqrt(0.5 / 2.5) * stats.t.ppf(0.9999, 2.5)
    assert returns[1].max() == pytest.approx(bound, rel=0.03)


def test_an_asset_that_overflows_has_no_scenarios_unless_that_is_beyond_the_bound():
    returns, ranked = np.linspace(-1, 1, 20_000), np.arange(20_000.0)
    returns[5:7] = np.nan
    assert in_order_of(ranked, returns, False)[:3].tolist() == [-1, -1, -1]
    returns[7] = np.nan
    assert in_order_of(ranked, returns, False) is None
