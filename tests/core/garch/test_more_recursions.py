"""aparch, nagarch, igarch, GARCH-in-mean and `min_duration`, beside `arch` and closed forms."""

import numpy as np
import pytest
from arch.univariate import APARCH, GARCH, ARCHInMean, ConstantMean, EWMAVariance, ZeroMean
from scipy import integrate, stats

from core.compute.control import Control
from core.errors import InputError
from core.families import build
from core.families.garch.recursions import RECURSIONS
from core.model.data import Data
from core.model.filtering import run_filter
from core.model.priors import resolve_prior
from core.model.space import Space
from tests.core.garch.cases import PRESAMPLE, codes, column, fitted, random_case
from tests.core.garch.plain import Law
from tests.sp500 import RETURNS

ONE = {"family": "haas", "regimes": 1}
Y = RETURNS[500:2000]


def one(recursion="garch", **more):
    return ONE | {"variance": {"type": recursion}} | more


def volatility(model, values):
    family = build(model, Data(Y))
    return run_filter(family, Data(Y), family.parse(values)[None], None, Control()).trace.volatility


def test_the_aparch_filter_is_that_of_arch():
    values = {"omega": 0.02, "alpha1": 0.07, "gamma1": 0.6, "beta1": 0.9, "delta": 1.3}
    peer, variance = APARCH(), np.zeros(len(Y))
    bounds = np.tile([0.0, np.inf], (len(Y), 1))
    peer.compute_variance(np.array(list(values.values())), Y, variance, Y.var(), bounds)
    assert volatility(one("aparch"), values | {"mu": 0}) == pytest.approx(variance**0.5, rel=1e-9)


def test_an_aparch_fit_is_that_of_arch():
    y = RETURNS[500:2000] * np.where(np.arange(1500) % 4, 1, -1)  # keeps gamma off its bound of 1
    peer = ConstantMean(y, volatility=APARCH()).fit(disp="off", backcast=y.var(), tol=1e-12)
    ours = fitted(one("aparch"), y, type="ml")
    assert ours.converged and ours.log_likelihood == pytest.approx(peer.loglikelihood, abs=0.01)
    gaps = list(column(ours, "estimate").values()) - peer.params.to_numpy()
    assert np.abs(gaps / peer.std_err.to_numpy()).max() < 0.05


@pytest.mark.parametrize(("in_mean", "form"), [("variance", "var"), ("volatility", "vol")])
def test_garch_in_mean_is_that_of_arch(in_mean, form):
    peer = ARCHInMean(Y, volatility=GARCH(), form=form).fit(disp="off", backcast=Y.var(), tol=1e-12)
    ours = fitted(one(mean={"in_mean": in_mean}), Y, type="ml")
    assert ours.converged and ours.log_likelihood == pytest.approx(peer.loglikelihood, abs=0.01)
    gaps = list(column(ours, "estimate").values()) - peer.params.to_numpy()
    assert np.abs(gaps / peer.std_err.to_numpy()).max() < 0.05


def test_ewma_is_that_of_arch():
    model = one("igarch", mean={"constant": False}, fixed={"omega": 0})
    peer = ZeroMean(Y, volatility=EWMAVariance(0.94)).fit(disp="off")
    # arch starts from its own backcast, which has faded after a year.
    found = volatility(model, {"alpha1": 0.06})
    assert found[400:] == pytest.approx(peer.conditional_volatility[400:], rel=1e-8)
    peer = ZeroMean(Y, volatility=EWMAVariance(None)).fit(disp="off", backcast=Y.var())
    ours = fitted(model, Y, type="ml")
    assert 1 - column(ours, "estimate")["alpha1[1]"] == pytest.approx(peer.params["lam"], abs=1e-4)
    assert ours.converged and not ours.stationarity["covariance_stationary"]


@pytest.mark.parametrize(
    ("model", "method"),
    [
        *((one(recursion), "ml") for recursion in RECURSIONS),
        *((one(recursion), "mcmc") for recursion in ("aparch", "nagarch", "igarch")),
        *((one(mean={"in_mean": "variance"}), method) for method in ("ml", "mcmc")),
    ],
)
def test_a_fit_does_not_depend_on_the_unit(model, method):
    percent, decimal = (fitted(model, Y[:600] / unit, type=method) for unit in (1, 100))
    assert percent.converged and decimal.converged
    close = 1e-3 if method == "ml" else 0.03
    assert 100 * decimal.trace.volatility == pytest.approx(percent.trace.volatility, rel=close)
    if method == "mcmc":
        shifted = decimal.criteria["log_evidence"] - 600 * np.log(100)
        assert shifted == pytest.approx(percent.criteria["log_evidence"], abs=0.15)


@pytest.mark.parametrize("name", [x for x, kind in RECURSIONS.items() if kind.linear_in_variance])
def test_a_recursion_that_claims_to_be_linear_has_its_persistence_and_no_constant(name):
    case = random_case(one(name, distribution="skew_normal"), 1, np.random.default_rng(0))
    layout, theta = case.family.layout, case.theta[0]
    recursion, distribution = (
        RECURSIONS[name](layout.of_regimes(theta, 0)),
        layout.distribution(theta, 0),
    )
    assert not np.any(recursion.expected_shocks(*np.zeros(3)))
    shocks = recursion.expected_shocks(*np.array([1, 1, distribution.negative_square]))
    expected = np.dot(shocks, recursion.weights()) + recursion.betas()
    assert sum(recursion.persistence(distribution)) == pytest.approx(expected)


@pytest.mark.parametrize("delta", [0.6, 1.0, 1.5, 2.0, 3.0])
def test_the_persistence_of_aparch_is_that_of_quadrature(delta):
    values = {"omega": 0.1, "alpha1": 0.12, "gamma1": 0.5, "beta1": 0.8, "nu": 3.5, "xi": 0.8}
    family = build(one("aparch", distribution="skew_student"))
    plain = Law("skew_student", 3.5, 0.8)

    def growth(u):
        return (0.12 * (abs(u) - 0.5 * u) ** delta + 0.8) ** (2 / delta) * np.exp(plain.log_pdf(u))

    expected = integrate.quad(growth, -np.inf, 0)[0] + integrate.quad(growth, 0, np.inf)[0]
    figures = family.stationarity(family.parse_variance(values | {"delta": delta}))
    assert figures["spectral_radius"] == pytest.approx(expected, abs=2e-4)
    assert figures["variance"] is None and "no closed form" in figures["notes"][0]


@pytest.mark.parametrize("name", ["haas", "path_dependent"])
def test_the_variance_of_nagarch_is_that_of_a_long_path(name):
    model = {"family": name, "mean": {"constant": False}, "variance": {"type": "nagarch"}}
    case = random_case(model, 1, np.random.default_rng(1))
    vector, rng = np.zeros(200, dtype=np.int64), np.random.default_rng(0)
    squares = case.family.simulate(case.theta, vector, Data(np.zeros(3000)), None, rng).returns ** 2
    figures, means = case.family.stationarity(case.theta[0]), squares[:, 200:].mean(axis=1)
    assert figures["exact"]
    assert figures["variance"] == pytest.approx(means.mean(), abs=4 * stats.sem(means))


@pytest.mark.parametrize("method", ["ml", "mcmc"])
def test_regimes_last_as_long_as_asked(method):
    y = np.random.default_rng(0).standard_normal(1000) * np.tile(np.repeat([1, 4], 10), 50)
    model = {"family": "haas", "variance": {"arch": 0, "garch": 0}}
    result = fitted(model | {"transitions": {"min_duration": 100}}, y, type=method)
    p = build(result.model).layout.group(result.sample, "p")
    assert p[:, [0, 1], [0, 1]].min() >= 0.99 and "bound_binds" in codes(result)


@pytest.mark.parametrize(
    ("fixed", "prior", "expected"),
    [
        ({}, {}, stats.beta(40, 2)),
        ({"p[1,3]": 0.02}, {}, stats.beta(40, 1, scale=0.98)),
        ({"p[1,3]": 0.0}, {"p[1,2]": {"type": "beta", "a": 1, "b": 3}}, stats.beta(3, 1)),
    ],
)
def test_min_duration_cuts_the_prior_of_staying(fixed, prior, expected):
    model = {"family": "haas", "regimes": 3, "fixed": fixed, "transitions": {"min_duration": 20}}
    layout = build(model | {"presample": PRESAMPLE}).layout
    space = Space(layout, resolve_prior(layout, Data(Y), prior))
    stay = layout.group(space.decode(space.draw(4000, np.random.default_rng(0)))[0], "p")[:, 0, 0]
    assert stats.kstest(stay, lambda x: 1 - expected.sf(x) / expected.sf(0.95)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "path", "words"),
    [
        (ONE | {"variance": {"type": "igarch", "arch": 2}}, "variance/arch", "(1, 1)"),
        (ONE | {"variance": {"type": "aparch", "arch": 0}}, "variance/arch", "1 or more"),
        (ONE | {"variance": {"leverage": True}}, "variance/leverage", "gjr"),
        ({"family": "sv", "mean": {"in_mean": "variance"}}, "mean/in_mean", "GARCH"),
        (
            {"family": "haas", "variance": {"type": "aparch"}, "shared": ["omega"]},
            "shared/0",
            "unit",
        ),
        (
            {"family": "path_dependent", "likelihood": "kim", "mean": {"in_mean": "variance"}},
            "likelihood",
            "dueker",
        ),
        (
            {"family": "haas", "fixed": {"p[1,1]": 0.9}, "transitions": {"min_duration": 20}},
            "transitions/min_duration",
            "10 days",
        ),
        (
            {"family": "haas", "transitions": {"min_duration": 20, "independent": True}},
            "transitions/min_duration",
            "independent",
        ),
    ],
)
def test_what_is_not_offered_is_refused_with_what_is(model, path, words):
    with pytest.raises(InputError) as refusal:
        build(model)
    assert "/".join(map(str, refusal.value.path)) == f"model/{path}" and words in str(refusal.value)
