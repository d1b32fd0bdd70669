import numpy as np
import pytest
from scipy import signal, stats

from core.diagnostics.convergence import check_convergence


def test_independent_draws_give_the_textbook_figures():
    draws = np.random.default_rng(1).normal(3, 2, (4, 400))
    found = check_convergence(draws, ess=1600)
    assert found.cusum[4] == pytest.approx((draws[:, :100].mean() - draws.mean()) / draws.std())
    assert found.cusum[-1] == pytest.approx(0, abs=1e-12)
    ks = stats.ks_2samp(draws[:, :200].ravel(), draws[:, 200:].ravel())
    assert found.ks.statistic == pytest.approx(ks.statistic)
    assert found.ks.p_value == pytest.approx(ks.pvalue, abs=0.03)


def test_slow_but_settled_chains_pass_and_drifting_ones_do_not():
    noise = np.random.default_rng(2).normal(size=(300, 4, 2100))
    runs = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)[:, :, 100:]
    ess = 8000 * 0.1 / 1.9

    def rejected(drift):
        return np.mean([check_convergence(run + drift, ess).ks.p_value < 0.05 for run in runs])

    assert rejected(0.0) < 0.1
    assert rejected(np.linspace(0, 1, 2000)) > 0.9
    assert check_convergence(runs[0] + np.linspace(0, 2, 2000), ess).cusum_max > 0.3


def test_too_few_or_stuck_draws_have_no_check():
    assert check_convergence(np.ones((4, 100)), 400) is None
    assert check_convergence(np.arange(8.0).reshape(4, 2), 8) is None
