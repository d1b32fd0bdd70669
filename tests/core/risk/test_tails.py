import numpy as np
import pytest
from scipy import stats

from core.risk.tails import sample_risks


def test_estimates_are_unbiased_and_their_standard_errors_are_honest():
    samples = np.random.default_rng(1).standard_t(6, (400, 20_000))
    risks = [sample_risks(sample, [0.99, 0.975])[1] for sample in samples]
    q = stats.t.ppf(0.975, 6)
    for name, truth in [("var", q), ("es", stats.t.expect(args=(6,), lb=q, conditional=True))]:
        values = np.array([getattr(risk, name) for risk in risks])
        assert values.mean() == pytest.approx(truth, abs=4 * values.std() / 20)
        claimed = np.mean([getattr(risk, f"{name}_se") for risk in risks])
        assert claimed == pytest.approx(values.std(), rel=0.12)


@pytest.mark.parametrize("count", [100, 101, 50_000])
def test_the_order_of_the_paths_does_not_matter(count):
    returns = np.random.default_rng(3).normal(size=count)
    rising = np.sort(returns)
    drawn, up, down = (sample_risks(x, [0.99, 0.5]) for x in (returns, rising, rising[::-1]))
    assert drawn == up == down
    assert drawn[0].var == -rising[count // 100]


def test_overflowed_paths_never_give_an_infinite_figure():
    returns = np.r_[np.random.default_rng(2).normal(size=9800), [np.nan, np.inf] * 100]
    far, near = sample_risks(returns, [0.99, 0.9])
    assert np.isnan([far.var, far.es, near.es]).all()
    assert near.var == pytest.approx(stats.norm.ppf(0.9 / 0.98), abs=0.06)
