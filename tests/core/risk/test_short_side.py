"""The short side of a series is the long side of its negation, under the mirrored model."""

import pytest

from core.model.data import Data
from core.risk.coverage import assess
from tests.core.risk import test_backtest
from tests.core.risk.test_forecast import ARMA, EGARCH, GARCH, RETURNS, SV, WITH_ARMA, run
from tests.core.risk.test_periods import figures, periods_of

SKEWED = {"nu[1]": 9.0, "nu[2]": 4.0, "xi[1]": 0.7, "xi[2]": 1.2}
MIRRORED = {"mu[1]": -0.2, "mu[2]": 0.5, "xi[1]": 1 / 0.7, "xi[2]": 1 / 1.2}
# alpha e² + gamma e² [e < 0] is (alpha + gamma) e² - gamma e² [-e < 0].
GJR_MIRRORED = {"alpha1[1]": 0.15, "alpha1[2]": 0.25, "gamma1": -0.1}


@pytest.mark.parametrize(
    ("model", "values", "mirrored"),
    [
        (
            {"family": "haas", "variance": {"type": "gjr"}, **WITH_ARMA},
            GARCH | ARMA | {"gamma1": 0.1},
            GJR_MIRRORED,
        ),
        ({"family": "klaassen", "variance": {"type": "egarch"}}, EGARCH, {"gamma1": 0.1}),
        (
            {"family": "sv", "variance": {"leverage": True}},
            SV | {"leverage": -0.5},
            {"leverage": 0.5},
        ),
    ],
)
def test_a_short_forecast_mirrors_the_negated_series(model, values, mirrored):
    model, values = model | {"distribution": "skew_student"}, values | SKEWED
    options = {"horizon": 4, "paths": 5000, "levels": [0.99, 0.9]}
    short = run(model, values, side="short", **options)
    negated = run(model, values | MIRRORED | mirrored, -RETURNS, **options)
    for ours, theirs in zip(
        short.daily + short.cumulative, negated.daily + negated.cumulative, strict=True
    ):
        assert ours.mean == pytest.approx(-theirs.mean)
        for risk, expected in zip(ours.risk, theirs.risk, strict=True):
            assert vars(risk) == pytest.approx(vars(expected), rel=1e-4)
    long = run(model, values, **options)
    assert long.daily[0].risk[0].var != pytest.approx(short.daily[0].risk[0].var, rel=0.05)


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_short_backtest_mirrors_the_negated_series(horizon):
    model, found = test_backtest.GARCH | {"distribution": "skew_normal"}, []
    for side, returns in [("short", test_backtest.RETURNS), ("long", -test_backtest.RETURNS)]:
        design = periods_of(model, horizon=horizon, side=side, refit_every=80, levels=[0.8])
        table = figures(design, Data(returns))
        tested = design.period_sums(returns), table["var[0.8]"], table["es[0.8]"], table["pit"]
        found.append((table, assess(0.8, *tested, side)))
    (short, ours), (negated, theirs) = found
    negated |= {"mean": -negated["mean"], "pit": 1 - negated["pit"]}
    for name, column in short.items():
        assert column == pytest.approx(negated[name], rel=1e-3, abs=1e-3), name
    assert ours.hits == theirs.hits > 0
    assert ours.es_test.statistic == pytest.approx(theirs.es_test.statistic, abs=0.01)
