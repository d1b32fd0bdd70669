"""Every closed filter against a plain implementation, at random orders and parameters."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from core.compute.control import Control
from core.errors import InputError
from core.families.garch.recursions import RECURSIONS as REGISTERED
from core.model.data import Data
from tests.core.garch.cases import (
    COLLAPSED,
    COLUMNS,
    PRESAMPLE,
    RECURSIONS,
    Case,
    random_case,
    random_model,
)

REPEATS = range(3)
# With garch 0, these depend on the last few regimes alone. An integrated one has no such order.
FORGETFUL = [
    x for x, kind in REGISTERED.items() if not (kind.shocks_use_variance or kind.integrated)
]
KIM = {"family": "path_dependent", "likelihood": "kim"}


def stream(*key):
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def assert_equals_plain(case):
    found, expected = case.filtered(), case.expected()
    for name in COLUMNS:
        assert getattr(found.trace, name) == pytest.approx(getattr(expected, name), abs=1e-7), name
    total = case.family.filter(case.data).log_likelihood(case.theta, "exact", Control())
    assert [found.log_likelihood, *total] == pytest.approx(
        [sum(expected.log_density)] * 2, abs=1e-7
    )
    assert found.likelihood_error == 0


@pytest.mark.parametrize("repeat", REPEATS)
@pytest.mark.parametrize("recursion", RECURSIONS)
@pytest.mark.parametrize("family", COLLAPSED)
def test_a_collapsed_family(family, recursion, repeat):
    rng = stream(family, recursion, repeat)
    assert_equals_plain(random_case(random_model(family, recursion, rng), 25, rng))


@pytest.mark.parametrize("in_mean", ["variance", "volatility"])
@pytest.mark.parametrize("recursion", RECURSIONS)
@pytest.mark.parametrize("family", COLLAPSED)
def test_garch_in_mean(family, recursion, in_mean):
    rng = stream(family, recursion, in_mean)
    model = random_model(family, recursion, rng)
    model["mean"]["in_mean"] = in_mean
    assert_equals_plain(random_case(model, 12, rng))


@pytest.mark.parametrize("repeat", range(10))
def test_haas_with_a_recursion_for_each_regime(repeat):
    rng = stream("mixed", repeat)
    assert_equals_plain(random_case(random_model("haas", "mixed", rng), 25, rng))


@pytest.mark.parametrize("family", COLLAPSED)
@pytest.mark.parametrize("regimes", [1, 6])
def test_the_least_and_the_most_regimes(family, regimes):
    model = {"family": family, "regimes": regimes, "mean": {"ma": 1}}
    assert_equals_plain(random_case(model, 15, stream(family, regimes)))


@pytest.mark.parametrize("repeat", REPEATS)
@pytest.mark.parametrize("recursion", FORGETFUL)
@pytest.mark.parametrize("family", ["swarch", "path_dependent"])
def test_with_no_lagged_variance_the_filter_is_enumeration(family, recursion, repeat):
    rng = stream(family, recursion, repeat)
    model = random_model(family, recursion, rng)
    model["mean"]["ma"] = model["variance"]["garch"] = 0
    case = random_case(model, {2: 8, 3: 6, 4: 5}[model["regimes"]], rng)
    assert case.family.closed
    assert_equals_plain(case)


@pytest.mark.parametrize("repeat", range(6))
def test_kims_kalman_filter(repeat):
    rng = stream("kim", repeat)
    model = random_model("path_dependent", "garch", rng) | KIM
    model["mean"]["ma"] = 0
    model["variance"] |= {"arch": 1, "garch": 1}
    assert_equals_plain(random_case(model, 25, rng))


@pytest.mark.parametrize("name", COLLAPSED[1:])
def test_an_approximate_likelihood_is_the_filter_of_that_name(name):
    rng = stream(name)
    model = random_model("path_dependent", "gjr", rng) | {"likelihood": name}
    assert_equals_plain(random_case(model, 25, rng))


@pytest.mark.parametrize("model", [*({"family": name} for name in COLLAPSED), KIM], ids=str)
@pytest.mark.parametrize("size", [50, -50])
def test_a_fifty_sigma_day(model, size):
    case = random_case(model, 20, stream(model))
    case.data.returns[10] = size * case.expected().volatility[10]
    assert_equals_plain(case)


@pytest.mark.parametrize("family", [*COLLAPSED, "path_dependent", "swarch"])
def test_a_series_of_one_day(family):
    case = random_case({"family": family, "mean": {"ar": 2, "ma": 1}}, 1, stream(family))
    found, expected = case.filtered().trace, case.expected()
    for name in COLUMNS:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-7), name


@pytest.mark.parametrize("family", [*COLLAPSED, "path_dependent", "swarch"])
def test_zero_slopes_give_constant_transitions(family):
    constant = random_case({"family": family, "regimes": 3}, 40, stream(family))
    model = constant.model | {"transitions": {"regressors": ["x", "v"]}}
    varying = Case(model, constant.values | {"d_x": 0.0, "d_v": 0.0}, constant.data)
    for name in COLUMNS:
        found, expected = (getattr(case.filtered().trace, name) for case in (varying, constant))
        assert found == pytest.approx(expected, abs=1e-9), name


@pytest.mark.parametrize("family", COLLAPSED)
def test_moves_that_cannot_happen(family):
    case = random_case({"family": family, "regimes": 3}, 25, stream(family))
    p = [[0.9, 0.1, 0.0], [0.0, 0.0, 1.0], [0.3, 0.0, 0.7]]
    values = {f"p[{i + 1},{j + 1}]": p[i][j] for i, j in np.ndindex(3, 3)}
    assert_equals_plain(replace(case, values=case.values | values))


@pytest.mark.parametrize("family", [*COLLAPSED, "path_dependent", "swarch"])
def test_later_days_change_nothing(family):
    whole = random_case({"family": family, "mean": {"ar": 1, "ma": 1}}, 60, stream(family))
    whole.data.returns[45] = -30.0
    short, long = replace(whole, data=whole.data[:45]).filtered(), whole.filtered()
    for name in set(COLUMNS) - {"smoothed"}:
        assert np.array_equal(getattr(short.trace, name), getattr(long.trace, name)[:45]), name


@pytest.mark.parametrize(
    "model",
    [
        {"family": "klaassen", "variance": {"type": "tgarch"}, "distribution": "skew_ged"},
        {"family": "gray", "mean": {"ar": 1, "ma": 1}, "transitions": {"regressors": ["x"]}},
    ],
    ids=["klaassen", "gray"],
)
def test_the_kernels_of_estimation_give_each_vector_of_a_batch_its_own_figure(model):
    rng = stream(model)
    cases = [random_case(model, 30, rng) for _ in range(5)]
    data, order = cases[0].data, rng.integers(5, size=71)
    days = np.array([replace(case, data=data).expected().log_density for case in cases])[order]
    theta = np.concatenate([case.theta for case in cases])[order]
    bound = cases[0].family.filter(data)
    for fast, tolerance in ((False, 1e-7), (True, 1e-4)):
        found = bound.log_likelihood(theta, "exact", Control(), fast=fast)
        assert found == pytest.approx(days.sum(axis=1), abs=tolerance)
    assert bound.log_densities(theta, "exact", Control()) == pytest.approx(days, abs=1e-7)


@pytest.mark.parametrize("family", ["haas", "gray", "path_dependent"])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_egarch_that_overflows_is_reported(family, sign):
    model = {"family": family, "variance": {"type": "egarch"}, "presample": PRESAMPLE}
    values = {"mu": 0, "omega": sign, "alpha1": 0, "gamma1": 0, "beta1": 1.5}
    values |= {"p[1,1]": 0.9, "p[2,2]": 0.9}
    case = Case(model, values, Data(stream(family).normal(size=40)))
    with pytest.raises(InputError, match="overflows at observation"):
        case.filtered()
