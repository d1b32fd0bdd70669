"""Rates, prices, pegs, trackers and dummies: series whose variance is not that of their noise."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import default, nasdaq, sp500, wti
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

from core.compute.control import Control
from core.families import build
from core.model.data import Data
from core.risk.forecast import ForecastSettings, forecast
from tests.core.garch.cases import codes, column, fitted

GARCH = {"family": "haas", "regimes": 1}
CONSTANT = {"arch": 0, "garch": 0}
METHODS = pytest.mark.parametrize("method", ["ml", "mcmc"])


def tomorrow(result, data, level=0.99):
    future = Data(np.zeros(1), {name: x[-1:] for name, x in data.regressors.items()})
    ask = ForecastSettings(future, [level], None, 10**7, 0)
    return forecast(build(result.model), data, result.sample, result.resolution, ask, Control())


def garch_series(days, rng, omega=0.2, alpha=0.08, beta=0.82, added=None):
    h, y = omega / (1 - alpha - beta), np.zeros(days + 1)
    for t, u in enumerate(rng.standard_normal(days)):
        h = omega + alpha * y[t] ** 2 + beta * h + (0 if added is None else added[t])
        y[t + 1] = u * h**0.5
    return y[1:]


def peg(rng, days=1500):
    y = np.round(0.02 * rng.standard_normal(days), 2)
    y[[300, 700, 1100]] = -20.0
    return y


@METHODS
@pytest.mark.parametrize("centred", [True, False])
def test_an_autoregression_of_a_yield_has_the_volatility_of_least_squares(method, centred):
    y = default.load()["AAA"]["1982":].to_numpy()
    data = Data(y - y.mean() * centred)
    result = fitted(GARCH | {"mean": {"ar": 1}, "variance": CONSTANT}, data, type=method)
    expected = AutoReg(y, 1).fit().sigma2 ** 0.5
    assert expected == pytest.approx(0.209, abs=0.001)
    assert result.converged and result.model["presample"]["mean"] == data.returns[0]
    assert tomorrow(result, data).daily[0].volatility == pytest.approx(expected, rel=0.01)


def test_ar_garch_on_the_oil_price():
    y = wti.load()["DCOILWTICO"]["2014":].dropna().to_numpy()
    data = Data(y - y.mean())
    result = fitted(GARCH | {"mean": {"ar": 1}}, data, type="ml")
    assert column(result, "estimate")["beta1[1]"] == pytest.approx(0.966, abs=0.01)
    assert tomorrow(result, data).daily[0].volatility == pytest.approx(1.463, rel=0.02)


@METHODS
def test_a_regressor_that_explains_most_of_the_returns(method):
    y, x = (
        100 * np.diff(np.log(d.load()["Adj Close"].to_numpy()))[-1500:] for d in (nasdaq, sp500)
    )
    result = fitted(GARCH | {"mean": {"regressors": ["x"]}}, Data(y, {"x": x}), type=method)
    peer = arch_model(y, x[:, None], mean="LS", rescale=False).fit(disp="off").params["beta[1]"]
    assert peer == pytest.approx(0.884, abs=0.002)
    allowed = 0.01 if method == "ml" else column(result, "sd")["beta1[1]"]
    assert column(result, "estimate")["beta1[1]"] == pytest.approx(peer, abs=allowed)


@METHODS
def test_a_tracker_is_fitted_like_its_own_tracking_error(method):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal(1500), 0.002 / 2**0.5 * garch_series(1500, rng)
    alone = fitted(GARCH, noise, type=method)
    tracker = fitted(
        GARCH | {"mean": {"regressors": ["x"]}}, Data(x + noise, {"x": x}), type=method
    )
    for name, summary in alone.estimate.parameters.items():
        found = column(tracker, "estimate")[name]
        assert found == pytest.approx(summary["estimate"], abs=0.25 * summary["sd"]), name
    assert not tracker.warnings


@METHODS
def test_a_peg_with_three_devaluations(method):
    data = Data(peg(np.random.default_rng(0)))
    result = fitted({"family": "haas", "variance": CONSTANT}, data, type=method)
    assert tomorrow(result, data, 0.975).daily[0].risk[0].var == pytest.approx(0.04, abs=0.003)


@METHODS
def test_a_peg_that_follows_a_float_is_not_held_above_its_own_variance(method):
    rng = np.random.default_rng(0)
    data = Data(np.round(np.r_[rng.standard_normal(1000), 0.02 * rng.standard_normal(500)], 2))
    result = fitted({"family": "haas", "variance": CONSTANT}, data, type=method)
    assert column(result, "estimate")["omega[1]"] == pytest.approx(0.02**2, rel=0.2)


def test_jumps_move_neither_the_presample_variance_nor_the_floor():
    y = peg(np.random.default_rng(0))
    with_jumps, without = (fitted({"family": "haas"}, x, draws=8) for x in (y, y[y > -1]))
    assert with_jumps.model["presample"]["variance"] == without.model["presample"]["variance"]
    for field in ("mean", "lower"):
        found = with_jumps.prior["omega[1]"][field]
        assert found == pytest.approx(without.prior["omega[1]"][field], rel=0.01)


@METHODS
def test_a_floor_that_binds_is_reported(method):
    y = np.random.default_rng(0).standard_normal(600)
    y[200:400] = 0.0
    result = fitted({"family": "haas", "variance": CONSTANT}, y, type=method)
    assert "omega[1]" in next(w.message for w in result.warnings if w.code == "bound_binds")


@pytest.mark.parametrize(
    ("alpha", "prior", "binds"),
    [
        (0.0, {"type": "uniform", "lower": -1, "upper": 1}, "cuts its prior"),
        (0.3, {"type": "uniform", "lower": 0, "upper": 0.1}, "upper bound of alpha1[1]"),
        (0.3, {"type": "uniform", "lower": -1, "upper": 1}, None),
        (0.0, {"type": "beta", "a": 1, "b": 4}, None),
    ],
)
def test_a_bound_of_the_users_prior_is_reported_where_it_shapes_the_posterior(alpha, prior, binds):
    rng = np.random.default_rng(0)
    # With alpha 0, a large day is made to follow a small one, which asks for an alpha below 0.
    y = garch_series(1500, rng, 1.0, alpha, 0.0) * (1 + (alpha == 0) * (np.arange(1500) % 2))
    result = fitted(GARCH | {"variance": {"garch": 0}}, y, {"alpha1": prior})
    messages = [w.message for w in result.warnings if w.code == "bound_binds"]
    assert binds in messages[0] if binds else not messages


@METHODS
def test_stationarity_that_binds_is_reported(method):
    y = np.random.default_rng(0).standard_normal(1500) * np.exp(np.arange(1500) / 300)
    assert "bound_binds" in codes(fitted(GARCH | {"presample": {"variance": 1.0}}, y, type=method))


@METHODS
@pytest.mark.parametrize("prior", [{}, {"c_x": {"type": "uniform", "lower": -1, "upper": 1}}])
@pytest.mark.parametrize("slope", [-0.15, -0.5])
def test_a_variance_dummy_may_lower_the_variance(method, prior, slope):
    """At -0.5 omega + c is below zero, and the lagged variance keeps the sum above it."""
    x = np.arange(6000) // 100 % 2 * 1.0 if slope == -0.15 else (np.arange(6000) % 5 == 0) * 1.0
    data = Data(garch_series(6000, np.random.default_rng(0), added=slope * x), {"x": x})
    result = fitted(GARCH | {"variance": {"regressors": ["x"]}}, data, prior, type=method)
    estimate, sd = (column(result, figure)["c_x[1]"] for figure in ("estimate", "sd"))
    assert estimate == pytest.approx(slope, abs=3 * sd) and estimate < -3 * sd
    assert result.converged


def test_every_draw_keeps_the_variance_positive_under_many_signed_regressors():
    rng = np.random.default_rng(0)
    regressors = {f"day{d}": (np.arange(800) % 5 == d) * 1.0 for d in range(4)}
    data = Data(garch_series(800, rng), regressors | {"signed": rng.standard_normal(800)})
    result = fitted(GARCH | {"variance": {"regressors": list(data.regressors)}}, data)
    family = build(result.model)
    paths = family.simulate(result.sample, np.arange(1280) % 128, data, None, rng)
    assert result.converged and (paths.sds > 0).all()


@METHODS
@pytest.mark.parametrize("initial", [None, [1, 0]])
def test_a_one_way_break(method, initial):
    data = Data(np.random.default_rng(0).standard_normal(1000) * np.repeat([1, 3], 500))
    model = {"family": "haas", "variance": CONSTANT, "fixed": {"p[2,2]": 1}}
    result = fitted(model | {"transitions": {"initial": initial}}, data, type=method)
    later = data.returns[500:]
    expected = stats.norm.ppf(0.99) * later.std() - later.mean()
    assert tomorrow(result, data).daily[0].risk[0].var == pytest.approx(expected, rel=0.015)
    assert ("initial_assumed" in codes(result)) == (initial is None)


@pytest.mark.parametrize("scale", [2e6, 1e-6, 1e10])
def test_standard_errors_do_not_depend_on_the_unit(scale):
    y = garch_series(1000, np.random.default_rng(0))
    plain, scaled = (column(fitted(GARCH, y * s, type="ml"), "sd") for s in (1, scale))
    for name, power in {"mu[1]": 1, "omega[1]": 2, "alpha1[1]": 0, "beta1[1]": 0}.items():
        assert scaled[name] == pytest.approx(plain[name] * scale**power, rel=0.01), name


@METHODS
@pytest.mark.parametrize("distribution", ["student", "ged"])
def test_half_the_returns_at_zero_give_a_sound_var_or_a_warning(method, distribution):
    rng = np.random.default_rng(0)
    y = garch_series(1500, rng) * (rng.random(1500) < 0.5)
    result = fitted(GARCH | {"distribution": distribution}, y, type=method)
    assert np.mean(result.trace.pit < 0.01) < 0.02 or "var_too_low" in codes(result)
    assert "bound_binds" in codes(result)


def test_a_var_that_its_own_sample_contradicts_is_reported():
    rng, model = np.random.default_rng(0), GARCH | {"variance": CONSTANT}
    y = rng.standard_normal(1500)
    assert not fitted(model, y, type="ml").warnings
    assert "var_too_low" in codes(fitted(model | {"fixed": {"omega": 0.5}}, y, type="ml"))
    assert "var_too_high" in codes(fitted(model, peg(rng), type="ml"))
