"""The most likely path, each regime's volatility, and the posterior band."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.families.garch.filter import filter as garch_filter
from core.model.volatility import band
from tests.core.garch.cases import COLLAPSED, Case, random_case, random_values
from tests.core.sv import cases as sv
from tests.core.sv import oracles

SILENT = sv.SILENT
VARYING = {"transitions": {"regressors": ["z"]}, "distribution": "skew_student"}
EXACT = {
    **{name: {"family": name} | VARYING for name in COLLAPSED},
    "three regimes": {"family": "haas", "regimes": 3, "mean": {"ma": 1}},
    "a given start": {"family": "path_dependent", "transitions": {"initial": [0.0, 1.0]}},
    "kim": {"family": "path_dependent", "likelihood": "kim"},
    "swarch of order 3": {"family": "swarch", "variance": {"arch": 3, "garch": 0}},
    "path_dependent": {"family": "path_dependent"} | VARYING,
    "path_dependent with an MA term": {"family": "path_dependent", "mean": {"ma": 1}},
}


def best(weights):
    return list(max(weights, key=weights.get))


@pytest.mark.parametrize("name", EXACT)
def test_the_path_and_the_regimes_volatilities_equal_enumeration(name):
    rng = np.random.default_rng(1)
    for days in (1, 2, 5, 6, 6, 7, 7):
        case = random_case(EXACT[name], days, rng)
        case.data.returns[:] *= rng.choice([0.3, 1, 3], days)  # so that the path has to switch
        trace = case.filtered().trace
        weights = case.plain.path_weights(case.data.returns, case.data.regressors)
        assert np.exp(list(weights.values())).sum() == pytest.approx(1)
        assert trace.path.tolist() == best(weights)
        assert_allclose(trace.regime_volatility, case.expected().regime_volatility, rtol=1e-6)


def test_the_path_makes_no_impossible_move_where_each_days_likeliest_regime_does():
    model = {"family": "haas", "regimes": 3, "variance": {"arch": 0, "garch": 0}}
    values = {"mu[1]": -1, "mu[2]": 0, "mu[3]": 1, "omega": 1}
    values |= sv.transitions([0.9, 0.1, 0], [0.45, 0.1, 0.45], [0, 0.1, 0.9])
    trace = (
        Case(model, values, sv.Data(np.array([-2.0, -2, -2, 0, 0, 0, 0, 2, 2, 2]))).filtered().trace
    )
    assert np.abs(np.diff(trace.smoothed.argmax(axis=1))).max() == 2
    assert np.abs(np.diff(trace.path)).max() == 1 and trace.path[[0, -1]].tolist() == [0, 2]


@pytest.mark.parametrize("name", ["haas", "swarch of order 3", "path_dependent"])
def test_a_long_series_gives_the_same_path_in_chunks(name, monkeypatch):
    case = random_case(EXACT[name], 200, np.random.default_rng(2))
    regime_filter = case.family.filter(case.data)
    whole = regime_filter.trace(case.theta, regime_filter.reference, SILENT)
    monkeypatch.setattr(garch_filter, "_TAPE_NUMBERS", 1000)
    chunked = regime_filter.trace(case.theta, regime_filter.reference, SILENT)
    assert np.array_equal(chunked.path, whole.path) and np.diff(whole.path).any()


def lost(weights, path):
    """The probability of the best path over that of this one."""
    return max(weights.values()) / weights[tuple(path)]


@pytest.mark.parametrize(
    ("family", "resolution"),
    [("haas", "exact"), ("path_dependent", "gauss:2:4"), ("path_dependent", "bins:256")],
)
def test_a_posteriors_path_is_nearly_the_best_of_its_mixture(family, resolution):
    rng, ratios = np.random.default_rng(3), []
    for _ in range(6):
        case = random_case({"family": family}, 7, rng)
        case.data.returns[:] *= rng.choice([0.3, 3], 7)
        draws = []
        for other in (random_values(case.model, rng) for _ in range(3)):
            values = {name: 0.7 * value + 0.3 * other[name] for name, value in case.values.items()}
            draws.append(Case(case.model, values, case.data))
        each = [draw.plain.path_weights(case.data.returns) for draw in draws]
        weights = {path: np.exp([one[path] for one in each]).mean() for path in each[0]}
        theta = np.concatenate([draw.theta for draw in draws])
        trace = case.family.filter(case.data).trace(theta, resolution, SILENT)
        ratios.append(lost(weights, trace.path))
    assert np.median(ratios) == 1 and max(ratios) < 1.2


@pytest.mark.parametrize("leverage", [(), (-0.6, -0.3)], ids=["plain", "leverage"])
def test_the_path_of_sv_is_nearly_the_best(leverage):
    parameters = sv.by_regime(omega=[-0.6, 0.8], rho=[0.5, 0.6], sigma=[0.3, 0.4], mu=[0.1, -0.2])
    case = sv.Case(2, parameters | sv.transitions([0.8, 0.2], [0.3, 0.7]))
    case = case.with_leverage(*leverage) if leverage else case
    rng, ratios, switches = np.random.default_rng(4), [], 0
    for _ in range(12):
        y = rng.normal(size=8) * np.repeat(rng.choice([0.4, 2.5], 4), 2)
        regime_filter, theta = case.bind(y)
        trace = regime_filter.trace(theta, regime_filter.reference, SILENT)
        ratios.append(lost(oracles.path_weights(y, case.oracle(y)), trace.path))
        switches += np.count_nonzero(np.diff(trace.path))
    assert np.median(ratios) == 1 and max(ratios) < 1.2 and switches > 6
    expected = oracles.dense_filter(y, case.oracle(y), step=0.1)["regime_volatility"]
    assert_allclose(trace.regime_volatility, expected, rtol=1e-5)


def test_the_path_of_a_kim_filter_is_exact_where_h_has_no_memory():
    parameters = sv.by_regime(omega=[-1.5, 1.5]) | {"mu": 0.0, "rho": 0.0, "sigma": 0.5}
    p, y = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([0.1, 0.2, 0.1, 4, 0.5, 5, 3, 0.05, 0.1])
    regime_filter, theta = sv.Case(2, parameters | sv.transitions(*p)).bind(y, likelihood="kim1")
    noise = np.log(y[:, None] ** 2) - [-1.5, 1.5] + np.euler_gamma + np.log(2)
    density = np.exp(-(noise**2) / (2 * (0.25 + np.pi**2 / 2)))
    weights = {
        s: [0.6, 0.4][s[0]] * p[s[:-1], s[1:]].prod() * density[range(9), s].prod()
        for s in np.ndindex((2,) * 9)
    }
    assert regime_filter.trace(theta, "exact", SILENT).path.tolist() == best(weights)
    assert len(set(best(weights))) == 2


def garch_draws():
    case = random_case({"family": "path_dependent"}, 60, rng := np.random.default_rng(5))
    theta = [case.family.parse(random_values(case.model, rng)) for _ in range(30)]
    return case.family.filter(case.data), np.array(theta), "gauss:1:3"


def sv_draws():
    y, shifts = sv.returns(60), np.linspace(-0.1, 0.1, 30)
    cases = [sv.Case(2, sv.TWO | {"omega[1]": x, "mu[2]": 9 * x}).bind(y) for x in shifts]
    return cases[0][0], np.concatenate([theta for _, theta in cases]), "grid1"


@pytest.mark.parametrize("draws", [garch_draws, sv_draws])
def test_a_posteriors_columns_follow_from_those_of_its_draws(draws):
    regime_filter, theta, resolution = draws()
    trace = regime_filter.trace(theta, resolution, SILENT)
    each = [regime_filter.trace(vector[None], resolution, SILENT) for vector in theta]
    ends = np.quantile([one.volatility for one in each], [0.05, 0.95], axis=0, method="weibull")
    assert_allclose([trace.volatility_lower, trace.volatility_upper], ends, rtol=1e-6)
    weights = np.array([one.predicted for one in each])
    variances = np.array([one.regime_volatility**2 for one in each])
    # In both models, a regime's mean is its mu.
    means = np.broadcast_to(regime_filter.layout.single(theta, "mu")[:, None], weights.shape)
    spread = (means - np.average(means, axis=0, weights=weights)) ** 2
    expected = np.average(variances + spread, axis=0, weights=weights)
    assert_allclose(trace.regime_volatility**2, expected, rtol=1e-9)


def test_the_band_of_128_draws_holds_nine_tenths_of_the_posterior():
    draws = np.random.default_rng(6).random((128, 10_000))
    lower, upper = band(draws, draws.mean(axis=0))
    assert (lower.mean(), upper.mean()) == pytest.approx((0.05, 0.95), abs=0.001)
