import dataclasses
import json

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import acf

from core.diagnostics.residuals import diagnose


@pytest.mark.parametrize("size", [60, 2000])
def test_every_figure_equals_scipy_and_statsmodels(size):
    z = np.random.default_rng(size).standard_t(12, size) * 0.95
    found = diagnose(stats.norm.cdf(z))

    assert found.skewness == pytest.approx(stats.skew(z))
    assert found.kurtosis == pytest.approx(stats.kurtosis(z, fisher=False))
    assert found.acf == pytest.approx(acf(z, nlags=len(found.acf))[1:], abs=1e-9)
    assert found.acf_squares == pytest.approx(acf(z * z, nlags=len(found.acf))[1:], abs=1e-9)
    for ours, theirs in [
        (found.ljung_box, acorr_ljungbox(z, [10]).iloc[0]),
        (found.ljung_box_squares, acorr_ljungbox(z * z, [10]).iloc[0]),
        (found.arch_lm, tuple(het_arch(z, 10))[:2]),
        (found.jarque_bera, stats.jarque_bera(z)),
    ]:
        assert (ours.statistic, ours.p_value) == pytest.approx(tuple(theirs), rel=1e-6)
    ks = stats.kstest(z, "norm")
    assert found.ks.statistic == pytest.approx(ks.statistic)
    assert found.ks.p_value == pytest.approx(ks.pvalue, abs=1e-3)


def test_qq_points_keep_both_extremes_and_lie_on_the_diagonal():
    z = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    qq = diagnose(stats.norm.cdf(np.random.default_rng(0).permutation(z))).qq
    assert len(qq["sample"]) <= 200
    assert qq["sample"] == pytest.approx(qq["theoretical"], abs=1e-9)
    assert (qq["sample"][0], qq["sample"][-1]) == pytest.approx((z[0], z[-1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pit", [[], [0.3], [0.0, 1.0], [0.5] * 50, [0.0, 1.0] * 25, [np.nan] * 9])
def test_degenerate_series_give_finite_figures_or_none(pit):
    found = diagnose(np.array(pit))
    assert "NaN" not in json.dumps(dataclasses.asdict(found))
    assert found.arch_lm is None
