"""The `auto` sampler against posteriors that were computed in other ways."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.replication import henneke
from core.families import build
from tests.core.garch.cases import codes, column, fitted
from tests.core.threads import Threads
from tests.shared import shared_reference, shared_returns
from tests.sp500 import RETURNS as SP500

ROOT = Path(__file__).parents[3]
HAAS = {"family": "haas"}
SHORT = SP500[-500:]


def assert_matches(result, reference, evidence_shift=0.0, but_for_the_sd_of=None):
    assert result.converged and result.likelihood_error < 0.05
    for name, expected in reference["posterior"].items():
        found = result.estimate.parameters[name]
        assert found["estimate"] == pytest.approx(expected["mean"], abs=0.2 * expected["sd"]), name
        if name != but_for_the_sd_of:
            assert found["sd"] == pytest.approx(expected["sd"], rel=0.2), name
    evidence = result.criteria["log_evidence"] + evidence_shift
    assert evidence == pytest.approx(reference["log_evidence"], abs=0.5)
    if "smoothed[2]" in reference:
        assert result.trace.smoothed[:, 1] == pytest.approx(reference["smoothed[2]"], abs=0.08)


def test_the_simulated_series_of_bauwens_et_al():
    reference = shared_reference("bpr_simulated")
    returns = shared_returns(reference["data"])
    assert_matches(fitted(reference["model"], returns, reference["prior"]), reference)


def test_both_modes_of_their_sp500_model():
    reference = json.loads((ROOT / "tests/reference/sp500_modes.json").read_text())
    returns = np.loadtxt(ROOT / reference["data"], delimiter=",", skiprows=1, usecols=1)
    result = fitted(reference["model"], returns, reference["prior"])
    assert_matches(result, reference)
    below = (
        result.estimate.draws[..., result.names.index("omega[2]")] < reference["cut"]["omega[2]"]
    )
    assert below.mean() == pytest.approx(reference["mass_below"], abs=0.05)


def test_the_mode_of_that_model_with_lasting_regimes():
    # This reference missed the mode with a small omega[2] and a brief regime 1, so the prior leaves
    # it out too. The sd of p[1,1] says only how much of that mode's tail is let in: 0.029 with the
    # bound on omega[2] alone, 0.008 with both, and 0.011 in the reference.
    reference = shared_reference("sp500_bpr")
    prior = reference["prior"] | {"omega[2]": {"type": "uniform", "lower": 0.014, "upper": 0.3}}
    prior["p[1,1]"] = {"type": "uniform", "lower": 0.9, "upper": 1.0}
    result = fitted(reference["model"], shared_returns(reference["data"]), prior)
    assert_matches(result, reference, math.log(0.286 / 0.299 * 0.1), "p[1,1]")


def test_hennekes_thin_mode_is_found_under_their_prior_which_lets_beta_pass_one():
    """A broad mode, with beta1[1] near 0.5, is 7.4 lower in log evidence."""
    model = henneke.YEN | {"family": "path_dependent"}
    prior = henneke.YEN_PRIOR | henneke.LASTING
    result = fitted(model, shared_returns("data/usdjpy.csv"), prior, seed=1)
    mean, sd, _ = henneke.TABLE_3["beta1[1]"]
    assert result.converged
    assert result.estimate.parameters["beta1[1]"]["estimate"] == pytest.approx(mean, abs=sd)
    assert result.criteria["log_evidence"] == pytest.approx(-3412.4, abs=0.5)  # of long runs


def test_the_evidence_counts_both_labellings_and_the_cut_of_the_prior():
    """Against plain Monte Carlo over the prior, for a two-regime ARCH(1) on 60 days."""
    rng, y = np.random.default_rng(0), SP500[-60:]
    omega, alpha = rng.lognormal(0.3, 0.8, (2, 200_000)), rng.uniform(0, 1.6, (2, 200_000))
    stay = rng.beta(8, 2, (2, 200_000))
    # The larger eigenvalue of the matrix p[i,k] alpha[k].
    half, determinant = (stay * alpha).sum(axis=0) / 2, alpha.prod(axis=0) * (stay.sum(axis=0) - 1)
    inside = half + np.sqrt(half**2 - determinant) < 1
    omega, alpha, stay = omega[:, inside], alpha[:, inside], stay[:, inside]
    law, total = (1 - stay[::-1]) / (2 - stay.sum(axis=0)), 0.0
    for today, lagged in zip(y, [y.var(), *y[:-1] ** 2], strict=True):
        h = omega + alpha * lagged
        joint = law * np.exp(-(today**2) / (2 * h)) / np.sqrt(2 * math.pi * h)
        total, law = total + np.log(joint.sum(axis=0)), joint / joint.sum(axis=0)
        law = law * stay + (law * (1 - stay))[::-1]
    prior = {
        "omega": {"type": "lognormal", "mean": 0.3, "sd": 0.8},
        "alpha1": {"type": "uniform", "lower": 0, "upper": 1.6},
        "p": {"type": "dirichlet", "concentration": [[8, 2], [2, 8]]},
    }
    result = fitted(HAAS | {"mean": {"constant": False}, "variance": {"garch": 0}}, y, prior)
    assert inside.mean() < 0.6
    expected = special.logsumexp(total) - math.log(inside.sum())
    assert result.criteria["log_evidence"] == pytest.approx(expected, abs=0.1)
    assert result.criteria["log_evidence_se"] < 0.1


def test_a_conjugate_model_has_its_closed_form():
    model = HAAS | {"regimes": 1, "mean": {"constant": False}, "variance": {"arch": 0, "garch": 0}}
    y = SP500[-40:]
    result = fitted(model, y, {"omega": {"type": "inverse_gamma", "shape": 3, "scale": 2}})
    posterior = stats.invgamma(3 + len(y) / 2, scale=2 + y @ y / 2)
    found = result.estimate.parameters["omega[1]"]
    assert found["estimate"] == pytest.approx(posterior.mean(), abs=4 * found["mcse"])
    assert found["sd"] == pytest.approx(posterior.std(), rel=0.1)
    evidence = stats.multivariate_t(shape=np.eye(len(y)) * 2 / 3, df=6).logpdf(y)
    assert result.criteria["log_evidence"] == pytest.approx(evidence, abs=0.05)

    def deviance(omega):
        return -2 * stats.norm.logpdf(y, scale=math.sqrt(omega)).sum()

    dic = 2 * posterior.expect(deviance, lb=0.5, ub=30) - deviance(posterior.mean())
    assert result.criteria["dic"] == pytest.approx(dic, abs=0.4)
    assert result.criteria["aic"] == pytest.approx(deviance(found["estimate"]) + 2)
    assert result.criteria["bic"] == pytest.approx(deviance(found["estimate"]) + math.log(len(y)))


@pytest.fixture(scope="module")
def percent():
    return fitted(HAAS, SHORT)


def assert_same_posterior(found, expected, factors=None):
    assert found.converged and expected.converged
    for name, summary in expected.estimate.parameters.items():
        factor, own = (
            (factors or {}).get(name.partition("[")[0], 1),
            found.estimate.parameters[name],
        )
        error = math.hypot(summary["mcse"], factor * own["mcse"])
        assert factor * own["estimate"] == pytest.approx(summary["estimate"], abs=4 * error), name


def test_decimal_returns_give_the_same_posterior_rescaled(percent):
    decimal = fitted(HAAS, SHORT / 100)
    assert_same_posterior(decimal, percent, {"mu": 100, "omega": 100**2})
    evidence = decimal.criteria["log_evidence"] - len(SHORT) * math.log(100)
    assert evidence == pytest.approx(percent.criteria["log_evidence"], abs=0.2)


@pytest.mark.parametrize("start", ["draws", "point"])
def test_a_warm_start_gives_the_posterior_of_a_cold_one(percent, start):
    earlier = fitted(HAAS, SP500[-520:-20], draws=100)
    vectors = earlier.sample if start == "draws" else earlier.estimate.theta[None]
    assert_same_posterior(fitted(HAAS, SHORT, start=vectors, seed=1), percent)


def test_a_warm_start_finds_what_the_earlier_fit_lacks(percent):
    """The upper 5% of omega[1] are a minor mode, which this start has no draw of."""
    draws = percent.estimate.draws.reshape(-1, len(percent.names))
    omega = draws[:, percent.names.index("omega[1]")]
    start = build(HAAS).layout.assemble(draws[omega < np.quantile(omega, 0.85)])
    assert_same_posterior(fitted(HAAS, SHORT, start=start, seed=2), percent)


@pytest.mark.parametrize(("family", "type"), [("path_dependent", "mcmc"), ("haas", "ml")])
def test_the_numbers_do_not_depend_on_the_threads(family, type):
    control, model = Threads(2, 3, 1), {"family": family}
    alone, shared = (fitted(model, SHORT[-200:], type=type, control=c) for c in (None, control))
    assert control.asked > 3
    assert (alone.estimate.parameters, alone.criteria) == (
        shared.estimate.parameters,
        shared.criteria,
    )
    assert np.array_equal(alone.trace.smoothed, shared.trace.smoothed)


@pytest.mark.parametrize(("chains", "draws"), [(1, 700), (3, 333), (7, 10)])
def test_any_number_of_chains_gives_the_draws_that_were_asked_for(percent, chains, draws):
    result = fitted(HAAS, SHORT, chains=chains, draws=draws, min_ess=200)
    assert result.estimate.draws.shape == (chains, draws, len(result.names))
    assert ("not_converged" in codes(result)) == (not result.converged)
    assert chains * draws > 200 or not result.converged
    sds, errors = column(percent, "sd"), column(result, "mcse")
    for name, mean in column(percent, "estimate").items():
        tolerance = 4 * errors[name] + 0.2 * sds[name]
        assert column(result, "estimate")[name] == pytest.approx(mean, abs=tolerance), name


@pytest.mark.parametrize("type", ["mcmc", "ml"])
def test_three_regimes_on_a_hundred_points_draw_a_warning(type):
    assert "few_observations" in codes(fitted(HAAS | {"regimes": 3}, SP500[-100:], type=type))


@pytest.mark.parametrize("type", ["mcmc", "ml"])
def test_two_regimes_on_white_noise_draw_a_warning(type):
    noise = np.random.default_rng(0).normal(size=600)
    assert "regimes_not_identified" in codes(fitted(HAAS, noise, type=type))


def test_real_regimes_draw_none(percent):
    assert not codes(percent)
