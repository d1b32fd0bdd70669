"""Each law against quadrature of its own density, and that density against a plain one."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from core.distributions import distribution_names
from core.distributions.distribution import Distribution
from tests.core.garch.plain import Law

SHAPES = {"normal": [0.0], "student": [2.5, 6.0, 300.0], "ged": [0.6, 1.4, 8.0]}
CASES = [
    (name, nu, xi)
    for name in distribution_names()
    for nu in SHAPES[name.removeprefix("skew_")]
    for xi in ((0.4, 1.3) if "skew" in name else (1.0,))
]
pytestmark = pytest.mark.parametrize(("name", "nu", "xi"), CASES)


def ours(name, nu, xi):
    return Distribution.named(name, {"nu": nu, "xi": xi}.get)


def moment(plain, order, upper=math.inf):
    """E[u^order; u < upper], in pieces that end at the density's kink."""
    kink = -plain.centre / plain.spread
    edges = [-math.inf, *(e for e in (kink - 3, kink, kink + 3) if e < upper), upper]
    return sum(
        integrate.quad(lambda u: u**order * math.exp(plain.log_pdf(u)), *piece, epsabs=1e-13)[0]
        for piece in pairwise(edges)
    )


def test_the_density_integrates_to_one_with_mean_zero_and_variance_one(name, nu, xi):
    plain, u = Law(name, nu, xi), np.linspace(-50, 50, 801)
    found = ours(name, nu, xi).log_pdf(u)
    assert found == pytest.approx([plain.log_pdf(value) for value in u], rel=1e-9, abs=1e-9)
    assert [moment(plain, order) for order in range(3)] == pytest.approx([1, 0, 1], abs=1e-7)


def test_quantiles_and_tail_means_are_exact(name, nu, xi):
    law, plain = ours(name, nu, xi), Law(name, nu, xi)
    for share in (1e-4, 0.01, 0.3, 0.5, 0.9, 0.999):
        u = float(law.quantile(share))
        assert [moment(plain, 0, u), law.cdf(u)] == pytest.approx([share] * 2, rel=1e-7)
        for order in (1, 2):
            expected = moment(plain, order, u)
            assert law.lower_moment(u, order) == pytest.approx(expected, rel=1e-6)


def test_the_moments_that_recursions_use(name, nu, xi):
    law, plain = ours(name, nu, xi), Law(name, nu, xi)
    assert law.absolute_mean == pytest.approx(-2 * moment(plain, 1, 0.0), abs=1e-7)
    assert law.negative_square == pytest.approx(moment(plain, 2, 0.0), abs=1e-7)


def test_draws_follow_the_law(name, nu, xi):
    draws = ours(name, nu, xi).draw(np.random.default_rng(0), 20_000)
    assert stats.kstest(draws, Law(name, nu, xi).cdf).pvalue > 1e-4
