import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500

from core.compute.control import Control
from core.families import FAMILIES, build
from core.families.garch.recursions import RECURSIONS
from core.model.data import Data
from core.risk.forecast import ForecastSettings, forecast
from core.risk.scenarios import Scenarios
from core.risk.simulation import Simulator
from tests.core.garch.cases import random_case
from tests.core.risk import plain
from tests.core.threads import Threads

RETURNS = np.array([0.4, -1.1, 0.3, -2.0])
PRESAMPLE = {"mean": 0.0, "variance": 1.0}
CHAIN = {"p[1,1]": 0.9, "p[2,2]": 0.8, "mu[1]": 0.2, "mu[2]": -0.5}
GARCH = CHAIN | {"omega[1]": 0.1, "omega[2]": 0.9, "alpha1[1]": 0.05, "alpha1[2]": 0.15}
GARCH |= {"beta1[1]": 0.8, "beta1[2]": 0.5}
ARMA = {"phi1[1]": 0.4, "phi1[2]": -0.2, "psi1[1]": -0.1, "psi1[2]": 0.4}
EGARCH = GARCH | {"omega[1]": -0.05, "omega[2]": 0.4, "gamma1": -0.1}
SWARCH = CHAIN | {"omega": 0.1, "alpha1": 0.1, "beta1": 0.7, "g[2]": 4.0}
SV = CHAIN | {"omega[1]": -0.1, "omega[2]": 0.3, "rho[1]": 0.9, "rho[2]": 0.6, "sigma": 0.3}
WITH_ARMA, GJR = {"mean": {"ar": 1, "ma": 1}}, {"variance": {"type": "gjr"}}


def run(model, values, returns=RETURNS, horizon=10, regressors=None, control=None, **options):
    """`values` may be a list of vectors. Regressors run over the data and the horizon."""
    whole = Data(np.r_[returns, np.zeros(horizon)], regressors or {})
    data, future = whole[: len(returns)], whole[len(returns) :]
    family = build(model, data)
    sample = np.array([family.parse(v) for v in (values if isinstance(values, list) else [values])])
    options = {"levels": [0.975], "paths": None, "max_cells": 10**7, "seed": 1} | options
    return forecast(
        family, data, sample, None, ForecastSettings(future, **options), control or Control()
    )


def codes(found):
    return {notice.code for notice in found.warnings}


@pytest.mark.parametrize(
    ("model", "values", "closed"),
    [
        ({"family": "path_dependent", **WITH_ARMA}, GARCH | ARMA, True),
        ({"family": "path_dependent", **GJR}, GARCH | {"gamma1": 0.1}, True),
        ({"family": "path_dependent", "variance": {"type": "egarch"}}, EGARCH, False),
        (
            {"family": "haas", **WITH_ARMA, "distribution": "student"},
            GARCH | ARMA | {"nu": 9},
            True,
        ),
        ({"family": "haas", **GJR}, GARCH | {"gamma1": 0.1}, False),
        ({"family": "swarch"}, SWARCH, True),
        ({"family": "sv", "mean": {"ar": 1}}, SV | {"phi1[1]": 0.4, "phi1[2]": -0.2}, False),
    ],
)
def test_ten_days_agree_with_a_plain_simulation(model, values, closed):
    model = {**model, "presample": PRESAMPLE}
    found = run(model, values)
    returns, regimes = plain.simulate(model, values, RETURNS, 10, 300_000, seed=2)
    # Resampling leaves the plain paths a third as informative: these are about four of their sds.
    assert found.regime_probabilities[:, 1] == pytest.approx(regimes.mean(axis=1), abs=0.006)
    for steps, drawn in [(found.daily, returns), (found.cumulative, returns.cumsum(axis=0))]:
        for figures, y in zip(steps, drawn, strict=True):
            var = -np.quantile(y, 0.025)
            assert figures.mean == pytest.approx(y.mean(), abs=0.012 * y.std())
            assert figures.volatility == pytest.approx(y.std(), rel=0.012)
            assert figures.risk[0].var == pytest.approx(var, rel=0.025)
            assert figures.risk[0].es == pytest.approx(-y[y < -var].mean(), rel=0.025)
    last = found.cumulative[-1]
    assert (last.mean_se == 0) and (last.volatility_se == 0) == closed
    assert 0 < last.risk[0].es_se < 0.005 * last.risk[0].es


@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - {"sv", "swarch"}))
@pytest.mark.parametrize("ma", [0, 2])
def test_closed_forms_equal_the_familys_own_paths_at_higher_orders(name, ma):
    rng = np.random.default_rng(3)
    recursion = "garch" if name == "haas" else "gjr"
    model = {
        "family": name,
        "mean": {"ar": 2, "ma": ma, "regressors": ["x"]},
        "variance": {"type": recursion, "arch": 2, "garch": 2, "regressors": ["x"]},
        "transitions": {"regressors": ["x"]},
        "distribution": "skew_normal",
    }
    values = GARCH | {"phi1[1]": 0.4, "phi1[2]": -0.2, "phi2": 0.1, "alpha2": 0.05, "beta2": 0.05}
    values |= {"b_x[1]": 0.3, "b_x[2]": -0.2, "c_x": 0.2, "d_x": 0.6, "xi[1]": 0.6, "xi[2]": 1.2}
    values |= {"psi1[1]": -0.1, "psi1[2]": 0.4, "psi2": 0.2} if ma else {}
    values |= {"gamma1": 0.15, "gamma2": 0.05} if recursion == "gjr" else {}
    vectors = [values, values | {"mu[1]": 1.0, "omega[2]": 2.0}]
    returns, x = rng.normal(size=30), rng.uniform(0, 2, 36)
    found = run(model, vectors, returns, 6, {"x": x}, paths=40_000)

    data, future = Data(returns, {"x": x[:30]}), Data(np.zeros(6), {"x": x[30:]})
    family = build(model, data)
    sample, bound = np.array([family.parse(v) for v in vectors]), family.filter(data)
    origin = bound.state_after(sample, bound.reference, len(bound.data), Control())
    paths = Scenarios(Simulator(family, sample, origin, seed=4), future, 0, centre=0.0)
    paths.grow(200_000, Control())
    drawn, errors = paths.moments()
    for row, steps in enumerate([found.daily, found.cumulative]):
        for step, figures in enumerate(steps):
            allowed = 4.5 * np.hypot(errors.mean[row, step], figures.mean_se) + 1e-9
            assert figures.mean == pytest.approx(drawn.mean[row, step], abs=allowed)
            own = 2 * figures.volatility * figures.volatility_se
            allowed = 4.5 * np.hypot(errors.variance[row, step], own) + 1e-9
            assert figures.volatility**2 == pytest.approx(drawn.variance[row, step], abs=allowed)
    closed = name in ("haas", "path_dependent") or (name in ("klaassen", "dueker") and not ma)
    assert (found.daily[-1].volatility_se == 0) == closed


@pytest.mark.parametrize("in_mean", [None, "volatility"])
@pytest.mark.parametrize("recursion", RECURSIONS)
@pytest.mark.parametrize("name", ["haas", "path_dependent", "klaassen"])
def test_each_recursions_moments_are_those_of_its_simulated_returns(name, recursion, in_mean):
    model = {"family": name, "variance": {"type": recursion}, "mean": {"in_mean": in_mean}}
    case = random_case(model, 6, np.random.default_rng(0))
    values = case.values | {"mu[2]": case.values["mu[1]"]}
    found = run(case.model, values, case.data.returns, 3, paths=50_000)
    family = build(case.model)
    theta, bound = family.parse(values)[None], family.filter(case.data)
    state = bound.state_after(theta, bound.reference, 6, Control())
    vector, future = np.zeros(100_000, dtype=np.int64), Data(np.zeros(3))
    totals = family.simulate(theta, vector, future, state, np.random.default_rng(1)).returns.sum(1)
    last = found.cumulative[-1]
    assert last.mean == pytest.approx(totals.mean(), abs=0.025 * totals.std())
    assert last.volatility == pytest.approx(totals.std(), rel=0.025)
    closed = RECURSIONS[recursion].linear_in_variance
    assert found.simulated == (
        ("mean", "volatility") if in_mean else ("volatility",) * (not closed)
    )


@pytest.mark.parametrize("name", ["haas", "path_dependent", "gray"])
def test_one_regime_agrees_with_arch(name):
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-1500:]
    peer = arch_model(returns, mean="AR", lags=1, p=1, o=1, q=1, dist="t")
    peer.distribution = type(peer.distribution)(seed=5)
    values = {"mu": 0.05, "phi1": -0.1, "omega": 0.03, "alpha1": 0.03, "gamma1": 0.2}
    values |= {"beta1": 0.84, "nu": 7.0}
    fixed = peer.fix(list(values.values()))
    model = {"family": name, "regimes": 1, "mean": {"ar": 1}, "distribution": "student", **GJR}
    found = run(model, values, returns)

    exact = fixed.forecast(horizon=10)
    assert [x.mean for x in found.daily] == pytest.approx(exact.mean.iloc[-1], rel=1e-9)
    assert [x.volatility**2 for x in found.daily] == pytest.approx(
        exact.variance.iloc[-1], rel=1e-9
    )
    paths = fixed.forecast(horizon=10, method="simulation", simulations=300_000).simulations
    total = paths.values[-1].sum(axis=1)
    var, risk = -np.quantile(total, 0.025), found.cumulative[-1].risk[0]
    assert risk.var == pytest.approx(var, abs=6 * risk.var_se)
    assert risk.es == pytest.approx(-total[total < -var].mean(), abs=6 * risk.es_se)


def test_the_seed_fixes_the_figures_whatever_the_threads_and_the_horizon():
    model = {"family": "gray"}
    alone = run(model, GARCH)
    assert run(model, GARCH, control=Threads(3)).cumulative == alone.cumulative
    assert run(model, GARCH, horizon=12).cumulative[:10] == alone.cumulative
    assert run(model, GARCH, seed=2).cumulative[1:] != alone.cumulative[1:]


def test_egarch_with_t_errors_has_no_variance_after_one_step():
    model = {"family": "haas", "variance": {"type": "egarch"}, "distribution": "student"}
    found = run(model, EGARCH | {"nu": 8}, horizon=3)
    for steps in (found.daily, found.cumulative):
        assert np.isnan([x.volatility for x in steps]).tolist() == [False, True, True]
        assert np.isfinite([x.risk[0].var for x in steps]).all()
    assert "infinite_variance" in codes(found)


def test_an_explosive_egarch_is_reported_and_no_var_is_infinite():
    model = {"family": "haas", "regimes": 1, "variance": {"type": "egarch"}}
    values = {"mu": 0, "omega": 0.3, "alpha1": 1.0, "gamma1": -0.5, "beta1": 1.3}
    found = run(model, values, horizon=60, paths=2000)
    risks = np.array([[x.risk[0].var, x.risk[0].es] for x in found.daily + found.cumulative])
    assert not np.isinf(risks).any()
    assert np.isfinite(risks[1]).all() and np.isnan(risks[-1]).all()
    assert "overflow" in codes(found)


def test_too_few_paths_for_a_level_are_reported():
    found = run({"family": "haas"}, GARCH, horizon=2, paths=50, levels=[0.99, 0.9])
    assert np.isnan([risk.var for risk in found.daily[1].risk]).tolist() == [True, False]
    assert "few_paths" in codes(found)
