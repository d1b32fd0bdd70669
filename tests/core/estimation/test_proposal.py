"""The sampler's proposal, on distributions whose density is known."""

import numpy as np
import pytest
from scipy import stats

from core.estimation.mcmc.proposal.cross_fitted import Proposal, TransformedMixture
from core.estimation.mcmc.proposal.gram import weighted_grams
from core.estimation.mcmc.proposal.labelling import compact
from core.estimation.mcmc.proposal.transform import fit_transform

SWAP = np.array([1, 0, 3, 2])


def bent(count, rng):
    """A funnel, and a ridge as thin as that of an ARMA(1,1) on white noise."""
    noise = rng.standard_normal((count, 3))
    x = noise[:, 2]
    return np.column_stack([noise[:, 0] * np.exp(x / 2), 0.02 * noise[:, 1] - x, x])


def bent_log_density(z):
    x = z[:, 2]
    funnel = stats.norm.logpdf(z[:, 0], 0, np.exp(x / 2))
    return funnel + stats.norm.logpdf(z[:, 1], -x, 0.02) + stats.norm.logpdf(x)


def test_the_transform_has_its_inverse_and_its_jacobian():
    rng = np.random.default_rng(0)
    transform, z = fit_transform(bent(2000, rng)), 3 * bent(37, rng)
    image, log_jacobian = transform.forward(z)
    assert transform.inverse(image) == pytest.approx(z, abs=1e-9)
    columns = [transform.forward(z + h)[0] - transform.forward(z - h)[0] for h in 1e-6 * np.eye(3)]
    assert np.linalg.slogdet(np.stack(columns, -1) / 2e-6)[1] == pytest.approx(
        log_jacobian, abs=1e-5
    )


def test_draws_have_the_stated_density_and_follow_a_thin_ridge():
    rng = np.random.default_rng(1)
    z = bent(2000, rng)
    fitted = TransformedMixture.fitted(z, bent_log_density(z), 3, 6, rng)
    drawn = fitted.draw(40_000, rng)
    weights = np.exp(bent_log_density(drawn) - fitted.log_density(drawn))
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / 200)
    assert weights.mean() ** 2 / np.mean(weights**2) > 0.6


def test_a_half_is_fitted_to_its_own_rows_only_where_they_are_stuck():
    rng = np.random.default_rng(2)
    z = rng.standard_normal((2000, 3))
    z[:100:2] += 12  # a mode that only the even rows hold
    far, logs = np.full((2, 3), 12.0), np.zeros(len(z))
    apart, shared = (
        Proposal().refitted(z, logs, stuck, 4, 6, rng).log_density(far)
        for stuck in (np.zeros(len(z), dtype=bool), z[:, 0] > 6)
    )
    assert apart[0] < apart[1] - 10
    assert shared[0] == pytest.approx(shared[1], abs=3)


@pytest.mark.parametrize("count", [1, 256, 700])
def test_weighted_grams_are_those_of_numpy(count):
    rng = np.random.default_rng(3)
    terms, weights = rng.standard_normal((5, count)), rng.random((2, count))
    expected = np.einsum("mn,in,jn->mij", weights, terms, terms)
    expected[1, 3:] = expected[1, :, 3:] = 0.0
    assert weighted_grams(terms, weights, np.array([5, 3])) == pytest.approx(expected, abs=1e-11)


def cut_in_two(count, rng):
    """One mode of (a[1], a[2], b[1], b[2]), and the same points in the order of a."""
    z = rng.normal([0.0, 0.3, -2.0, 2.0], [1.0, 1.0, 0.3, 0.6], (count, 4))
    return z, np.where(z[:, [0]] > z[:, [1]], z[:, SWAP], z)


def test_a_mode_that_an_order_cuts_in_two_is_joined_again():
    whole, ordered = cut_in_two(2000, np.random.default_rng(4))
    assert (compact(ordered, SWAP) == whole).all()


def test_steps_between_labellings_leave_the_sum_of_the_densities_invariant():
    """The labellings overlap here, so each step has a real choice between them."""
    rng = np.random.default_rng(5)
    z = rng.normal([0.0, 0.3, -0.3, 0.3], [1.0, 1.0, 0.4, 1.2], (4000, 4))
    q = TransformedMixture.fitted(z, None, 2, 4, rng)
    proposal = Proposal((q, q), SWAP)
    points = drawn = proposal.draw(40_000, rng)
    for _ in range(3):
        points = np.where(points[:, [0]] > points[:, [1]], points[:, SWAP], points)
        points = proposal.step(points, np.full(len(points), 0.65), rng)
    assert stats.ks_2samp(proposal.log_density(points), proposal.log_density(drawn)).pvalue > 1e-3
    assert stats.ks_2samp(points[:, 2], proposal.draw(40_000, rng)[:, 2]).pvalue > 1e-3
