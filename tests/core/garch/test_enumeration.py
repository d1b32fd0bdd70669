"""The integrated filters against the sum over all regime paths.

The series have more paths than the filter keeps, so it has had to merge them.
"""

import numpy as np
import pytest
from scipy import special

from core.compute.control import Control
from core.model.data import Data
from core.model.filtering import TOLERANCE
from tests.core.garch.cases import COLUMNS, PRESAMPLE, RECURSIONS, Case, random_case


def model(family="path_dependent", type="garch", order=(1, 1), ma=0, **more):
    variance = {"type": type, "arch": order[0], "garch": order[1]}
    return {"family": family, "mean": {"ar": ma, "ma": ma}, "variance": variance, **more}


# The model, the days, and the tolerance of the log likelihood.
CASES = {
    "two regimes": (model(), 13, 0.005),
    "three regimes": (model(regimes=3), 8, 0.005),
    "student": (model(distribution="student"), 12, 0.005),
    "ma": (model(ma=1), 12, 0.01),
    "ma without garch": (model(ma=1, order=(1, 0)), 12, 0.01),
    "higher orders": (model(order=(2, 2), ma=2), 12, 0.01),
    "gjr": (model(type="gjr", distribution="skew_student"), 12, 0.01),
    "tgarch": (model(type="tgarch"), 12, 0.01),
    "egarch": (model(type="egarch"), 12, 0.01),
    "varying transitions": (model(transitions={"regressors": ["x"]}), 12, 0.01),
    "swarch": (model("swarch"), 12, 0.01),
    "swarch, higher orders": (model("swarch", order=(2, 2), ma=1), 12, 0.01),
    "swarch, egarch": (model("swarch", "egarch"), 12, 0.01),
    "variance in mean": (model(mean={"in_mean": "variance"}), 12, 0.01),
    "volatility in mean, ma": (model(mean={"in_mean": "volatility", "ma": 1}), 12, 0.01),
    "in mean without garch": (model(order=(1, 0), mean={"in_mean": "variance"}), 12, 0.01),
    "swarch, in mean": (model("swarch", mean={"in_mean": "volatility"}), 12, 0.01),
    "nagarch without garch": (model(type="nagarch", order=(1, 0)), 12, 0.01),
    "aparch, higher orders": (model(type="aparch", order=(2, 1)), 12, 0.01),
    "nagarch, higher orders": (model(type="nagarch", order=(2, 1)), 12, 0.01),
}
for recursion in RECURSIONS:
    CASES.setdefault(recursion, (model(type=recursion), 12, 0.01))
    CASES.setdefault(f"swarch, {recursion}", (model("swarch", recursion), 12, 0.01))


def assert_equals_enumeration(case, tolerance):
    found, expected = case.filtered(), case.expected()
    assert found.log_likelihood == pytest.approx(sum(expected.log_density), abs=tolerance)
    assert found.likelihood_error < tolerance
    for name in COLUMNS:
        assert getattr(found.trace, name) == pytest.approx(getattr(expected, name), abs=0.01), name
    return sum(expected.log_density)


@pytest.mark.parametrize("name", CASES)
def test_a_filter_equals_enumeration(name):
    spec, days, tolerance = CASES[name]
    case = random_case(spec, days, np.random.default_rng(list(CASES).index(name)))
    expected = assert_equals_enumeration(case, tolerance)
    # Estimation runs on other kernels, which climb a ladder that must end at the same figure.
    bound = case.family.filter(case.data)
    for resolution in bound.resolutions[-3:]:
        found = bound.log_likelihood(case.theta, resolution, Control())
        assert found == pytest.approx([expected], abs=tolerance), resolution


@pytest.mark.parametrize("family", ["path_dependent", "swarch"])
@pytest.mark.parametrize("switching", ["", "mu", "phi2", "psi1"])
def test_an_ma_term_needs_no_depth_only_where_the_whole_mean_is_shared(family, switching):
    spec = model(family, ma=2)
    case = random_case(spec, 12, np.random.default_rng(1))
    shared = [name for name in ("mu", "phi1", "phi2", "psi1", "psi2") if name != switching]
    values = {
        name.split("[")[0] if name.split("[")[0] in shared else name: value
        for name, value in case.values.items()
    }
    case = Case(case.model | {"shared": shared}, values, case.data)
    bound = case.family.filter(case.data)
    rules = [rung for rung in bound.resolutions if rung.startswith("gauss")]
    assert rules[-1].startswith("gauss:1:") == (not switching)
    found = bound.log_likelihood(case.theta, rules[-1], Control())
    assert found == pytest.approx([sum(case.expected().log_density)], abs=0.005)


def test_mending_catches_an_error_of_depth():
    """Opposite MA terms make the residual remember more regimes than the rule keeps."""
    hard = {"psi1[1]": 0.95, "psi1[2]": -0.95, "mu[1]": 1.0, "mu[2]": -1.0}
    errors = []
    for seed in range(300):
        case = random_case(model(ma=1), 12, np.random.default_rng(seed))
        theta, bound = case.family.parse(case.values | hard)[None], case.family.filter(case.data)
        rule, mended, every_path = (
            bound.log_likelihood(theta, resolution, Control())[0]
            for resolution in ("gauss:3:8", "mended:3:8", "bins:4096")
        )
        errors.append([rule - every_path, mended - every_path])
    of_the_rule, once_mended = np.sqrt(np.mean(np.square(errors), axis=0))
    assert once_mended < TOLERANCE < of_the_rule


@pytest.mark.parametrize("family", ["path_dependent", "swarch"])
@pytest.mark.parametrize("day", [3, 11])
def test_a_fifty_sigma_day(family, day):
    case = random_case(model(family), 12, np.random.default_rng(day))
    case.data.returns[day] = -50 * case.filtered().trace.volatility[day]
    assert_equals_enumeration(case, 0.005)


@pytest.mark.parametrize("family", ["haas", "path_dependent"])
def test_an_egarch_variance_that_runs_to_zero_has_no_density(family):
    """With alpha < 0, a small variance makes a large u, which makes a smaller variance."""
    y = np.array([0.4, -1.1, 2.0, 0.9, -1.5, 0.7, 1.2, -0.6, 0.3, -0.8, 1.0])
    omega, alpha, beta = np.array([[0.05, -0.5], [0.1, -1.5], [0.8, 0.9]])[:, :, None]
    values = {"mu": 0, "gamma1": 0, "p[1,1]": 0.8, "p[2,2]": 0.8}
    for name, own in {"omega": omega, "alpha1": alpha, "beta1": beta}.items():
        values |= {f"{name}[{k + 1}]": own[k, 0] for k in range(2)}
    # Every path at once, in logs. Row k of `level` is what regime k would have today.
    paths = np.indices((2,) * len(y)).reshape(len(y), -1)
    weights = np.log(0.5) + np.log(np.where(np.diff(paths, axis=0), 0.2, 0.8)).sum(axis=0)
    level, shock = np.full((2, paths.shape[1]), np.log(PRESAMPLE["variance"])), 0.0
    with np.errstate(all="ignore"):
        for today, regime in zip(y, paths, strict=True):
            level = omega + alpha * shock + beta * level
            actual = np.choose(regime, level)
            weights -= (np.log(2 * np.pi) + actual + today**2 * np.exp(-actual)) / 2
            level = level if family == "haas" else actual
            shock = abs(today) * np.exp(-level / 2) - np.sqrt(2 / np.pi)
    assert not np.isfinite(weights).all()
    expected = special.logsumexp(weights[np.isfinite(weights)])

    case = Case(model(family, "egarch", presample=PRESAMPLE), values, Data(y))
    bound = case.family.filter(case.data)
    found = bound.log_likelihood(case.theta, bound.reference, Control())
    assert found == pytest.approx([expected], abs=0.005)
    # Nor does it gain from a holiday's zero.
    bound = case.family.filter(Data(np.append(y, 0.0)))
    assert bound.log_densities(case.theta, bound.reference, Control())[0, -1] < 20
