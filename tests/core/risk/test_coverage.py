import dataclasses
import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from core.risk.calibration import assess_pit
from core.risk.coverage import assess, traffic_light
from core.risk.dynamic_quantile import dynamic_quantile


def normal_backtest(level, u, sd=None, claimed=1.0):
    """Returns sd * u, forecast as normal with `claimed` times that sd."""
    sd = np.ones(len(u)) if sd is None else sd
    z = stats.norm.ppf(level)
    var, es = claimed * sd * z, claimed * sd * stats.norm.pdf(z) / (1 - level)
    return assess(level, sd * u, var, es, stats.norm.cdf(u / claimed))


def test_no_hits_in_250_days():
    found = normal_backtest(0.99, np.zeros(250))
    assert found.kupiec.statistic == pytest.approx(5.025, abs=5e-4)
    assert found.kupiec.p_value == pytest.approx(0.025, abs=5e-4)
    assert found.traffic_light == "green"
    assert (found.christoffersen, found.dynamic_quantile, found.es_test) == (None, None, None)


def test_216_hits_in_4000_days():
    found = normal_backtest(0.95, np.where(np.arange(4000) < 216, -3.0, 0.0))
    assert found.hits == 216
    assert found.kupiec.statistic == pytest.approx(1.315, abs=5e-4)
    assert found.kupiec.p_value == pytest.approx(0.252, abs=5e-4)
    assert found.christoffersen.independence.p_value < 1e-100


def test_basel_zones():
    zones = [traffic_light(hits, 250, 0.01) for hits in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert traffic_light(0, 3, 0.01) == "green"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [1, 2, 20, 100_000])
@pytest.mark.parametrize("shift", [0, -50, 50])
def test_every_figure_is_finite(days, shift):
    u = np.random.default_rng(3).normal(size=days) + shift
    figures = [normal_backtest(0.95, u), *filter(None, assess_pit(stats.norm.cdf(u)).values())]
    text = json.dumps([dataclasses.asdict(figure) for figure in figures])
    assert "NaN" not in text and "Infinity" not in text


def test_statistics_equal_their_textbook_forms():
    rng = np.random.default_rng(4)
    u, sd = rng.standard_t(5, 1500), np.exp(rng.normal(0, 0.3, 1500))
    found = normal_backtest(0.95, u, sd)
    y, q, e = sd * u, sd * stats.norm.ppf(0.05), -sd * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    hit = (y < q).astype(int)

    table = stats.contingency.crosstab(hit[:-1], hit[1:]).count
    g = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert found.christoffersen.independence.statistic == pytest.approx(g.statistic)
    assert found.christoffersen.statistic == pytest.approx(g.statistic + found.kupiec.statistic)
    design = np.column_stack([np.ones(1496), *(hit[4 - j : -j] for j in (1, 2, 3, 4)), q[4:]])
    fitted = sm.OLS(hit[4:] - 0.05, design).fit().fittedvalues
    assert found.dynamic_quantile.statistic == pytest.approx(fitted @ fitted / (0.05 * 0.95))
    assert found.quantile_loss == pytest.approx(np.maximum(0.05 * (y - q), 0.95 * (q - y)).mean())
    assert found.fz_loss == pytest.approx(
        np.mean(-hit * (q - y) / (0.05 * e) + q / e + np.log(-e) - 1)
    )


def rejection_rates(level, days, runs, claimed=1.0):
    rng = np.random.default_rng(5)
    rejected = []
    for _ in range(runs):
        u = rng.normal(size=days)
        found = normal_backtest(level, u, np.exp(rng.normal(0, 0.3, days)), claimed)
        tests = {name: getattr(found, name) for name in ("kupiec", "dynamic_quantile", "es_test")}
        tests |= {"conditional": found.christoffersen} | assess_pit(stats.norm.cdf(u / claimed))
        tests["independence"] = found.christoffersen.independence
        rejected.append([test.p_value < 0.05 for test in tests.values()])
    return dict(zip(tests, np.mean(rejected, axis=0), strict=True))


def test_under_the_true_model_each_test_rejects_at_about_its_nominal_rate():
    rates = rejection_rates(0.95, days=4000, runs=1000)
    assert rates == pytest.approx(dict.fromkeys(rates, 0.05), abs=0.025)  # 3.6 binomial sds


def test_the_dynamic_quantile_test_keeps_its_size_where_hits_are_rare():
    rng = np.random.default_rng(6)
    var = np.exp(rng.normal(0, 0.3, 600))
    tests = [dynamic_quantile(rng.random(600) < 0.01, var, 0.01) for _ in range(300)]
    tests = [test for test in tests if test]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01
    assert np.mean([test.p_value < 0.05 for test in tests]) == pytest.approx(0.05, abs=0.035)


def test_a_volatility_15_percent_too_low_is_rejected():
    rates = rejection_rates(0.975, days=2500, runs=40, claimed=0.85)
    for name in ("kupiec", "conditional", "dynamic_quantile", "es_test", "berkowitz", "ks"):
        assert rates[name] > 0.9, name
