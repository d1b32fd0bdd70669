"""The correlations and the copula, against plain loops and data of known dependence."""

import numpy as np
import pytest
from scipy import special, stats

from core.compute.control import Control
from core.portfolio.copula import Copula, Shocks
from core.portfolio.correlation import correlation_root, pairwise_correlation, shrunk_correlation
from core.portfolio.dcc import DccParameters, Pairs
from core.portfolio.dependence import Dependence, Window
from tests.books import normal_returns, one_factor

NORMAL = Copula(1e9, 0.0, 1.0)


def normal_scores(x):
    """Of each column's ranks."""
    return special.ndtri((stats.rankdata(x, axis=0) - 0.5) / len(x))


def correlation_of(dependence, days=1):
    root = dependence.root(days)
    return root @ root.T


def test_the_recursion_equals_a_plain_loop_that_skips_the_days_a_pair_lacks():
    scores = normal_returns(200, one_factor([0.8, 0.7, 0.6, -0.7]), 1)
    scores[:60, 1] = scores[150:155, 2] = scores[-1, 0] = np.nan
    window, (a, g, b) = Window(scores[:120]), DccParameters(0.03, 0.02, 0.93)
    z, target = window.standardised(scores), window.dcc.target
    falls = np.minimum(z * [1, 1, 1, -1], 0) * [1, 1, 1, -1]  # the last moves against the market
    q, daily = target.copy(), []
    for day in range(200):
        daily.append(q / np.sqrt(np.outer(np.diag(q), np.diag(q))))
        q = target + b * (q - target)
        for i, j in np.ndindex(4, 4):
            if not np.isnan(z[day, i] * z[day, j]):
                usual = np.nanmean(falls[:120, i] * falls[:120, j])
                q[i, j] += a * (z[day, i] * z[day, j] - target[i, j])
                q[i, j] += g * (falls[day, i] * falls[day, j] - usual)
    fitted = Dependence.at(window, DccParameters(a, g, b), NORMAL)
    assert fitted.after(scores[120:170]).after(scores[170:]).q == pytest.approx(q, abs=1e-12)
    by_pair = Pairs(z, window.dcc).correlations(DccParameters(a, g, b))
    assert pytest.approx(np.array(daily)[:, *np.triu_indices(4, 1)], abs=1e-12) == by_pair.T


def test_a_correlation_is_that_of_the_days_both_have_and_never_of_filled_zeros():
    scores = normal_returns(3000, one_factor([0.9, 0.9, 0.9, 0.9]), 2)
    scores[:2500, 0] = scores[2490:, 1] = np.nan  # listed late, and delisted before that
    correlation = pairwise_correlation(scores)
    assert correlation[0, 2] == pytest.approx(np.corrcoef(scores[2500:, [0, 2]].T)[0, 1], abs=2e-3)
    assert shrunk_correlation(scores)[np.triu_indices(4, 1)] == pytest.approx(0.81, abs=0.04)


def test_with_more_assets_than_days_no_portfolio_looks_free_of_risk():
    truth = one_factor(np.linspace(0.3, 0.8, 300))
    scores = Window(normal_returns(150, truth, 3)).scores
    shrunk = shrunk_correlation(scores)
    riskless = np.linalg.eigh(np.corrcoef(scores.T))[1][:, 0]  # it has no variance in the sample
    for weights in (riskless, np.linalg.solve(shrunk, np.ones(300)), np.ones(300)):
        assert weights @ shrunk @ weights == pytest.approx(weights @ truth @ weights, rel=0.3)


def test_shrinkage_leaves_a_close_hedge_close_and_survives_a_repeated_series():
    truth = one_factor(np.r_[0.9995, 0.9995, np.full(28, 0.6)])
    scores = normal_returns(1000, truth, 4)
    scores[:, -1] = scores[:, -2]
    correlation = correlation_of(Dependence.estimate(scores, Control()))
    assert 1 - correlation[0, 1] == pytest.approx(1 - truth[0, 1], rel=0.3)
    assert correlation[-1, -2] == pytest.approx(1, abs=1e-3)


def test_the_dynamics_are_recovered():
    a, g, b, target = 0.02, 0.03, 0.94, one_factor(np.full(8, 0.65))
    falls = np.minimum(normal_returns(100_000, target, 5), 0)
    usual, q, rows = falls.T @ falls / len(falls), target, []
    for e in np.random.default_rng(6).standard_normal((4000, 8)):
        rows.append(z := correlation_root(q) @ e)
        n = np.minimum(z, 0)
        q = target + a * (np.outer(z, z) - target) + g * (np.outer(n, n) - usual) + b * (q - target)
    fitted = Dependence.estimate(np.array(rows), Control())
    assert fitted.parameters == pytest.approx((a, g, b), abs=0.01)
    truth = correlation_root(q) @ correlation_root(q).T
    assert correlation_of(fitted) == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize(("nu", "skew"), [(6, 0.0), (10, -0.4), (1e6, 0.0)])
def test_the_fitted_copula_has_the_joint_tails_of_the_true_one(nu, skew):
    """The truth is drawn as Demarta and McNeil write it, with no code of ours."""

    def truth(days, seed):
        w = nu / np.random.default_rng(seed).chisquare(nu, (days, 1))
        normals = normal_returns(days, one_factor(np.full(6, 0.6)), seed + 1)
        return normal_scores(skew * w + np.sqrt(w) * normals)

    fitted = Dependence.estimate(truth(6000, 7), Control())
    long_run = Dependence.at(fitted.window, DccParameters(0, 0, 0), fitted.copula)
    drawn = long_run.sample(long_run.shocks(100_000, 1, np.random.default_rng(8)))
    for weights in (np.ones(6), np.resize([1, -1], 6)):
        ours, true = (x @ weights for x in (normal_scores(drawn.T), truth(100_000, 9)))
        tails = [0.01, 0.99]
        assert np.quantile(ours, tails) == pytest.approx(np.quantile(true, tails), rel=0.04)


def test_markets_that_close_at_different_hours_are_more_correlated_over_ten_days():
    news = np.random.default_rng(10).standard_normal((8001, 2))  # the two halves of each day
    scores = np.c_[news[1:].sum(axis=1), news[:-1, 1] + news[1:, 0]] / np.sqrt(2)
    fitted = Dependence.at(Window(scores), DccParameters(0, 0, 0), NORMAL)
    assert correlation_of(fitted)[0, 1] == pytest.approx(0.5, abs=0.03)
    assert correlation_of(fitted, 10)[0, 1] == pytest.approx(0.95, abs=0.03)
    assert not Window(normal_returns(500, one_factor(np.full(50, 0.6)), 11)).lagged.any()


def test_the_copula_of_a_sum_gives_the_risk_of_a_day_by_day_simulation():
    """Ten days of threshold GARCH, with each day's shocks joined by the copula."""
    assets, paths, rng = 8, 60_000, np.random.default_rng(12)
    copula, root = Copula(10, -0.2, 1.0), correlation_root(one_factor(np.full(assets, 0.6)))

    def joined(rising, days):
        x = copula.sample(root, np.ones(assets), Shocks.draw(assets, paths, 10, days, rng))
        np.put_along_axis(x, np.argsort(x), rising, axis=1)
        return x

    innovations = stats.t.ppf((np.arange(paths) + 0.5) / paths, 7)[None] * np.sqrt(5 / 7)
    sd, total = np.ones((assets, paths)), 0
    for _ in range(10):
        u = joined(innovations, 1)
        total, sd = total + sd * u, 0.02 + sd * (0.92 + (0.02 + 0.12 * (u < 0)) * np.abs(u))
    ours = joined(np.sort(total), 10)
    for weights in (np.ones(assets), np.resize([1, -1], assets)):
        es = [np.sort(weights @ x)[: paths // 40].mean() for x in (ours, total)]
        assert es[0] == pytest.approx(es[1], rel=0.03)
