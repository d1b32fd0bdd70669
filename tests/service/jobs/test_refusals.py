"""Bad input gets a 422 that points at the field and names the remedy, and no job is made."""

import json

import numpy as np
import pytest

from tests.service.jobs.cases import DATES, GARCH, KNOWN, ML, PARAMETERS, RETURNS, days

Y = RETURNS[:200]
PRICES = (100 * np.exp(np.cumsum(Y) / 100)).tolist()
X = np.random.default_rng(0).normal(size=200).tolist()
FIT = {"data": {"returns": Y}, "model": {"family": "haas"}}
FILTER = {"data": {"returns": Y}, **KNOWN}
WITH_X = {
    "data": {"returns": Y, "regressors": {"x": X}},
    "model": {"family": "haas", "mean": {"regressors": ["x"]}},
    "parameters": PARAMETERS | {"b_x": 0.1},
}


def data(**fields):
    return FIT | {"data": fields}


def model(**fields):
    return FIT | {"model": {"family": "haas", **fields}}


def regressors(part="mean", **columns):
    return model(**{part: {"regressors": ["x", "z"]}}) | {
        "data": {"returns": Y, "regressors": columns}
    }


def method(**fields):
    return FIT | {"method": fields}


def uniform(lower, upper):
    return {"type": "uniform", "lower": lower, "upper": upper}


FITS = [
    (data(returns=[*Y[:7], None, *Y]), "/data/returns/7", "number"),
    (data(returns=[*Y[:7], 1e200]), "/data/returns", "position 7"),
    (data(returns=[]), "/data/returns", "some returns"),
    (data(returns=[0.5] * 200), "/data/returns", "constant"),
    (data(prices=[7.0] * 200), "/data/prices", "constant"),
    (data(returns=Y[:5]), "/data/returns", "5"),
    (data(returns=PRICES), "/data/returns", "prices"),
    (data(prices=Y), f"/data/prices/{np.argmax(np.array(Y) <= 0)}", "returns"),
    (data(returns=Y, prices=PRICES), "/data/prices", "exactly one"),
    (data(), "/data", "exactly one"),
    (data(returns=[0.1, -0.1] * 100_001), "/data/returns", "200000"),
    (data(returns=Y, dates=DATES[:199]), "/data/dates", "199 dates"),
    (data(returns=Y, dates=DATES[:200][::-1]), "/data/dates/1", "oldest first"),
    (data(returns=Y, dates=[*DATES[:199], DATES[198]]), "/data/dates/199", "repeated"),
    (data(returns=Y, dates=[*DATES[:199], "2031-02-30"]), "/data/dates/199", "day"),
    (data(returns=Y, start="2020-01-01"), "/data/start", "no dates"),
    (data(**days(), start="2030-01-01"), "/data/start", DATES[399]),
    (data(dataset="absent"), "/data/dataset", "no dataset"),
    (model(family="markov"), "/model/family", "path_dependent"),
    (model(regime=2), "/model/regime", "regimes"),
    (model(regimes=7), "/model/regimes", "6"),
    (model(regimes=0), "/model/regimes", "1"),
    (model(mean={"ar": 11}), "/model/mean/ar", "10"),
    (model(distribution="cauchy"), "/model/distribution", "skew_student"),
    (model(distribution=["normal", "t"]), "/model/distribution/1", "student"),
    (model(distribution=["normal"] * 3), "/model/distribution", "each regime"),
    (model(likelihood="kim"), "/model/likelihood", "exact"),
    (model(fixed={"delta": 1}), "/model/fixed/delta", "omega[1]"),
    (model(shared=["mu", "omega", "alpha1", "beta1"]), "/model/shared", "identical"),
    (regressors(x=X), "/data/regressors", "'z' is missing"),
    (regressors(x=X, z=X[1:]), "/data/regressors/z", "199 values"),
    (regressors(x=X, z=[2.0] * 200), "/model/mean/regressors/1", "constant"),
    (regressors(x=X, z=[3 - 2 * x for x in X]), "/model/mean/regressors/1", "collinear with 'x'"),
    (regressors("transitions", x=X, z=X), "/model/transitions/regressors/1", "collinear"),
    (regressors(x=X, z=Y), "/model/mean/regressors/1", "lag it"),
    (FIT | {"prior": {"omega": uniform(-2, -1)}}, "/prior/omega", "no mass"),
    (FIT | {"prior": {"omega": uniform(2, 1)}}, "/prior/omega", "no mass"),
    (FIT | {"prior": {"alpha1": uniform(0.6, 0.9), "beta1": uniform(0.6, 0.9)}}, "/prior", "mass"),
    (FIT | {"prior": {"mu": {"type": "cauchy"}}}, "/prior/mu/type", "normal"),
    (FIT | {"prior": {"mu": {"type": "normal", "mean": 0, "sd": 0}}}, "/prior/mu/sd", "0"),
    (FIT | {"prior": {"mu": uniform(0, 1e308)}}, "/prior/mu/upper", "less than"),
    (method(type="ml", chains=2), "/method/chains", "MCMC"),
    (method(draws=100, min_ess=100), "/method/draws", "not both"),
    (method(draws=1_000_000), "/method/draws", "10000000"),
    (method(start={"mu": 0}), "/method/start", "omega[1]"),
    (method(start={"fit": "absent"}), "/method/start/fit", "no fit"),
]
CASES = [
    *(("fits", *case) for case in FITS),
    ("filters", FILTER | {"parameters": PARAMETERS | {"p[1,2]": 0.5}}, "/parameters/p[1,2]", "one"),
    ("filters", FILTER | {"parameters": PARAMETERS | {"nu": 5}}, "/parameters/nu", "beta1[2]"),
    ("filters", KNOWN, "/data", "returns"),
    ("filters", {"data": days(), "model": GARCH}, "/parameters", "fit"),
    ("filters", {"fit": "absent", "model": GARCH}, "/model", "Remove"),
    ("simulations", KNOWN | {"length": 0}, "/length", "1"),
    ("simulations", KNOWN | {"length": 10**6, "paths": 11}, "/length", "10000000"),
    ("simulations", KNOWN | {"length": 1, "burn_in": 10**9}, "/burn_in", "10000000"),
    ("simulations", WITH_X | {"length": 5}, "/regressors", "'x'"),
    ("forecasts", FILTER | {"horizon": 1001}, "/horizon", "1000"),
    ("forecasts", FILTER | {"horizon": 1000, "paths": 10**5}, "/paths", "10000000"),
    ("forecasts", FILTER | {"levels": [0.99, 0.01]}, "/levels/1", "0.99"),
    ("forecasts", FILTER | {"levels": [0.99, 0.99]}, "/levels/1", "twice"),
    ("forecasts", WITH_X, "/future_regressors", "'x'"),
    (
        "forecasts",
        WITH_X | {"horizon": 2, "future_regressors": {"x": [1]}},
        "/future_regressors/x",
        "2",
    ),
    ("forecasts", {"fit": "absent"}, "/fit", "no fit"),
    ("backtests", FIT | {"window": 0}, "/window", "1"),
    ("backtests", FIT | {"window": 200}, "/window", "200 returns"),
    ("backtests", FIT, "/window", "1000"),
    ("backtests", FIT | {"window": 3}, "/window", "first window"),
    ("backtests", method(start={"fit": "any"}) | {"window": 150}, "/method/start", "seen"),
    ("comparisons", {"data": days(), "models": []}, "/models", "1"),
    (
        "comparisons",
        {"data": days(), "models": [GARCH, GARCH | {"regimes": 9}]},
        "/models/1/regimes",
        "6",
    ),
    (
        "comparisons",
        {"data": days(), "method": ML, "models": [GARCH, {"family": "sv", "likelihood": "kim1"}]},
        "/models/1/likelihood",
        "quasi",
    ),
]


@pytest.mark.parametrize(
    ("route", "body", "pointer", "word"), CASES, ids=[f"{c[0]}{c[2]}:{c[3]}" for c in CASES]
)
def test_refusal(service, route, body, pointer, word):
    errors = service.refused(route, body | {"labels": {"expected": "refusal"}})
    assert list(errors) == [pointer]
    assert word in errors[pointer]
    assert service.get("/v1/jobs?label=expected:refusal").json()["items"] == []


@pytest.mark.parametrize("token", ["NaN", "Infinity", "-Infinity", "1e999"])
def test_a_value_that_is_not_finite_is_refused_with_its_position(service, token):
    body = json.dumps(data(returns=[*Y[:7], "here", *Y])).replace('"here"', token)
    response = service.post("/v1/fits", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == 422
    assert response.json()["errors"][0]["pointer"] == "/data/returns/7"
