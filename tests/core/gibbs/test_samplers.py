from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy import stats

from core.compute.control import Control
from core.errors import InputError
from core.estimation.gibbs import SAMPLERS, chain, path, sampler
from core.estimation.gibbs.prior import log_prior, priors_of
from core.estimation.posterior.results import Method
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from core.model.space import Space
from core.model.spec import Model
from core.model.terms import Term, normal
from tests.shared import shared_reference, shared_returns

BOTH = pytest.mark.parametrize("name", list(SAMPLERS))
MODEL = {"family": "path_dependent"}


def two_volatilities(days=240, unit=1.0):
    turbulent = np.arange(days) // 40 % 2 == 1
    returns = np.random.default_rng(2).standard_normal(days) * np.where(turbulent, 4.0, 1.0)
    return Data(unit * returns), turbulent


def space_of(model, data, prior=None):
    family = build(model, data)
    return family, Space(family.layout, resolve_prior(family.layout, data, prior or {}))


def sample(name, model, data, prior=None, control=None, **method):
    family, space = space_of(model, data, prior)
    SAMPLERS[name].check(family, space.prior)
    return SAMPLERS[name].sample(family, data, space, Method(**method), 1, control or Control())


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_likelihood_of_a_long_path_keeps_its_digits(unit):
    data, turbulent = two_volatilities(5000, unit)
    data.returns[77] = 500 * unit
    family = build(MODEL | {"distribution": ["normal", "student"]}, data)
    values = {"mu": 0, "omega[1]": 0.3 * unit**2, "omega[2]": 2 * unit**2, "alpha1": 0.1, "nu": 2.1}
    theta = path.pad(family.parse(values | {"beta1": 0.7, "p[1,1]": 0.9, "p[2,2]": 0.9}))
    regimes = (turbulent | (np.arange(5000) > 2000)).astype(np.int8)
    h, squares = [data.returns.var()], [data.returns.var(), *data.returns**2]
    for k, square in zip(regimes, squares, strict=False):
        h.append((0.3, 2)[k] * unit**2 + 0.1 * square + 0.7 * h[-1])
    sds = np.sqrt(h[1:])
    student = stats.t.logpdf(data.returns, 2.1, scale=sds * np.sqrt(0.1 / 2.1))
    expected = np.where(regimes, student, stats.norm.logpdf(data.returns, scale=sds)).sum()
    eq = path.equations_of(family, data)
    found = path.log_likelihood(eq, theta, regimes, path.empty_history(family, eq))
    assert found == pytest.approx(expected, rel=1e-11)


def test_regimes_are_drawn_with_their_enumerated_probabilities():
    y = np.array([0.3, -2.5, 0.1, 0.2, 3.0, -0.4, 0.2, 1.5])
    mu, psi, omega, alpha, beta = np.array(
        [[0.2, -0.5], [0.6, -0.3], [0.1, 2], [0.3, 0], [0.6, 0.2]]
    )
    p, distribution = np.array([[0.8, 0.2], [0.4, 0.6]]), [2 / 3, 1 / 3]
    fixed = {"p[1,1]": 0.8, "p[2,2]": 0.6}
    for term, pair in {
        "mu": mu,
        "psi1": psi,
        "omega": omega,
        "alpha1": alpha,
        "beta1": beta,
    }.items():
        fixed |= {f"{term}[1]": pair[0], f"{term}[2]": pair[1]}
    paths = np.array(list(product([0, 1], repeat=len(y))))
    weights = np.take(distribution, paths[:, 0]) * p[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    e, square, h = 0.0, y.var(), y.var()
    for value, k in zip(y, paths.T, strict=True):
        e, h = value - mu[k] - psi[k] * e, omega[k] + alpha[k] * square + beta[k] * h
        square, weights = e * e, weights * stats.norm.pdf(e, scale=np.sqrt(h))
    model = MODEL | {"mean": {"ma": 1}, "fixed": fixed}
    found = sample("griddy_gibbs", model, Data(y), draws=50_000)
    assert found.smoothed[:, 1] == pytest.approx(weights @ paths / weights.sum(), abs=0.007)


@pytest.mark.parametrize(
    "model",
    [
        {"regimes": 3, "mean": {"ar": 4, "ma": 3}, "variance": {"arch": 3, "garch": 2}},
        {"stationarity": "strict", "distribution": "student"},
    ],
)
def test_the_prior_is_cut_where_auto_cuts_it(model):
    data, _ = two_volatilities()
    family, space = space_of(MODEL | model, data)
    thetas, _ = space.decode(space.draw(1500, np.random.default_rng(1)))
    eq = path.equations_of(family, data)
    priors = priors_of(space, eq)
    allowed = np.array([log_prior(eq, priors, path.pad(theta)) > -np.inf for theta in thetas])
    assert 0.02 < allowed.mean() < 0.98
    assert (allowed == (family.region(thetas)[0] > 0)).all()


@BOTH
def test_neither_threads_nor_chunks_change_a_draw(name, monkeypatch):
    class Threaded(Control):
        def __init__(self):
            self.fractions = []

        def checkpoint(self, fraction, stage):
            self.fractions.append(fraction)

        def threads(self):
            return 2

    data, _ = two_volatilities()
    whole = sample(name, MODEL, data, draws=20, warmup=30)
    monkeypatch.setattr(chain.Chain.advance, "__defaults__", (1500,))
    control = Threaded()
    pieces = sample(name, MODEL, data, control=control, draws=20, warmup=30)
    assert (whole.draws == pieces.draws).all() and whole.details == pieces.details
    assert (whole.smoothed == pieces.smoothed).all()
    assert len(control.fractions) > 500 and (np.diff(control.fractions) > -1e-12).all()
    assert whole.draws.shape == (4, 20, 12)
    assert not whole.converged and whole.warnings[0].code == "not_converged"


@pytest.mark.parametrize(("name", "unit"), [("griddy_gibbs", 0.01), ("metropolis_gibbs", 100)])
def test_a_run_goes_on_until_it_converges_with_the_calm_regime_first(name, unit):
    data, turbulent = two_volatilities(160, unit)
    found = sample(name, MODEL | {"variance": {"garch": 0}}, data, min_ess=300, warmup=100)
    assert found.converged
    assert min(summary["ess_bulk"] for summary in found.parameters.values()) >= 300
    assert found.parameters["omega[1]"]["estimate"] == pytest.approx(
        data.returns[~turbulent].var(), rel=0.25
    )
    assert ((found.smoothed[:, 1] > 0.5) == turbulent).mean() > 0.95
    assert found.details["acceptance"].keys() == found.parameters.keys()
    assert min(found.details["acceptance"].values()) > 0.3


def test_labels_that_switch_within_a_chain_are_put_in_order():
    data = Data(np.array([0.1, -0.2, 0.1, 0.2, -0.1, 3.0, -4.0, 2.5]))
    model = MODEL | {"mean": {"constant": False}, "variance": {"arch": 0, "garch": 0}}
    found = sample("metropolis_gibbs", model, data, draws=5000)
    assert (found.draws[..., 0] < found.draws[..., 1]).all()
    assert found.smoothed[2, 0] > 0.7 and found.smoothed[6, 1] > 0.8


def test_the_cap_ends_a_run_with_a_warning_and_a_long_run_is_thinned(monkeypatch):
    monkeypatch.setattr(sampler, "MAX_SWEEPS", 600)
    monkeypatch.setattr(sampler, "_KEPT_CELLS", 4 * 12 * 200)
    found = sample("metropolis_gibbs", MODEL, two_volatilities(60)[0], min_ess=1e6, warmup=10)
    assert not found.converged and "cap of 600 sweeps" in found.warnings[0].message
    assert (found.details["thinning"], found.draws.shape[1]) == (3, 200)


@BOTH
@pytest.mark.parametrize(
    "model",
    [
        {"regimes": 1},
        {"transitions": {"independent": True}},
        {"regimes": 3, "fixed": {"p[1,3]": 0, "p[3,1]": 0}},
        {"family": "swarch", "distribution": "student", "variance": {"arch": 2, "garch": 0}},
    ],
)
def test_every_draw_is_a_valid_vector(name, model):
    data, _ = two_volatilities(100)
    family = build(MODEL | model, data)
    found = sample(name, MODEL | model, data, draws=30, warmup=20, chains=2)
    for values in found.draws.reshape(60, -1):
        theta = family.parse(dict(zip(family.layout.names, values, strict=True)))
        assert family.covariance_stationary(theta[None])
    assert (np.ptp(found.draws, axis=1) > 0).all()


def test_equal_rows_have_the_posterior_of_a_mixtures_weight():
    y = two_volatilities(80)[0].returns
    model = {
        "variance": {"arch": 0, "garch": 0},
        "transitions": {"independent": True},
        "fixed": {"mu": 0, "omega[1]": 1, "omega[2]": 16},
    }
    found = sample("griddy_gibbs", MODEL | model, Data(y), draws=3000).parameters["p[2,1]"]
    w = np.linspace(0, 1, 1001)
    mixture = np.outer(stats.norm.pdf(y), w) + np.outer(stats.norm.pdf(y, scale=4), 1 - w)
    density = w * (1 - w) * mixture.prod(axis=0)
    assert abs(found["estimate"] - w @ density / density.sum()) < 4 * found["mcse"] < 0.01


def test_a_chain_begins_at_the_start_that_is_given():
    data, _ = two_volatilities()
    family = build(MODEL, data)
    values = {"mu": 0, "omega": 1e4, "alpha1": 0, "beta1": 0.5, "p[1,1]": 0.9, "p[2,2]": 0.9}
    start = family.parse(values)[None]
    found = sample("metropolis_gibbs", MODEL, data, draws=1, warmup=0, start=start)
    assert found.parameters["omega[2]"]["estimate"] > 100


def test_a_prior_outside_the_region_is_an_input_error():
    prior = {"beta1": {"type": "uniform", "lower": 1.1, "upper": 2}}
    with pytest.raises(InputError, match="stationarity to none"):
        sample("griddy_gibbs", MODEL, two_volatilities()[0], prior)


@BOTH
@pytest.mark.parametrize(
    "model",
    [
        {"family": "haas"},
        {"likelihood": "gray"},
        {"variance": {"type": "gjr"}},
        {"distribution": "ged"},
        {"transitions": {"regressors": ["x"]}},
        {"fixed": {"p[2,2]": 0}},
        {"regimes": 3, "fixed": {"p[1,3]": 0}},
    ],
)
def test_a_model_that_is_not_covered_is_pointed_to_auto(name, model):
    with pytest.raises(InputError, match="set sampler to auto") as refusal:
        SAMPLERS[name].check(build(MODEL | model), {})
    assert refusal.value.path == ("method", "sampler")


@BOTH
def test_an_option_that_models_gain_later_is_refused(name):
    @dataclass(frozen=True)
    class Extended(Model):
        jumps: bool = True

    with pytest.raises(InputError, match="leave jumps at the default"):
        SAMPLERS[name].check(build(Extended(**vars(Model.from_dict(MODEL)))), {})


@BOTH
def test_a_term_that_a_family_gains_later_is_refused(name):
    class Extended(type(build(MODEL))):
        def variance_terms(self, regime):
            return [*super().variance_terms(regime), Term("rho", "rho", lambda _: normal(0, 1))]

    with pytest.raises(InputError, match="without the parameter rho"):
        SAMPLERS[name].check(Extended(Model.from_dict(MODEL)), {})


@BOTH
def test_a_short_run_agrees_with_the_reference(name):
    """benchmarks/gibbs_agreement.py runs to convergence."""
    reference = shared_reference("bpr_simulated")
    data = Data(shared_returns(reference["data"]))
    found = sample(name, reference["model"], data, reference["prior"], draws=400, warmup=100)
    for parameter, expected in reference["posterior"].items():
        summary = found.parameters[parameter]
        assert abs(summary["estimate"] - expected["mean"]) < 4 * summary["mcse"], parameter
        assert summary["sd"] == pytest.approx(expected["sd"], rel=0.3), parameter
    assert np.abs(found.smoothed[:, 1] - reference["smoothed[2]"]).mean() < 0.03
