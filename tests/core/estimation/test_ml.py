"""Maximum likelihood and EM against arch, statsmodels and MSGARCH, and against themselves."""

import math

import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from core.compute.control import Control
from core.families import build
from core.model.data import Data
from core.model.filtering import run_filter
from tests.core.garch.cases import codes, column, fitted
from tests.msgarch import CASES, IDS, request_of
from tests.sp500 import RETURNS as SP500

RETURNS = SP500[-1000:]
SWITCHING_VARIANCE = {"family": "haas", "variance": {"arch": 0, "garch": 0}}


@pytest.mark.parametrize(
    ("recursion", "law"),
    [
        ("garch", "normal"),
        ("garch", "student"),
        ("garch", "ged"),
        ("gjr", "normal"),
        ("egarch", "normal"),
    ],
)
def test_one_regime_equals_arch(recursion, law):
    # gjr's alpha is on its bound for the S&P 500, where it has no error; for the mirror, it is not.
    returns = SP500[-1500:-250] if recursion != "gjr" else -SP500[-1000:]
    theirs = arch_model(
        returns,
        vol="EGARCH" if recursion == "egarch" else "GARCH",
        o=int(recursion != "garch"),
        dist=law.replace("student", "t"),
    )
    before = returns.var()
    theirs = theirs.fit(disp="off", backcast=before, tol=1e-10)
    model = {"family": "haas", "regimes": 1, "variance": {"type": recursion}, "distribution": law}
    ours = fitted(model, returns, type="ml")
    breaches = np.mean(
        theirs.std_resid < theirs.model.distribution.ppf(0.01, theirs.params.filter(["nu"]))
    )
    assert ours.converged and codes(ours) == ({"var_too_low"} if breaches > 0.025 else set())
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=0.01)
    errors = theirs.std_err.to_numpy()
    gaps = list(column(ours, "estimate").values()) - theirs.params.to_numpy()
    assert np.abs(gaps / errors).max() < 0.02
    # A GED with nu < 2 has unbounded curvature at 0, so mu's error depends on the step taken.
    own = slice(law == "ged", None)
    assert list(column(ours, "sd").values())[own] == pytest.approx(errors[own], rel=0.05)


@pytest.mark.parametrize("type", ["ml", "em"])
def test_a_switching_variance_equals_statsmodels(type):
    theirs = MarkovRegression(RETURNS, 2, switching_variance=True).fit(cov_type="robust")
    ours = fitted(SWITCHING_VARIANCE, RETURNS, type=type)
    names = ["p[1,1]", "p[2,1]", "mu[1]", "mu[2]", "omega[1]", "omega[2]"]
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=0.01)
    gaps = [column(ours, "estimate")[name] for name in names] - theirs.params
    assert np.abs(gaps / theirs.bse).max() < 0.02
    assert [column(ours, "sd")[name] for name in names] == pytest.approx(theirs.bse, rel=0.05)
    assert ours.trace.smoothed == pytest.approx(theirs.smoothed_marginal_probabilities, abs=0.005)


def test_time_varying_transitions_equal_statsmodels():
    x = SP500[-1001:-1]
    model = SWITCHING_VARIANCE | {"transitions": {"regressors": ["x"]}}
    ours = fitted(model, Data(RETURNS, {"x": x}), type="ml")
    found = column(ours, "estimate")
    # Theirs are the log odds of going to the first regime.
    odds = [math.log(found[f"p[{i},1]"] / found[f"p[{i},2]"]) for i in (1, 2)]
    point = [*odds, -found["d_x[1,2]"], found["d_x[2,1]"]]
    point += [found[name] for name in ("mu[1]", "mu[2]", "omega[1]", "omega[2]")]
    regressors = np.column_stack([np.ones(len(x)), x])
    theirs = MarkovRegression(RETURNS, 2, switching_variance=True, exog_tvtp=regressors)
    there = theirs.smooth(point)
    assert ours.log_likelihood == pytest.approx(there.llf, abs=1e-6)
    assert ours.trace.filtered == pytest.approx(there.filtered_marginal_probabilities, abs=1e-7)
    assert ours.trace.smoothed == pytest.approx(there.smoothed_marginal_probabilities, abs=1e-7)
    assert ours.log_likelihood == pytest.approx(theirs.fit(point).llf, abs=0.01)


@pytest.mark.parametrize(
    "family",
    ["haas", "klaassen", "gray", "path_dependent"],
)
def test_five_seeds_reach_one_optimum_and_so_does_em(family):
    model, returns = {"family": family}, RETURNS[-600:]
    fits = [fitted(model, returns, seed=seed, type="ml") for seed in range(5)]
    if family != "path_dependent":
        fits.append(fitted(model, returns, seed=5, type="em"))
    assert all(result.converged for result in fits)
    assert np.ptp([result.log_likelihood for result in fits]) < 0.01


@pytest.mark.parametrize(
    "model", [SWITCHING_VARIANCE, {"family": "haas"}], ids=["constant", "haas"]
)
def test_more_regimes_never_fit_worse(model):
    heights = [
        fitted(model | {"regimes": regimes}, RETURNS[-500:], type="ml").log_likelihood
        for regimes in (1, 2, 3)
    ]
    assert np.diff(heights).min() > -0.01


@pytest.mark.parametrize(
    "recursion",
    ["garch", "tgarch", "egarch"],
)
def test_decimal_returns_give_the_same_optimum(recursion):
    model = {"family": "haas", "variance": {"type": recursion}}
    percent, decimal = (fitted(model, RETURNS / unit, type="ml") for unit in (1, 100))
    shifted = decimal.log_likelihood - len(RETURNS) * math.log(100)
    assert shifted == pytest.approx(percent.log_likelihood, abs=0.01)
    assert 100 * decimal.trace.volatility == pytest.approx(percent.trace.volatility, rel=0.01)
    assert decimal.trace.smoothed == pytest.approx(percent.trace.smoothed, abs=0.01)


@pytest.mark.parametrize("case", CASES, ids=IDS)
def test_our_optimum_is_at_least_as_high_as_msgarchs(case):
    request = request_of(case)
    data = Data(np.array(request["data"]["returns"]))
    family = build(request["model"], data)
    theirs = run_filter(family, data, family.parse(request["parameters"])[None], None, Control())
    ours = fitted(request["model"], data, type="ml")
    assert ours.converged
    assert ours.log_likelihood >= theirs.log_likelihood - 1e-3
    assert ours.trace.log_density.max() < 5  # no spike on a return of exactly zero
