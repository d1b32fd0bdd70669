"""The exact filter against a dense grid, a particle filter and closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from core.errors import InputError
from core.families.sv.filter import passes
from core.model.data import Data
from core.model.filtering import run_filter
from tests.core.sv import oracles
from tests.core.sv.cases import (
    CASES,
    COLUMNS,
    LEVERAGE,
    ONE,
    SILENT,
    SKEWED,
    TWO,
    Case,
    by_regime,
    predictive,
    returns,
    wild_vectors,
)
from tests.core.threads import Threads


def reference_trace(case, y):
    regime_filter, theta = case.bind(y)
    return regime_filter.trace(theta, regime_filter.reference, SILENT)


def filtered(case, y):
    family = case.family(Data(y))
    return run_filter(family, Data(y), family.parse(case.parameters)[None], None, SILENT)


@pytest.mark.parametrize("name", CASES)
def test_every_column_equals_a_dense_grid(name):
    y = returns(300)
    trace, expected = (
        reference_trace(CASES[name], y),
        oracles.dense_filter(y, CASES[name].oracle(y)),
    )
    for column in COLUMNS:
        assert_allclose(getattr(trace, column), expected[column], atol=2e-7, err_msg=column)


def test_skewed_distributions_equal_a_dense_grid():
    # Their densities have a kink, which costs the trapezoid rule its spectral rate.
    y = returns(300)
    trace, expected = reference_trace(SKEWED, y), oracles.dense_filter(y, SKEWED.oracle(y))
    for column in COLUMNS:
        assert_allclose(getattr(trace, column), expected[column], atol=1e-4, err_msg=column)


@pytest.mark.parametrize("name", ["one regime", "student", "no persistence", "two regimes"])
def test_every_resolution_is_within_its_target_in_both_precisions(name):
    y = returns(2500)
    expected = oracles.dense_filter(y, CASES[name].oracle(y), step=0.08)["log_density"].sum()
    regime_filter, theta = CASES[name].bind(y)
    for resolution in regime_filter.resolutions[regime_filter.first_final :]:
        for fast in (True, False):
            result = regime_filter.log_likelihood(theta, resolution, SILENT, fast=fast)[0]
            assert result == pytest.approx(expected, abs=0.02), (resolution, fast)


@pytest.mark.parametrize("cases", [CASES, LEVERAGE], ids=["plain", "leverage"])
def test_a_particle_filter_agrees(cases):
    y, case, rng = returns(150), cases["two regimes"], np.random.default_rng(1)
    runs = [
        oracles.particle_log_likelihood(y, case.oracle(y), 4000, rng) for _ in range(24)
    ]  # enough for an sd
    error = stats.sem(runs)
    assert error < 0.05
    assert reference_trace(case, y).log_density.sum() == pytest.approx(np.mean(runs), abs=4 * error)


@pytest.mark.parametrize(("rho", "sigma"), [(0.98, 0.18), (0.98, 0.02), (0.0, 0.1)])
def test_a_fifty_sigma_day_is_right(rho, sigma):
    y, case = returns(120, first=1500), Case(1, ONE | {"rho": rho, "sigma": sigma})
    y[60] = -50.0
    expected = oracles.dense_filter(y, case.oracle(y), -min(10, 60 * sigma), 8, sigma / 2)
    result = filtered(case, y)
    assert_allclose(result.trace.log_density, expected["log_density"], atol=1e-6)
    error = abs(result.log_likelihood - expected["log_density"].sum())
    assert result.likelihood_error == pytest.approx(error, rel=0.5, abs=1e-8)
    regime_filter, theta = case.bind(y)
    assert np.isfinite(regime_filter.log_likelihood(theta, "grid1", SILENT, fast=True)).all()


def test_the_reported_error_covers_a_sigma_too_small_for_the_grid():
    y = returns(400)
    case = Case(2, TWO | by_regime(omega=[-0.3, 2.0], rho=[0.0, 0.0], sigma=[1e-7, 1e-7]))
    model, expected = case.oracle(y), 0.0
    weights = model.start
    for densities in stats.norm.pdf(y[:, None], model.means, np.exp(model.omega / 2)):
        weights = weights @ model.moves[0] * densities
        expected, weights = expected + np.log(weights.sum()), weights / weights.sum()
    result = filtered(case, y)
    assert abs(result.log_likelihood - expected) < 0.002
    assert abs(result.log_likelihood - expected) < 3 * result.likelihood_error


def test_a_brief_regime_may_have_a_level_far_from_the_data():
    y, parameters = returns(200), TWO | {"omega[2]": 0.1, "rho[2]": 0.999, "sigma[2]": 0.2}
    model = Case(2, parameters).oracle(y)  # it starts near h = 100 there, beyond any return
    expected = oracles.dense_filter(y, model)["log_density"]
    assert_allclose(filtered(Case(2, parameters), y).trace.log_density, expected, atol=1e-7)


@pytest.mark.parametrize("omega", [1e6, -1e6, 1e308])
def test_an_absurd_level_is_an_overflow(omega):
    with pytest.raises(InputError, match="overflows"):
        filtered(Case(1, ONE | {"omega": omega}), returns(20))


def test_a_drifting_random_walk_may_have_its_level_far_from_the_data():
    y, case = returns(200), Case(1, ONE | {"omega": 0.001, "rho": 0.999999})
    expected = oracles.dense_filter(y, case.oracle(y), -20, 60, 0.1)["log_density"]
    assert filtered(case, y).log_likelihood == pytest.approx(expected.sum(), abs=1e-6)


def test_one_zero_return_has_its_closed_form():
    level, variance = 0.005 / 0.02, 0.18**2 / (1 - 0.98**2)
    result = reference_trace(Case(1, ONE | {"mu": 0.0}), np.zeros(1))
    assert result.log_density[0] == pytest.approx(variance / 8 - level / 2 - np.log(2 * np.pi) / 2)
    assert result.volatility[0] == pytest.approx(np.exp(level / 2 + variance / 4))


@pytest.mark.parametrize("unit", [1e-8, 0.01, 1e6])
def test_the_unit_of_the_returns_only_shifts_the_likelihood(unit):
    y, case = returns(300), CASES["one regime"]
    moved = ONE | {"mu": ONE["mu"] * unit, "omega": ONE["omega"] + 0.02 * 2 * np.log(unit)}
    regime_filter, theta = case.bind(y)
    scaled, scaled_theta = Case(1, moved).bind(y * unit, presample={})
    expected = regime_filter.log_likelihood(theta, regime_filter.reference, SILENT) - len(
        y
    ) * np.log(unit)
    assert_allclose(
        scaled.log_likelihood(scaled_theta, "grid1", SILENT, fast=True), expected, atol=0.005
    )


@pytest.mark.parametrize("cases", [CASES, LEVERAGE], ids=["plain", "leverage"])
def test_later_days_change_nothing(cases):
    y, case = returns(200), cases["mean and varying transitions"]
    short, long = reference_trace(case, y[:120]), reference_trace(case, np.r_[y, 80.0])
    for column in set(COLUMNS) - {"smoothed"}:
        assert_array_equal(getattr(short, column), getattr(long, column)[:120])


@pytest.mark.parametrize("fast", [True, False])
def test_a_vector_does_not_depend_on_its_batch_or_the_threads(fast):
    regime_filter, theta = CASES["two regimes"].bind(returns(200))
    batch = wild_vectors(theta, 150)
    batch[5, 2, 0], batch[6, 1, 1] = 1.0, np.nan
    together = regime_filter.log_likelihood(batch, "grid1", Threads(3), fast=fast)
    alone = [
        regime_filter.log_likelihood(one[None], "grid1", SILENT, fast=fast)[0] for one in batch
    ]
    assert_array_equal(together, alone)
    assert_array_equal(np.flatnonzero(~np.isfinite(together)), [5, 6])
    assert (together[5:7] == -np.inf).all()


@pytest.mark.parametrize("cases", [CASES, LEVERAGE], ids=["plain", "leverage"])
def test_the_likelihood_is_smooth_enough_for_a_numerical_hessian(cases):
    regime_filter, theta = cases["two regimes"].bind(returns(1000))
    for row in range(regime_filter.layout.rows("p").start):
        curvatures = []
        for resolution, step in (("grid1", 1e-5), ("grid4", 1e-4)):
            batch = np.repeat(theta, 3, axis=0)
            batch[:, row, 0] += step * np.array([-1, 0, 1])
            curvatures.append(
                np.diff(regime_filter.log_likelihood(batch, resolution, SILENT), 2)[0] / step**2
            )
        assert curvatures[0] == pytest.approx(curvatures[1], rel=0.05), row


@pytest.mark.parametrize("cases", [CASES, LEVERAGE], ids=["plain", "leverage"])
def test_segments_do_not_change_the_series(monkeypatch, cases):
    y, case = returns(300), cases["mean and varying transitions"]
    regime_filter, theta = case.bind(y)
    whole, mixture = (
        reference_trace(case, y),
        predictive(regime_filter, theta, "grid2", 130, SILENT),
    )
    monkeypatch.setattr(passes, "_RECORD_VALUES", 5000)
    cut = reference_trace(case, y)
    for column in COLUMNS:
        assert_array_equal(getattr(cut, column), getattr(whole, column))
    assert_allclose(
        predictive(regime_filter, theta, "grid2", 130, SILENT).weights, mixture.weights, rtol=1e-14
    )


def test_a_long_series_is_smoothed_in_bounded_memory():
    regime_filter, theta = CASES["two regimes"].bind(np.tile(returns(2500), 20))
    regime_filter.trace(theta, "grid1", SILENT)
    tracemalloc.start()
    trace = regime_filter.trace(theta, "grid3", SILENT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # every day's nodes would take 300 MB
    assert_allclose(trace.smoothed[2500:5000], trace.smoothed[45_000:47_500], atol=1e-9)


def test_a_long_batch_can_be_stopped():
    class Impatient(Threads):
        polls = 0

        def poll(self):
            self.polls += 1
            if self.polls == 2:
                raise TimeoutError

    regime_filter, theta = CASES["six regimes"].bind(np.tile(returns(2500), 80))
    with pytest.raises(TimeoutError):
        regime_filter.log_likelihood(np.repeat(theta, 300, axis=0), "grid4", Impatient(3))


def test_the_predictive_distribution_gives_the_series_even_on_an_outlier():
    y, case = returns(200), CASES["mean and varying transitions"]
    y[180] = -60.0
    regime_filter, theta = case.bind(y)
    other = replace(case, parameters=case.parameters | {"sigma[1]": 0.4}).bind(y)[1]
    batch = np.concatenate([theta, other])
    mixture = predictive(regime_filter, batch, regime_filter.reference, 150, SILENT)
    trace = regime_filter.trace(batch, regime_filter.reference, SILENT)
    u, weights = (y[150:, None] - mixture.means) / mixture.sds, mixture.weights / 2
    logs = special.logsumexp(stats.norm.logpdf(u) - np.log(mixture.sds), b=weights, axis=(0, 2))
    assert_allclose(logs, trace.log_density[150:], atol=1e-9)
    assert_allclose((weights * stats.norm.cdf(u)).sum(axis=(0, 2)), trace.pit[150:], atol=1e-8)
    assert_allclose(weights[..., mixture.regimes == 1].sum(axis=(0, 2)), trace.predicted[150:, 1])
    densities = regime_filter.log_densities(batch, regime_filter.reference, SILENT)
    assert_allclose(special.logsumexp(densities, b=0.5, axis=0), trace.log_density)
    assert_allclose(
        densities.sum(axis=1), regime_filter.log_likelihood(batch, regime_filter.reference, SILENT)
    )
