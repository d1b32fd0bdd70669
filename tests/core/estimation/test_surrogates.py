"""A coarse likelihood may speed the sampler up, and must never show in its draws."""

import numpy as np
import pytest
from scipy import stats

from core.compute.control import Control
from core.estimation.mcmc.population import LIKELIHOOD, reweighted
from core.estimation.mcmc.sampler import sample_posterior
from core.estimation.mcmc.surrogate import fit_correction
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from tests.sp500 import RETURNS

CONSTANT = {
    "family": "haas",
    "regimes": 1,
    "mean": {"constant": False},
    "variance": {"arch": 0, "garch": 0},
}


def test_a_correction_removes_a_smooth_gap_and_stays_within_what_it_saw():
    rng = np.random.default_rng(0)
    seen, fresh = rng.normal(5, 0.1, (2, 2000, 4))

    def gap(z):
        return 10 * z[:, 0] + 100 * (z[:, 1] - 5) * (z[:, 2] - 5)

    correction = fit_correction(seen, np.where(np.arange(2000) % 100, gap(seen), np.nan))
    assert np.std(gap(fresh) - correction(fresh)) < 0.15 * np.std(gap(fresh))
    assert np.ptp(correction(rng.normal(5, 100, (2000, 4)))) <= np.ptp(gap(seen))
    assert fit_correction(seen[:40], gap(seen[:40])) is None


def test_reweighting_gives_the_finer_distribution_in_the_walkers_order():
    rng = np.random.default_rng(0)
    record = np.zeros((64, 500, 6))
    record[..., 0], record[..., 1] = rng.normal(size=(64, 500)), np.arange(64)[:, None]
    moved = reweighted(record, 0.2 * record[..., 0], rng)
    assert moved[..., 0].mean() == pytest.approx(0.2, abs=0.02)  # N(0, 1) times exp(0.2 z)
    assert np.array_equal(moved[..., LIKELIHOOD], 0.2 * moved[..., 0])
    assert (moved[..., 1] % 4 == record[..., 1] % 4).all()
    assert (moved[..., 1] == record[..., 1]).mean() > 0.95
    assert reweighted(record, 2 * record[..., 0], rng) is None


@pytest.mark.parametrize("costs", [(1, 3, 9), (7, 8, 9)], ids=["corrected", "moved on"])
@pytest.mark.parametrize("draws", [None, 1000])
def test_a_wrong_surrogate_leaves_the_conjugate_posterior(costs, draws):
    y = RETURNS[-40:]
    data, posterior = Data(y), stats.invgamma(3 + len(y) / 2, scale=2 + y @ y / 2)
    family = build(CONSTANT, data)
    prior = {"omega": {"type": "inverse_gamma", "shape": 3, "scale": 2}}
    target = Target(family, data, resolve_prior(family.layout, data, prior), Control())
    filter_, exact = target.filter, target.filter.log_likelihood
    errors = {"rough": 0.7, "near": 0.4, "exact": 0.0}  # the shift of the posterior, in sds

    def log_likelihood(theta, resolution, control, *, fast=False):
        omega = family.layout.report(theta)[:, 0]
        error = errors[resolution] * np.log(omega) * np.sqrt(posterior.args[0])
        return exact(theta, "exact", control) + error

    filter_.resolutions, filter_.slow_resolutions, filter_.log_likelihood = (
        tuple(errors),
        0,
        log_likelihood,
    )
    filter_.finer = {"rough": "exact", "near": "exact"}.get
    filter_.cost = dict(zip(errors, costs, strict=True)).get
    method = Method(min_ess=400 if draws else 8000, draws=draws)
    with np.errstate(all="ignore"):
        estimate = sample_posterior(target, method, np.random.default_rng(1), Control())
    found = estimate.parameters["omega[1]"]
    assert estimate.resolution == "exact" and estimate.converged
    assert found["estimate"] == pytest.approx(posterior.mean(), abs=4 * found["mcse"])
    assert found["sd"] == pytest.approx(posterior.std(), rel=0.1)
    evidence = stats.multivariate_t(shape=np.eye(len(y)) * 2 / 3, df=6).logpdf(y)
    assert estimate.criteria["log_evidence"] == pytest.approx(evidence, abs=0.05)
