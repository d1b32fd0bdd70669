"""Importance sampling: its figures are unbiased, and its standard errors are honest."""

import numpy as np
import pytest
from scipy import stats

from core.risk.importance import draw_days, draw_one_day
from core.risk.tails import sample_risks
from tests.core.risk.test_forecast import GARCH, GJR, run

HEAVY = {"family": "haas", "distribution": "skew_student", **GJR}
VALUES = GARCH | {"gamma1": 0.15, "nu[1]": 6.0, "nu[2]": 3.2, "xi": 0.85}


@pytest.mark.parametrize("days", [2, 10, 60])
def test_weighted_sums_of_normal_days_have_their_exact_risks(days):
    q, weights = draw_days(np.random.default_rng(days), days, 30_000)
    totals = stats.norm.ppf(q).cumsum(axis=0)
    for step in (1, days - 1):
        for risk in sample_risks(totals[step], [0.5, 0.975, 0.999], weights[step]):
            z, sd = stats.norm.ppf(risk.level), np.sqrt(step + 1)
            assert risk.var == pytest.approx(sd * z, abs=4 * risk.var_se)
            es = sd * stats.norm.pdf(z) / (1 - risk.level)
            assert risk.es == pytest.approx(es, abs=4 * risk.es_se)


def test_one_heavy_tailed_day_has_its_exact_risks():
    q, weights = draw_one_day(np.random.default_rng(0), 30_000)
    (risk,) = sample_risks(stats.t.ppf(q, 3), [0.99], weights)
    var = stats.t.ppf(0.99, 3)
    assert risk.var == pytest.approx(var, abs=4 * risk.var_se)
    es = stats.t.pdf(var, 3) * (3 + var**2) / 2 / 0.01
    assert risk.es == pytest.approx(es, abs=4 * risk.es_se)
    assert risk.es_se < 0.01 * es  # plain draws leave 5%


@pytest.mark.parametrize("draws", [1, 30])
def test_standard_errors_equal_the_scatter_over_seeds(draws):
    """With several draws, each seed has a posterior sample of its own."""
    figures, errors = [], []
    for seed in range(100):
        omegas = np.random.default_rng(seed).lognormal(0, 0.2 * (draws > 1), draws)
        vectors = [VALUES | {"omega[2]": omega} for omega in omegas]
        found = run(HEAVY, vectors, horizon=4, paths=4000, seed=seed)
        steps = found.daily[-1], found.cumulative[-1]
        pairs = [(step.risk[0], name) for step in steps for name in ("var", "es")]
        pairs += [(step, "volatility") for step in steps if draws == 1]
        figures.append([getattr(x, name) for x, name in pairs])
        errors.append([getattr(x, f"{name}_se") for x, name in pairs])
    claimed = np.sqrt(np.mean(np.square(errors), axis=0))
    assert claimed == pytest.approx(np.std(figures, axis=0), rel=0.25)  # 3.5 sds of an sd of 100
