"""`transitions.initial`: the probabilities of the first day's regime."""

import numpy as np
import pytest

from core.compute.control import Control
from core.errors import InputError
from core.families import build
from core.model.data import Data
from tests.core.garch.cases import COLLAPSED, COLUMNS, PRESAMPLE, fitted, random_case
from tests.core.sv import oracles
from tests.core.sv.cases import CASES, SILENT, returns

INITIAL = [0.1, 0.9]


@pytest.mark.parametrize("regressors", [[], ["x"]])
@pytest.mark.parametrize("family", [*COLLAPSED, "path_dependent", "swarch"])
def test_a_garch_filter_equals_the_plain_one(family, regressors):
    model = {"family": family, "transitions": {"initial": INITIAL, "regressors": regressors}}
    case = random_case(model, 7, np.random.default_rng(0))
    found, expected = case.filtered().trace, case.expected()
    assert found.predicted[0] == pytest.approx(INITIAL)
    for name in COLUMNS:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-6), name
    bound = case.family.filter(case.data)
    resolution = bound.resolutions[min(5, len(bound.resolutions) - 1)]
    found = bound.log_likelihood(case.theta, resolution, Control())
    assert found == pytest.approx([expected.log_density.sum()], abs=1e-3)


def test_sv_equals_a_dense_grid():
    case, y = CASES["two regimes"], returns(30)
    process = case.oracle(y)
    process.moves[0] = np.eye(2)
    expected = oracles.dense_filter(
        y, type("Started", (type(process),), {"start": np.array(INITIAL)})(**vars(process))
    )
    bound, theta = case.bind(y, transitions={"initial": INITIAL})
    trace = bound.trace(theta, bound.reference, SILENT)
    for name in ("predicted", "smoothed", "log_density"):
        assert getattr(trace, name) == pytest.approx(expected[name], abs=1e-5), name
    rough = bound.log_likelihood(theta, bound.resolutions[0], SILENT)
    assert rough == pytest.approx([expected["log_density"].sum()], abs=0.05)
    bound, theta = case.bind(y, transitions={"initial": INITIAL}, likelihood="kim1")
    assert bound.trace(theta, "exact", SILENT).predicted[0] == pytest.approx(INITIAL)


@pytest.mark.parametrize("family", ["path_dependent", "gray", "sv"])
def test_a_simulation_starts_there_and_a_forecast_does_not(family):
    values = {"mu": 0, "omega": 0.5, "p[1,1]": 0.5, "p[2,2]": 1}
    values |= {"rho": 0.5, "sigma": 0.2} if family == "sv" else {"alpha1": 0.1, "beta1": 0.5}
    built = build({"family": family, "transitions": {"initial": [1, 0]}, "presample": PRESAMPLE})
    theta, vector, rng = built.parse(values)[None], np.zeros(4000, int), np.random.default_rng(0)
    fresh = built.simulate(theta, vector, Data(np.zeros(3)), None, rng)
    assert fresh.regimes.mean(axis=0) == pytest.approx([0, 0.5, 0.75], abs=0.03)
    bound = built.filter(Data(np.ones(1)))
    origin = bound.state_after(theta, bound.reference, len(bound.data), SILENT)
    later = built.simulate(theta, vector, Data(np.zeros(2)), origin, rng)
    assert later.regimes.mean(axis=0) == pytest.approx([0.5, 0.75], abs=0.03)


@pytest.mark.parametrize("method", ["ml", "em"])
def test_two_change_points_are_found(method):
    y = np.random.default_rng(0).standard_normal(900) * np.repeat([3, 1, 6], 300)
    zeros = dict.fromkeys(["p[1,3]", "p[2,1]", "p[3,1]", "p[3,2]"], 0)
    model = {"family": "haas", "regimes": 3, "variance": {"arch": 0, "garch": 0}, "fixed": zeros}
    result = fitted(model | {"transitions": {"initial": [1, 0, 0]}}, y, type=method)
    assert np.mean(result.trace.smoothed.argmax(axis=1) == np.repeat([0, 1, 2], 300)) > 0.98


@pytest.mark.parametrize("initial", [[1.0], [0.5, 0.6], [0, 1]])
def test_probabilities_that_cannot_start_the_chain_are_refused(initial):
    model = {"family": "haas", "fixed": {"p[2,2]": 1}, "transitions": {"initial": initial}}
    with pytest.raises(InputError) as refusal:
        fitted(model, returns(200))
    assert refusal.value.path == ("model", "transitions", "initial")
