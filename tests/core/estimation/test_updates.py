"""Updates of a posterior and of an optimum, against quadrature and against full fits."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

from benchmarks.updates import LIMITS, gaps, one_day_risk, route, summary
from core.compute.control import Control
from core.estimation.fit import prepare
from core.estimation.posterior.results import Method
from core.estimation.refit import refit
from core.estimation.update.earlier import History
from core.estimation.update.eligibility import MOST_UPDATES, common_days
from core.estimation.update.prior_change import prior_change
from core.estimation.update.rounding import rounded
from core.estimation.update.weights import pareto_shape, systematic_copies
from core.families import build
from core.model.data import Data
from core.risk.precision import ess_for_var
from tests.core.threads import Threads
from tests.sp500 import RETURNS

GARCH, HAAS = {"family": "haas", "regimes": 1}, {"family": "haas"}
CONSTANT = {"family": "haas", "regimes": 1, "variance": {"arch": 0, "garch": 0}}
Y = RETURNS[3000:3700]


def agree(update, full, data):
    return np.less(gaps(summary(update, data), summary(full, data)), LIMITS).all()


def fitted(model, returns, earlier=None, prior=None, control=None, **method):
    data = returns if isinstance(returns, Data) else Data(returns)
    family = build(model, data)
    return refit(family, data, prior or {}, Method(**method), 1, control or Control(), earlier)


def target_of(model, data):
    return prepare(build(model, data), data, {}, Method(), Control())[0]


@functools.cache
def garch(kind="mcmc"):
    return fitted(GARCH, Y[:500], type=kind).as_earlier


def by_quadrature(y, prior):
    """The log evidence, and the means and sds of mu and omega, of a normal sample."""
    mu = y.mean() + y.std() / len(y) ** 0.5 * np.linspace(-7, 7, 201)[:, None]
    omega = y.var() * np.linspace(0.4, 2.2, 601)
    of_mu, of_omega = prior["mu[1]"], prior["omega[1]"]
    assert (of_mu["type"], of_omega["type"]) == ("normal", "lognormal")
    variances = stats.lognorm(of_omega["sd"], scale=np.exp(of_omega["mean"]))
    density = stats.norm.logpdf(mu, of_mu["mean"], of_mu["sd"]) + variances.logpdf(omega)
    density -= variances.logsf(of_omega["lower"])
    density -= len(y) / 2 * (np.log(2 * np.pi * omega) + (y.var() + (y.mean() - mu) ** 2) / omega)
    evidence = special.logsumexp(density) + np.log((mu[1, 0] - mu[0, 0]) * (omega[1] - omega[0]))
    mass, moments = special.softmax(density), {}
    for name, x in (("mu[1]", mu), ("omega[1]", omega)):
        mean = (mass * x).sum()
        moments[name] = mean, np.sqrt((mass * (x - mean) ** 2).sum())
    return evidence, moments


def test_a_chain_of_updates_follows_the_posterior_and_its_evidence():
    y = np.random.default_rng(0).normal(size=300) * np.linspace(1, 2, 300)
    earlier, routes = fitted(CONSTANT, y[:240]).as_earlier, []
    for first in range(3, 40, 3):
        found, earlier = fitted(CONSTANT, y[first : first + 240], earlier)
        routes.append(route(found))
        evidence, moments = by_quadrature(y[first : first + 240], found.prior)
        assert found.converged
        error = found.criteria["log_evidence_se"]
        assert abs(found.criteria["log_evidence"] - evidence) < 4 * error < 0.3
        for name, (mean, sd) in moments.items():
            summary = found.estimate.parameters[name]
            assert summary["estimate"] == pytest.approx(mean, abs=4 * summary["mcse"])
            assert summary["sd"] == pytest.approx(sd, abs=4 * summary["sd_mcse"])
    assert {"reweighted", "moved"} <= set(routes)


@pytest.mark.parametrize("change", ["appended", "rolled", "revised"])
def test_an_update_is_the_full_fit(change):
    revised = Y[:500].copy()
    revised[200:202] += 1.0, -1.0
    y = {"appended": Y[:510], "rolled": Y[10:510], "revised": revised}[change]
    update = fitted(GARCH, y, garch())
    assert update.updated and update.fit.converged
    assert agree(update.fit, fitted(GARCH, y).fit, Data(y))


def test_particles_move_on_a_surrogate_and_follow_the_fine_likelihood():
    model = {"family": "path_dependent", "fixed": {"alpha1": 0.1, "beta1": 0.8, "mu": 0}}
    earlier = fitted(model, Y[:300]).as_earlier
    tripled = replace(earlier, values=np.repeat(earlier.values[::10][:400], 4, axis=0))
    update = fitted(model, Y[2:302], tripled).fit
    assert route(update) == "moved" and update.converged
    assert agree(update, fitted(model, Y[2:302]).fit, Data(Y[2:302]))


def test_copies_do_not_pass_for_effective_draws():
    few = garch().values[:: len(garch().values) // 100][:100]
    copied = replace(garch(), values=np.repeat(few, 16, axis=0))
    unmoved = fitted(GARCH, Y[:501], replace(copied, converged=False), draws=400)
    assert route(unmoved.fit) == "reweighted" and not unmoved.fit.converged
    assert max(x["ess_bulk"] for x in unmoved.fit.estimate.parameters.values()) <= 100

    moved = fitted(GARCH, Y[:501], copied).fit
    assert route(moved) == "moved" and moved.converged
    for draws, figures in zip(
        moved.estimate.draws.T, moved.estimate.parameters.values(), strict=True
    ):
        assert figures["ess_bulk"] <= array_stats.ess(draws.T, method="bulk") * 1.001


def test_a_higher_min_ess_is_met():
    found = fitted(GARCH, Y[:501], garch(), min_ess=2500).fit
    assert found.converged and found.estimate.details["updated"]
    assert min(x["ess_tail"] for x in found.estimate.parameters.values()) >= 2500


def test_an_update_keeps_the_draws_that_an_uncertain_var_needs():
    """This VaR needs over 4,000 effective draws, which 1,600 particles cannot give."""
    data = Data(np.r_[Y[:100], -7.0, 7.0])
    earlier = fitted(GARCH, data[:-1]).as_earlier
    errors = []
    for wanted in (None, ess_for_var):
        found, _ = refit(build(GARCH, data), data, {}, Method(), 1, Control(), earlier, wanted)
        risk = one_day_risk(found, data)
        errors.append(risk.var_se / risk.var)
    assert found.estimate.details["updated"] and errors[1] < 0.003 < errors[0]


def test_threads_leave_an_update_alone():
    alone, shared = (fitted(GARCH, Y[:540], garch(), control=x).fit for x in (None, Threads(2)))
    np.testing.assert_array_equal(alone.estimate.draws, shared.estimate.draws)


CRASH = np.r_[Y[:500], -25.0, 20.0, -25.0]
WIDER = {"beta1": {"type": "uniform", "lower": 0.0, "upper": 1.0}}


@pytest.mark.parametrize(
    ("reason", "model", "y", "earlier", "options"),
    [
        ("other_model", GARCH | {"distribution": "student"}, Y[:501], {}, {}),
        ("other_model", GARCH | {"fixed": {"mu": 0}}, Y[:501], {}, {}),
        ("other_prior", GARCH, Y[:501], {}, {"prior": WIDER}),
        ("other_method", GARCH, Y[:501], {}, {"type": "ml"}),
        ("other_data", GARCH, RETURNS[1000:1500], {}, {}),
        ("other_data", GARCH, Y[:501] / 100, {}, {}),
        ("start_not_converged", GARCH, Y[:501], {"converged": False}, {}),
        ("interval", GARCH, Y[:501], {"history": History(updates=MOST_UPDATES)}, {}),
        ("interval", GARCH, Y[130:630], {}, {}),
        ("weights_collapsed", GARCH, CRASH, {}, {}),
    ],
)
def test_a_full_fit_says_why(reason, model, y, earlier, options):
    result = fitted(model, y, replace(garch(), **earlier), **options)
    details = result.fit.estimate.details
    assert (details["updated"], details["full_fit_reason"]) == (False, reason)
    assert result.fit.converged and result.as_earlier.history == History()


def test_a_planted_regime_is_found_within_the_interval():
    rng = np.random.default_rng(0)
    model = HAAS | {"variance": {"arch": 0, "garch": 0}, "shared": ["mu"]}
    calm = rng.normal(size=400) * np.repeat([1.0, 1.6, 1.0, 1.6], 100)
    y = np.r_[calm, 0.05 * rng.normal(size=MOST_UPDATES + 1)]
    earlier, searches = fitted(model, calm).as_earlier, 0
    for end in range(len(calm) + 1, len(y) + 1):
        found, earlier = fitted(model, y[:end], earlier)
        searches += not found.estimate.details["updated"]
    assert searches and found.estimate.parameters["omega[1]"]["estimate"] < 0.05
    assert found.trace.smoothed[-MOST_UPDATES:, 0].min() > 0.9


def test_a_bound_that_widens_past_the_draws_brings_a_full_fit():
    prior = dict(garch().prior)
    beta = garch().values_of(["beta1[1]"])[:, 0]
    prior["beta1[1]"] = prior["beta1[1]"] | {"upper": np.median(beta)}
    cut = replace(garch(), prior=prior, values=garch().values[beta < np.median(beta)])
    assert route(fitted(GARCH, Y[:501], cut).fit) == "bounds_moved"


def test_maximum_likelihood_climbs_from_the_last_optimum_and_searches_at_intervals():
    full = fitted(GARCH, Y[5:505], type="ml").fit
    update = fitted(GARCH, Y[5:505], garch("ml"), type="ml")
    assert update.updated and update.fit.estimate.details["starts"] == 1
    assert update.fit.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-3)
    due = replace(garch("ml"), history=History(updates=MOST_UPDATES))
    for y, earlier, reason in ((Y[5:505], due, "interval"), (CRASH, garch("ml"), "optimum_moved")):
        details = fitted(GARCH, y, earlier, type="ml").fit.estimate.details
        assert details["full_fit_reason"] == reason and details["starts"] > 1


def test_the_priors_ratio_is_normalised_over_the_region():
    """Its mean under the old prior is one. Here the region's mass depends on the data's scale."""
    model = GARCH | {"variance": {"regressors": ["x"]}}
    x = np.random.default_rng(0).normal(size=300)
    old = target_of(model, Data(Y[:300], {"x": x}))
    new = target_of(model, Data(1.2 * Y[:300], {"x": np.r_[x[:-2], -6, 6]}))
    theta = old.space.decode(old.draw_prior(20_000, np.random.default_rng(1))[0])[0]
    with np.errstate(all="ignore"):
        change = prior_change(old, new, theta)
    assert np.isinf(change.log_ratios).mean() > 0.05
    assert np.exp(change.log_ratios).mean() == pytest.approx(1, abs=3 * change.error)


def test_rounding_keeps_the_support_and_the_rows_of_p():
    target = target_of(HAAS | {"regimes": 3, "fixed": {"p[1,3]": 0.01}}, Data(Y))
    theta = target.space.decode(target.draw_prior(500, np.random.default_rng(0))[0])[0]
    short = rounded(target, theta)
    assert np.isfinite(target.prior(target.space.encode(short))[1]).all()
    np.testing.assert_allclose(target.layout.group(short, "p").sum(axis=2), 1, atol=1e-15)
    assert (np.abs(short - theta) <= 1e-3 * theta.std(axis=0) + 1e-15).all()
    assert (short[:, 0] == short[:, 0].astype(np.float32)).mean() > 0.9


@pytest.mark.parametrize(
    ("new", "common"), [(Y[:520], 500), (Y[30:530], 470), (RETURNS[2990:3400], 400)]
)
def test_common_days_are_found_at_any_shift(new, common):
    revised = new.round(3)
    revised[100] += 40
    assert common_days(Data(Y[:500]), Data(revised)) == common - 1


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.0])
def test_the_pareto_shape_of_known_tails(shape):
    weights = stats.genpareto(shape).rvs((20, 40_000), random_state=0)
    assert np.mean([pareto_shape(row) for row in weights]) == pytest.approx(shape, abs=0.05)


def test_resampling_is_unbiased_and_takes_no_particle_without_weight():
    weights, rng = np.array([0.0, 0.5, 3.0, 0.0, 1.5, 0.0]), np.random.default_rng(0)
    copies = np.array([systematic_copies(weights, 7, rng) for _ in range(4000)])
    assert (copies.sum(axis=1) == 7).all() and not copies[:, weights == 0].any()
    np.testing.assert_allclose(copies.mean(axis=0), 7 * weights / 5, atol=0.03)


@pytest.mark.parametrize(("shock", "warns"), [(0.0, False), (-6.5, True)])
def test_an_update_warns_once_the_posterior_has_moved_far(shock, warns):
    y = np.random.default_rng(0).standard_normal(500)
    earlier = fitted(CONSTANT, y).as_earlier
    update, following = fitted(CONSTANT, np.append(y, shock), earlier)
    assert update.estimate.details["updated"]
    assert ("update_may_lag" in {warning.code for warning in update.warnings}) == warns
    next_night = fitted(CONSTANT, np.append(y, [shock, 0.0]), following).fit.estimate.details
    assert next_night["full_fit_reason"] == ("weights_collapsed" if warns else None)
