import numpy as np
import pytest

from tests.service.jobs.cases import DATES, GARCH, ML, RETURNS, codes, days

BODY = {"model": GARCH, "data": days(0, 500), "window": 300, "refit_every": 80, "seed": 1}


@pytest.mark.parametrize(("window_type", "start"), [("rolling", 80), ("expanding", 0)])
def test_each_day_is_what_a_fit_and_a_forecast_would_have_said(service, window_type, start):
    job = service.run("backtests", BODY | {"window_type": window_type})
    result, series = job["result"], service.table(job["id"], "series")
    assert (result["observations"], result["refits"], result["method"]) == (200, 3, ML)
    assert series["date"] == DATES[300:500]

    fit = service.run("fits", {"model": GARCH, "method": ML, "data": days(start, 380), "seed": 1})
    (step,) = service.run("forecasts", {"fit": fit["id"], "data": days(start, 395)})["result"][
        "steps"
    ]
    assert series["volatility"][95] == pytest.approx(step["volatility"], rel=1e-9)
    for risk, level in zip(step["risk"], result["levels"], strict=True):
        var = series[f"var[{risk['level']}]"]
        assert var[95] == pytest.approx(risk["var"], rel=1e-9)
        assert series[f"es[{risk['level']}]"][95] == pytest.approx(risk["es"], rel=1e-9)
        assert level["hits"] == np.sum(-np.array(series["return"]) > var)
    assert result["log_score"] == pytest.approx(np.mean(series["log_density"]))


def test_no_hits_in_250_days(service):
    calm = np.abs(RETURNS[300:550]) / 10
    body = BODY | {"data": {"returns": [*RETURNS[:300], *calm]}, "refit_every": 250}
    level = service.run("backtests", body)["result"]["levels"][0]
    assert (level["observations"], level["hits"], level["traffic_light"]) == (250, 0, "green")
    assert level["kupiec"] == pytest.approx({"statistic": 5.025, "p_value": 0.025}, abs=5e-4)
    assert [level[x] for x in ("christoffersen", "dynamic_quantile", "es_test")] == [None] * 3


def test_a_failed_refit_is_listed_with_what_stood_in(service):
    data = {"returns": RETURNS[:100] + [0.0] * 100 + RETURNS[100:150], "dates": DATES[:250]}
    job = service.run("backtests", BODY | {"data": data, "window": 100, "refit_every": 100})
    (failure,) = job["result"]["failed_refits"]
    assert (failure["date"], failure["used"]["date"]) == (DATES[200], DATES[100])
    assert "refits_failed" in codes(job)
    assert job["result"]["observations"] == 150


def test_a_row_of_ten_days_is_the_forecast_of_their_sum(service):
    rises = -np.array(RETURNS[:505])  # 2008 upside down, which hurts a short position
    data = {"returns": rises.tolist(), "dates": DATES[:505]}
    body = BODY | {"data": data, "horizon": 10, "levels": [0.75], "side": "short"}
    job = service.run("backtests", body)
    result, series = job["result"], service.table(job["id"], "series")
    assert [result[x] for x in ("observations", "horizon", "side")] == [20, 10, "short"]
    assert series["date"] == DATES[309:500:10]
    assert (result["first_date"], result["last_date"]) == (DATES[309], DATES[499])
    assert series["return"] == pytest.approx(rises[300:500].reshape(20, 10).sum(axis=1))
    (level,) = result["levels"]
    assert level["hits"] == np.sum(np.array(series["return"]) > series["var[0.75]"]) > 0
    depth = np.maximum(np.array(series["pit"]) - 0.75, 0).mean() / 0.25
    assert level["es_test"]["statistic"] == pytest.approx((depth - 0.125) * 17.187, rel=1e-4)
    page = service.get(f"/v1/jobs/{job['id']}/report").text
    assert "of 20 10-day periods" in page and "For a short position" in page


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"horizon": 201}, "/horizon"),
        ({"horizon": 10, "paths": 500}, "/paths"),
        ({"horizon": 10, "levels": [0.99, 0.999999]}, "/levels/1"),
        ({"side": "both"}, "/side"),
    ],
)
def test_periods_that_cannot_be_tested_are_refused(service, change, field):
    answer = service.post("/v1/backtests", json=BODY | change)
    assert answer.status_code == 422
    assert answer.json()["errors"][0]["pointer"] == field
