"""Modes that tempering from the prior misses are found, or the fit is flagged."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from core.compute.control import Control
from core.estimation.mcmc import sampler
from core.estimation.mcmc.modes import ImportanceSample, sample_modes
from core.estimation.mcmc.search import search
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from tests.core.garch.cases import fitted
from tests.shared import shared_path
from tests.sp500 import RETURNS

NEEDLE, NEEDLE_SD, NEEDLE_MASS = np.array([3.0, -3.0]), 0.01, 0.3


@pytest.fixture(autouse=True)
def overflow_is_expected():
    with np.errstate(all="ignore"):
        yield


def commodity(name, first):
    prices = pd.read_csv(shared_path("data/panels/commodities_prices.csv"), index_col=0)[name]
    return 100 * np.log(prices.dropna()).diff().loc[first:].to_numpy()[:1500]


def target_of(model, returns, prior):
    data = Data(returns)
    family = build(model, data)
    return Target(family, data, resolve_prior(family.layout, data, prior), Control())


def test_a_mode_far_in_the_tail_of_the_prior_is_found():
    """A regime of two-day falls has 29% of the mass. Without it p[2,2] is 0.87, with sd 0.07."""
    result = fitted({"family": "path_dependent"}, commodity("GOLD", "2002-05-14"))
    staying = result.estimate.parameters["p[2,2]"]
    assert result.converged
    assert staying["estimate"] == pytest.approx(0.74, abs=0.04)  # four Monte Carlo errors
    assert staying["sd"] == pytest.approx(0.19, rel=0.1)
    assert result.criteria["log_evidence"] == pytest.approx(-2232.14, abs=0.2)


def test_a_mode_that_the_coarse_likelihood_hides_is_found():
    """Where alpha1[1] is about 0.5, gauss:1:2 is 19 too low. That is the main mode."""
    target = target_of({"family": "path_dependent"}, commodity("HENRY_HUB", "2003-01-10"), {})
    rng, unused = np.random.default_rng(0), np.zeros((1, target.space.dimension))
    sample, log_likelihood = sample_modes(target, "gauss:1:2", "gauss:1:6", unused, rng)
    theta, log_prior = target.prior(sample.z)
    masses = special.softmax(log_prior + log_likelihood + sample.log_volumes)
    alpha = target.layout.report(theta)[:, target.layout.names.index("alpha1[1]")]
    assert masses @ (alpha > 0.3) > 0.3


def test_a_mode_that_the_order_of_the_regimes_cuts_in_two_keeps_both_pieces():
    """A brief regime is either calmer or more turbulent than a lasting one. Importance sampling
    puts 37% of the mass on the second, which a proposal for the ordered draws all but loses."""
    prices = pd.read_csv(shared_path("data/panels/ftse64_prices.csv"), index_col=0)["AAL.L"]
    returns = 100 * np.log(prices.dropna().loc[:"2020-03-13"]).diff().to_numpy()[-1500:]
    model = {"family": "haas", "variance": {"type": "gjr"}, "distribution": "skew_student"}
    result = fitted(model, returns)
    first_lasts = result.estimate.draws[..., result.names.index("beta1[1]")] > 0.9
    assert result.converged
    assert first_lasts.mean() == pytest.approx(0.37, abs=0.06)  # four Monte Carlo errors


@pytest.mark.parametrize(
    "model",
    [
        {"shared": ["mu"], "variance": {"type": "gjr"}, "distribution": "student"},
        {"family": "sv", "mean": {"ar": 1}},
    ],
)
def test_points_out_of_order_are_relabelled_as_their_vectors_are(model):
    target = target_of({"family": "haas"} | model, RETURNS[-100:], {})
    drawn = target.space.draw(200, np.random.default_rng(0))
    z, theta, log_prior = target.ordered(drawn, target.swap)
    unordered, density = target.space.decode(drawn)
    inside = target.family.region(unordered)[0] > 0
    assert 0.3 < (z != drawn).any(axis=1)[inside].mean() < 0.7
    assert theta[inside] == pytest.approx(target.relabel(unordered)[inside])
    assert log_prior == pytest.approx(np.where(inside, density, -np.inf))
    assert target.prior(z)[1] == pytest.approx(log_prior)


@pytest.mark.parametrize(
    "model", [{"regimes": 3}, {"transitions": {"independent": True}}, {"fixed": {"mu[1]": 0}}]
)
def test_there_is_no_swap_where_a_relabelling_is_more_than_that(model):
    assert target_of({"family": "haas"} | model, RETURNS[-100:], {}).swap is None


def with_a_needle():
    """Two means with standard normal priors, and a likelihood that is flat but for a needle."""
    fixed = {"omega[1]": 1, "omega[2]": 2, "p[1,1]": 0.9, "p[2,2]": 0.9}
    model = {"family": "haas", "variance": {"arch": 0, "garch": 0}, "fixed": fixed}
    target = target_of(model, RETURNS[-40:], {"mu": {"type": "normal", "mean": 0, "sd": 1}})

    def log_likelihood(theta, resolution, control, *, fast=False):
        mu = target.layout.report(theta)
        ratio = (stats.norm.logpdf(mu, NEEDLE, NEEDLE_SD) - stats.norm.logpdf(mu)).sum(axis=1)
        return np.logaddexp(math.log(1 - NEEDLE_MASS), math.log(NEEDLE_MASS) + ratio)

    target.filter.log_likelihood = log_likelihood
    return target


def test_draws_that_lack_a_known_mode_are_flagged_and_the_advice_works(monkeypatch):
    """No search finds the needle, so it is handed to the walkers as a candidate only."""

    def search_with_candidates(run, control):
        state, stages = search(run, control)
        z = run.rng.normal(NEEDLE, NEEDLE_SD, (64, 2))
        log_volumes = -stats.norm.logpdf(z, NEEDLE, NEEDLE_SD).sum(axis=1) - math.log(len(z))
        return replace(state, candidates=ImportanceSample(z, log_volumes)), stages

    def sampled(**method):
        rng = np.random.default_rng(0)
        return sampler.sample_posterior(with_a_needle(), Method(**method), rng, Control())

    monkeypatch.setattr(sampler, "search", search_with_candidates)
    flagged = sampled(draws=1000)
    assert max(summary["r_hat"] for summary in flagged.parameters.values()) < 1.01
    assert not flagged.converged and [warning.code for warning in flagged.warnings] == [
        "not_converged"
    ]
    assert (
        "a mode" in flagged.warnings[0].message
        and "Leave method.draws out" in flagged.warnings[0].message
    )

    mended = sampled()
    first = mended.parameters["mu[1]"]
    assert mended.converged
    assert first["estimate"] == pytest.approx(NEEDLE_MASS * NEEDLE[0], abs=4 * first["mcse"])
    assert mended.criteria["log_evidence"] == pytest.approx(0, abs=0.1)


def test_the_importance_sample_of_a_mode_has_its_mass_in_both_labellings():
    """With a flat likelihood the posterior is the prior, whose one mode the order cuts in half."""
    fixed = {"mu": 0, "p[1,1]": 0.9, "p[2,2]": 0.9}
    model = {"family": "haas", "variance": {"arch": 0, "garch": 0}, "fixed": fixed}
    target = target_of(model, RETURNS[-40:], {"omega": {"type": "lognormal", "mean": 0, "sd": 1}})
    target.filter.log_likelihood = lambda theta, *_, **__: np.zeros(len(theta))
    sample, _ = sample_modes(target, "exact", "exact", np.zeros((1, 2)), np.random.default_rng(0))
    theta, log_prior = target.prior(sample.z)
    omega = target.layout.report(theta)
    assert (omega[:, 0] <= omega[:, 1]).all()
    assert np.exp(log_prior + sample.log_volumes).sum() == pytest.approx(1, abs=0.05)
