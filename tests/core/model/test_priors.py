"""Priors against scipy: the density that a sampler sees, the draws, and the cut to the region."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import scipy_distribution
from core.errors import InputError
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from core.model.space import Space
from tests.sp500 import RETURNS as SP500

DATA = Data(SP500[:500], {"x": np.abs(SP500[500:1000])})
LEVEL = 1e-4
SCALARS = [
    {"type": "uniform", "lower": 0.2, "upper": 3.0},
    {"type": "normal", "mean": 0.5, "sd": 1.0},
    {"type": "lognormal", "mean": -0.3, "sd": 0.7},
    {"type": "gamma", "shape": 2.5, "rate": 3.0},
    {"type": "inverse_gamma", "shape": 3.0, "scale": 1.5},
    {"type": "exponential", "rate": 2.0},
    {"type": "beta", "a": 2.0, "b": 3.5},
]
CONSTANT = {"family": "haas", "variance": {"arch": 0, "garch": 0}}


def space_of(model, prior, data=DATA):
    layout = build(model, data).layout
    return Space(layout, resolve_prior(layout, data, prior))


def drawn(space, count=5000):
    theta, _ = space.decode(space.draw(count, np.random.default_rng(0)))
    return dict(zip(space.layout.names, space.layout.report(theta).T, strict=True))


def densities(space, names):
    """Some draws, and their log density over `names`, with the Jacobian by differences."""
    z, step = space.draw(20, np.random.default_rng(1)), 1e-5
    columns = [space.layout.names.index(name) for name in names]

    def values(z):
        return space.layout.report(space.decode(z)[0])[:, columns]

    slopes = [(values(z + e) - values(z - e)) / (2 * step) for e in step * np.eye(len(names))]
    return values(z).T, space.decode(z)[1] - np.linalg.slogdet(np.stack(slopes, axis=1))[1]


@pytest.mark.parametrize("prior", SCALARS, ids=lambda prior: prior["type"])
@pytest.mark.parametrize("cut", [{}, {"lower": 0.3}, {"upper": 0.8}, {"lower": 0.3, "upper": 0.8}])
@pytest.mark.parametrize(
    ("name", "other", "least"), [("mu", "omega", -math.inf), ("omega", "mu", 0)]
)
def test_a_scalar_prior_is_cut_to_its_bounds_and_the_support(prior, cut, name, other, least):
    prior = prior | cut
    space = space_of(CONSTANT | {"regimes": 1, "fixed": {other: 1.0}}, {name: prior})
    law = scipy_distribution(prior)
    low, high = law.cdf([prior.get("lower", least), prior.get("upper", math.inf)])
    (values,), found = densities(space, [f"{name}[1]"])
    assert found == pytest.approx(law.logpdf(values) - math.log(high - low), abs=1e-6)
    shares = (law.cdf(drawn(space)[f"{name}[1]"]) - low) / (high - low)
    assert stats.kstest(shares, "uniform").pvalue > LEVEL


def test_a_discrete_nu_takes_every_whole_number_above_two_alike():
    prior = {"nu": {"type": "discrete_uniform", "lower": 1, "upper": 40}}
    space = space_of(CONSTANT | {"regimes": 1, "distribution": "student"}, prior)
    values, counts = np.unique(drawn(space)["nu[1]"], return_counts=True)
    assert values.tolist() == list(range(3, 41))
    assert stats.chisquare(counts).pvalue > LEVEL


def test_rows_of_p_are_dirichlet_over_what_fixed_entries_leave():
    weights = np.array([[5.0, 1.0, 2.0], [0.7, 9.0, 3.0], [2.0, 1.5, 4.0]])
    fixed = {"mu": 0, "omega[1]": 1, "omega[2]": 2, "omega[3]": 3, "p[3,1]": 0.2}
    prior = {"p": {"type": "dirichlet", "concentration": weights.tolist()}}
    space = space_of(CONSTANT | {"regimes": 3, "fixed": fixed}, prior)
    (a, b, c, d, e), found = densities(space, ["p[1,1]", "p[1,2]", "p[2,1]", "p[2,2]", "p[3,2]"])
    last = stats.beta(1.5, 4.0, scale=0.8)
    expected = stats.dirichlet.logpdf([a, b], weights[0]) + stats.dirichlet.logpdf(
        [c, d], weights[1]
    )
    assert found == pytest.approx(expected + last.logpdf(e), abs=1e-6)
    draws = drawn(space)
    assert stats.kstest(draws["p[3,2]"], last.cdf).pvalue > LEVEL
    for i, j in np.ndindex(2, 3):
        marginal = stats.beta(weights[i, j], weights[i].sum() - weights[i, j])
        assert stats.kstest(draws[f"p[{i + 1},{j + 1}]"], marginal.cdf).pvalue > LEVEL


@pytest.mark.parametrize("of", ["value", "level"])
@pytest.mark.parametrize("recursion", ["garch", "egarch"])
def test_omegas_coordinate_leans_on_beta_and_leaves_the_prior_as_it_is(recursion, of):
    model = {"family": "haas", "regimes": 1, "variance": {"type": recursion, "arch": 0}}
    own = SCALARS[2 if recursion == "garch" else 1]
    space = space_of(model | {"fixed": {"mu": 0}}, {"omega": own | {"of": of}, "beta1": SCALARS[6]})
    (omega, beta), found = densities(space, ["omega[1]", "beta1[1]"])
    room = 1 - beta if of == "level" else 1.0
    expected = scipy_distribution(own).logpdf(omega / room) - np.log(room)
    assert found == pytest.approx(expected + scipy_distribution(SCALARS[6]).logpdf(beta), abs=1e-6)
    draws = drawn(space)
    room = 1 - draws["beta1[1]"] if of == "level" else 1.0
    assert stats.kstest(draws["omega[1]"] / room, scipy_distribution(own).cdf).pvalue > LEVEL


@pytest.mark.parametrize("prior", SCALARS[:-1], ids=lambda prior: prior["type"])
@pytest.mark.parametrize("recursion", ["garch", "tgarch"])
def test_a_beta_that_may_pass_one_keeps_its_prior_and_omegas(recursion, prior):
    model = {"family": "klaassen", "regimes": 1, "variance": {"type": recursion, "arch": 0}}
    space = space_of(model | {"fixed": {"mu": 0}}, {"omega": SCALARS[2], "beta1": prior})
    (omega, beta), found = densities(space, ["omega[1]", "beta1[1]"])
    own, law = scipy_distribution(SCALARS[2]), scipy_distribution(prior)
    assert beta.min() < 1 < beta.max()
    assert found == pytest.approx(own.logpdf(omega) + law.logpdf(beta) - law.logsf(0), abs=1e-6)
    draws = drawn(space)
    assert stats.kstest(draws["omega[1]"], own.cdf).pvalue > LEVEL
    assert stats.kstest(law.sf(draws["beta1[1]"]) / law.sf(0), "uniform").pvalue > LEVEL
    z = space.draw(200, np.random.default_rng(0))
    assert space.encode(space.decode(z)[0]) == pytest.approx(z, abs=1e-6)


def wide(recursion):
    return {
        "family": "klaassen",
        "regimes": 3,
        "mean": {"ar": 1, "ma": 2, "regressors": ["x"]},
        "variance": {"type": recursion, "arch": 2, "regressors": ["x"]},
        "transitions": {"regressors": ["x"]},
        "distribution": ["skew_student", "ged", "normal"],
        "shared": ["psi1"],
        "fixed": {"p[1,3]": 0.0},
    }


@pytest.mark.parametrize("recursion", ["garch", "gjr", "tgarch", "egarch"])
def test_encoding_undoes_decoding(recursion):
    space = space_of(wide(recursion), {})
    z = space.draw(200, np.random.default_rng(0))
    assert space.encode(space.decode(z)[0]) == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize(("recursion", "power"), [("garch", 2), ("gjr", 2), ("tgarch", 1)])
def test_default_priors_scale_with_the_returns_and_the_regressors(recursion, power):
    scaled = Data(DATA.returns / 100, {"x": DATA.regressors["x"] * 7})
    before, after = (drawn(space_of(wide(recursion), {}, data), 50) for data in (DATA, scaled))
    factors = {"mu": 0.01, "b_x": 0.01 / 7, "omega": 0.01**power, "c_x": 0.01**power / 7}
    for name, values in before.items():
        factor = (factors | {"d_x": 1 / 7}).get(name.partition("[")[0], 1.0)
        assert after[name] == pytest.approx(factor * values, rel=1e-6), name


@pytest.mark.parametrize(
    ("model", "prior", "sets"),
    [
        ({}, {}, [[0, 1, 2]]),
        ({}, {"omega": SCALARS[0]}, [[0, 1, 2]]),
        ({}, {"omega[1]": SCALARS[0]}, [[1, 2]]),
        ({"fixed": {"beta1[2]": 0.5}}, {}, [[0, 2]]),
        ({"fixed": {"p[1,2]": 0.0}}, {}, []),
        ({"distribution": ["student", "student", "normal"]}, {}, [[0, 1]]),
        ({"family": "swarch"}, {}, [[1, 2]]),
        ({}, {"p": {"type": "dirichlet", "concentration": np.diag([4, 4, 9]) + 1}}, [[0, 1]]),
    ],
)
def test_only_regimes_that_are_treated_alike_may_be_relabelled(model, prior, sets):
    assert space_of({"family": "haas", "regimes": 3} | model, prior).exchangeable() == sets


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("omega", {"type": "uniform", "lower": -2, "upper": -1}, "no mass"),
        ("mu", {"type": "uniform", "lower": 1, "upper": 1}, "no mass"),
        ("nu", {"type": "discrete_uniform", "lower": 1, "upper": 2}, "no mass"),
        ("mu", {"type": "normal", "mean": 0, "sd": 0}, "above 0"),
        ("mu", {"type": "gamma", "shape": 1}, "its rate"),
        ("mu", {"type": "discrete_uniform", "lower": 1, "upper": 5}, "takes one of"),
        ("mu", SCALARS[1] | {"of": "level"}, "Only omega"),
        ("alpha1", SCALARS[6], "is fixed"),
        ("rho", SCALARS[6], "no parameter"),
        ("p", {"type": "dirichlet", "concentration": [[1, 1]]}, "2 rows of 2"),
    ],
)
def test_a_bad_prior_is_refused_at_its_name(name, prior, message):
    model = {"family": "haas", "distribution": "student", "fixed": {"alpha1": 0.1}}
    with pytest.raises(InputError, match=message) as caught:
        space_of(model, {name: prior})
    assert caught.value.path[:2] == ("prior", name)
