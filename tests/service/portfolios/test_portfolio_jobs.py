"""Portfolio fits, forecasts, backtests and schedules, through the API."""

import json
import re

import jsonschema_rs
import numpy as np
import pytest
from scipy import stats

from tests.books import (
    business_days,
    garch_returns,
    normal_returns,
    one_factor,
    prices_of,
    upload,
    wide_csv,
)
from tests.manual import blocks
from tests.running import until
from tests.service.jobs.cases import GARCH, ML

SYMBOLS = ["AA", "BB", "=CC", "LATE", "GONE", "FLAT"]
PRICES = prices_of(garch_returns(420, len(SYMBOLS), 1))
PRICES[:300, 3] = PRICES[350:, 4] = PRICES[100:400:50, 1] = np.nan
PRICES[:, 5] = 100
DESKS = {"long": {"AA": 1e6, "BB": 5e5}, "hedged": {"AA": 1e6, "=CC": -1e6}, "one": {"AA": 2e6}}
QUICK = {"model": GARCH, "method": ML, "seed": 1}


def messages(job):
    found = {}
    for warning in job["result"]["warnings"]:
        found[warning["code"]] = found.get(warning["code"], "") + warning["message"]
    return found


@pytest.fixture(scope="module")
def dataset(service):
    return upload(service, PRICES, SYMBOLS)


@pytest.fixture(scope="module")
def fit(service, dataset):
    return service.run("portfolio-fits", {"data": {"dataset": dataset}, **QUICK})


def forecast(service, fit, **body):
    body = {"fit": fit["id"], "portfolios": DESKS, "paths": 20_000, "seed": 2} | body
    return service.run("portfolio-forecasts", body)


def test_each_asset_has_an_ordinary_fit_on_its_own_days_and_a_failure_loses_no_other(
    service, dataset, fit
):
    assets = {asset["symbol"]: asset for asset in fit["result"]["assets"]}
    days = {"AA": 420, "BB": 414, "=CC": 420, "LATE": 120, "GONE": 349}
    assert {symbol: asset["observations"] for symbol, asset in assets.items()} == days
    (failed,) = fit["result"]["failed"]
    assert failed["symbol"] == "FLAT" and "constant" in failed["error"]["detail"]
    alone = service.run("fits", {"data": {"dataset": dataset, "symbol": "BB"}, **QUICK})
    assert service.job(assets["BB"]["fit"])["result"] == alone["result"]
    named = {code: text.partition(":")[0] for code, text in messages(fit).items()}
    assert named.items() >= {"asset_failed": "FLAT", "ends_early": "GONE"}.items()
    assert named["short_history"] == "LATE"
    assert fit["result"]["dependence"]["long_run_correlation"] == pytest.approx(0.5, abs=0.08)
    assert service.table(fit["id"], "series")["assets"][-1] == 4


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_scenarios_give_the_figures_and_one_asset_has_its_own_var(service, fit, horizon):
    job = forecast(service, fit, horizon=horizon, levels=[0.99])
    paths, portfolios = service.table(job["id"], "paths"), job["result"]["portfolios"]
    assert list(paths) == ["path", "AA", "BB", "=CC", "LATE"]
    for name, positions in DESKS.items():
        profit = sum(x * np.expm1(np.array(paths[s]) / 100) for s, x in positions.items())
        (risk,), worst = portfolios[name]["risk"], -np.sort(profit)
        assert [risk["var"], risk["es"]] == pytest.approx([worst[200], worst[:200].mean()], 1e-5)
        parts = [x["risk"][0] for x in portfolios[name]["contributions"]]
        for figure in ("var", "es"):
            assert sum(x[figure] for x in parts) == pytest.approx(risk[figure])
        assert all(x["es"] <= x["standalone_es"] * (1 + 1e-9) for x in parts)
    body = {
        "fit": fit["result"]["assets"][0]["fit"],
        "horizon": horizon,
        "levels": [0.99],
        "seed": 3,
    }
    own = service.run("forecasts", body)["result"]["steps"][-1]["cumulative"]["risk"][0]
    (risk,) = portfolios["one"]["risk"]
    error = np.hypot(risk["var_se"], 2e4 * own["var_se"])
    assert abs(risk["var"] + 2e6 * np.expm1(-own["var"] / 100)) < 3.5 * error
    assert "GONE" not in str(job["result"]["warnings"])
    header = service.get(f"/v1/jobs/{job['id']}/paths?format=csv").text.partition("\n")[0]
    assert header == "path,AA,BB,'=CC,LATE"


def test_normal_returns_give_the_closed_form(service):
    correlation, amounts = one_factor([0.9, 0.8, 0.3]), np.array([2.0, -1.0, 1.0])
    returns = normal_returns(3000, correlation, 4)
    model = GARCH | {"fixed": {"alpha1": 0, "beta1": 0, "mu": 0}}
    data = {"dataset": upload(service, returns, ["A", "B", "C"], "returns")}
    fitted = service.run("portfolio-fits", {"data": data, **QUICK, "model": model})
    desk = {"desk": dict(zip("ABC", amounts.tolist(), strict=True))}
    result = forecast(service, fitted, portfolios=desk, paths=100_000, levels=[0.975])["result"]
    covariances = amounts * (correlation @ amounts)
    exact = covariances / np.sqrt(covariances.sum()) * stats.norm.pdf(1.959964) / 0.025
    parts = [x["risk"][0]["es"] for x in result["portfolios"]["desk"]["contributions"]]
    # Three standard errors of a volatility that is estimated from 3,000 days.
    assert parts == pytest.approx(exact, abs=0.04 * np.abs(exact).max())


def test_doubtful_assets_that_are_held_are_named(service, fit):
    job = forecast(service, fit, portfolios={"old": {"GONE": 1.0, "LATE": 1.0}}, paths=500)
    found = messages(job)
    assert found["ends_early"].startswith("GONE") and found["short_history"].startswith("LATE")
    assert "few_paths" in found


def test_a_portfolio_with_a_failed_asset_is_refused_by_name(service, fit):
    desks = DESKS | {"bad": {"AA": 1.0, "FLAT": 1.0}}
    refusal = service.refused("portfolio-forecasts", {"fit": fit["id"], "portfolios": desks})
    assert "'FLAT'" in refusal["/portfolios/bad/FLAT"]
    job = forecast(service, fit, portfolios=desks, skip_refused=True)
    assert list(job["result"]["portfolios"]) == list(DESKS)
    assert job["result"]["refused"][0]["portfolio"] == "bad"
    assert "'bad'" in messages(job)["portfolio_refused"]


@pytest.mark.parametrize(
    ("route", "change", "pointer", "words"),
    [
        ("forecasts", {"portfolios": {"x": {"aa": 1}}}, "/portfolios/x/aa", "Did you mean 'AA'"),
        ("forecasts", {"portfolios": {"x": {}}}, "/portfolios/x", "empty"),
        ("forecasts", {"portfolios": {"x": {"AA": 0}}}, "/portfolios/x", "empty"),
        ("forecasts", {"portfolios": {}}, "/portfolios", "at least 1"),
        ("forecasts", {"paths": 9_000_000}, "/paths", "8000000"),
        ("forecasts", {"horizon": 5000}, "/horizon", "limit"),
        ("fits", {"data": {"symbols": ["AA", "ZZ"]}}, "/data/symbols/1", "'ZZ'"),
        ("fits", {"data": {"symbols": ["AA", "AA"]}}, "/data/symbols/1", "twice"),
        ("fits", {"data": {"symbols": ["FLAT"]}}, "/data/dataset", "FLAT"),
        ("fits", {"prior": {"zeta": {"type": "normal", "mean": 0, "sd": 1}}}, "/prior/zeta", ""),
        ("fits", {"model": GARCH | {"mean": {"regressors": ["x"]}}}, "/model/mean/regressors", ""),
        ("backtests", {"portfolios": {"x": {"ZZ": 1}}}, "/portfolios/x/ZZ", "'ZZ'"),
        ("backtests", {"data": {"symbols": ["AA"]}}, "/portfolios/long/BB", "data.symbols"),
        ("backtests", {"window": 420}, "/window", "420 days"),
        ("backtests", {"levels": [0.9999], "paths": 100}, "/paths", "100000"),
    ],
)
def test_refusals(service, dataset, fit, route, change, pointer, words):
    body = {
        "fits": QUICK,
        "forecasts": {"fit": fit["id"], "portfolios": DESKS},
        "backtests": {**QUICK, "portfolios": DESKS, "window": 300},
    }[route] | change
    if route != "forecasts":
        body["data"] = {"dataset": dataset, **body.get("data", {})}
    assert words in service.refused(f"portfolio-{route}", body)[pointer]


def test_longer_data_move_the_volatilities_and_the_correlations_without_a_refit(service):
    returns = garch_returns(330, 2, 5)
    returns[-3:] = -5
    data = {"dataset": upload(service, prices_of(returns), ["AA", "BB"])}
    end = str(business_days(321)[-1])
    fitted = service.run("portfolio-fits", {"data": data | {"end": end}, **QUICK})
    desks = {"long": DESKS["long"]}
    before, same, after = (
        forecast(service, fitted, portfolios=desks, **body)["result"]
        for body in ({}, {"data": data | {"end": end}}, {"data": data | {"last": 50}})
    )
    assert same == before
    assert (before["origin"], after["origin"]) == (end, str(business_days(331)[-1]))
    assert (
        after["portfolios"]["long"]["volatility"] > 1.5 * before["portfolios"]["long"]["volatility"]
    )
    returns[310, 1] += 1
    revised = {"dataset": upload(service, prices_of(returns), ["AA", "BB"])}
    body = {"fit": fitted["id"], "data": revised, "portfolios": desks}
    assert "do not extend" in service.refused("portfolio-forecasts", body)["/portfolios/long/BB"]


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_planted_crash_changes_no_earlier_forecast_of_a_backtest(service, dataset, horizon):
    crashed = PRICES.copy()
    crashed[381:, :3] *= 0.7  # the return of day 380, counted from 0
    desks = DESKS | {"old": {"GONE": 1e6}}
    body = {**QUICK, "portfolios": desks, "window": 340, "refit_every": 30, "horizon": horizon}
    jobs = [
        service.run("portfolio-backtests", {"data": {"dataset": x}, "paths": 2000, **body})
        for x in (dataset, upload(service, crashed, SYMBOLS))
    ]
    calm, crash = (service.table(job["id"], "series") for job in jobs)
    periods, hit = 80 // horizon, 40 // horizon
    assert calm["date"][:periods] == list(map(str, business_days(421)[340 + horizon :: horizon]))
    for first in range(0, 3 * periods, periods):
        known = slice(first, first + hit + 1)
        assert crash["var[0.99]"][known] == calm["var[0.99]"][known]
        assert crash["es[0.975]"][known] == calm["es[0.975]"][known]
    assert crash["var[0.99]"][hit + 1] > 2 * calm["var[0.99]"][hit + 1]
    simple = PRICES[340 + horizon, :2] / PRICES[340, :2] - 1
    assert calm["profit"][0] == pytest.approx(simple @ [1e6, 5e5])
    portfolios = jobs[0]["result"]["portfolios"]
    losses, var = -np.array(calm["profit"][:periods]), calm["var[0.975]"][:periods]
    assert portfolios["long"]["levels"][1]["hits"] == np.sum(losses > var)
    assert portfolios["old"]["observations"] == 20 // horizon  # until it has been idle for 10 days
    assert "old" in messages(jobs[0])["days_not_forecast"]
    assert "BB" in messages(jobs[0])["days_lacking"]


def test_one_schedule_updates_the_book_and_forecasts_every_desk(service):
    dataset = upload(service, PRICES[:-1, [0, 1, 5]], ["AA", "BB", "FLAT"])
    desks = {"long": DESKS["long"], "bad": {"FLAT": 1.0}}
    body = {
        "cron": "0 0 1 1 *",
        "portfolio_fit": {"data": {"dataset": dataset}, "model": GARCH},
        "portfolio_forecast": {"portfolios": desks, "paths": 5000},
        "keep_runs": 1,
    }
    unknown = body | {"portfolio_forecast": {"portfolios": {"x": {"ZZ": 1}}}}
    assert list(service.refused("schedules", unknown)) == ["/portfolio_forecast/portfolios/x/ZZ"]
    assert list(service.refused("schedules", body | {"forecast": {}})) == ["/forecast"]
    path = service.post("/v1/schedules", json=body).headers["location"]

    def night():
        fit = service.post(f"{path}/run", headers={"Prefer": "wait=300"}).json()
        latest = service.get(f"{path}/latest").json()
        assert latest["run"]["fit"] == fit["id"]
        return latest

    first = night()
    row = wide_csv(PRICES[-1:, [0, 1, 5]], ["AA", "BB", "FLAT"], first=420)
    service.post(f"/v1/datasets/{dataset}/rows", content=row).raise_for_status()
    second = night()
    assert [x["updated"] for x in second["fit"]["result"]["assets"]] == [True, True]
    result = second["forecast"]["result"]
    assert (result["origin"], list(result["portfolios"])) == (str(business_days(421)[-1]), ["long"])
    assert "portfolio_refused" in {warning["code"] for warning in second["warnings"]}
    for asset in first["fit"]["result"]["assets"]:  # they went with their run
        assert service.get(f"/v1/jobs/{asset['fit']}").status_code == 404

    for change, pointer in [
        ({"portfolio_forecast": unknown["portfolio_forecast"]}, "/portfolios/x/ZZ"),
        ({"forecast": {}, "paused": True}, "/forecast"),
    ]:
        (error,) = service.patch(path, json=change).json()["errors"]
        assert error["pointer"].endswith(pointer)
    doubled = {"portfolios": desks | {"long": {"AA": 2e6, "BB": 1e6}}, "paths": 5000}
    assert not service.patch(path, json={"portfolio_forecast": doubled}).json()["paused"]
    before, after = (
        x["portfolios"]["long"]["risk"][1]["var"] for x in (result, night()["forecast"]["result"])
    )
    assert after == pytest.approx(2 * before, rel=0.1)
    service.delete(path)


@pytest.mark.parametrize(
    ("factors", "code", "start"),
    [([1, 1, 1], "repeated_day", "On 2016-08-12, 3 of 3"), ([1.01, 0.85, 1], "recent_jump", "BB")],
)
def test_a_bad_last_row_is_told_of_when_it_arrives_and_with_the_figures(
    service, factors, code, start
):
    symbols, prices = ["AA", "BB", "CC"], prices_of(garch_returns(420, 3, 1))
    dataset, row = upload(service, prices, symbols), wide_csv(prices[-1:] * factors, symbols, 421)
    appended = service.post(f"/v1/datasets/{dataset}/rows", content=row).json()
    fit = service.run("portfolio-fits", {"data": {"dataset": dataset}, **QUICK})
    job = forecast(service, fit, portfolios={"long": DESKS["long"]})
    for warnings in (appended["warnings"], job["result"]["warnings"]):
        (message,) = [warning["message"] for warning in warnings if warning["code"] == code]
        assert message.startswith(start)


def test_cancelling_stops_every_asset_and_deleting_removes_them(service, dataset):
    endless = {"model": GARCH, "method": {"draws": 10, "warmup": 500_000}}
    job = service.submit("portfolio-fits", {"data": {"dataset": dataset}, **endless})
    until(lambda: service.listed(parent=job["id"], status="running"))
    service.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status()
    assert [child["status"] for child in service.listed(parent=job["id"])] == ["cancelled"] * 5
    service.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    assert service.listed(parent=job["id"]) == []


def test_the_requests_of_the_manual_and_of_the_openapi_document(service):
    ids = {"DATASET": upload(service, prices_of(garch_returns(300, 2, 6)), ["AA", "BB"])}
    document = service.get("/openapi.json").json()

    def filled(text):
        return json.loads(re.sub("DATASET|FIT", lambda word: ids[word[0]], text))

    fit, forecast, schedule, backtest = blocks("portfolios", "json")
    ids["FIT"] = service.run("portfolio-fits", filled(fit))["id"]
    assert service.run("portfolio-forecasts", filled(forecast))["result"]["horizon"] == 10
    assert service.run("portfolio-backtests", filled(backtest))["result"]["refits"] == 1
    created = service.post("/v1/schedules", json=filled(schedule))
    assert created.json()["portfolio_fit"] == filled(schedule)["portfolio_fit"]
    service.delete(created.headers["location"])
    for route in ("portfolio-fits", "portfolio-forecasts", "portfolio-backtests"):
        operation = document["paths"][f"/v1/{route}"]["post"]
        (example,) = operation["requestBody"]["content"]["application/json"]["examples"].values()
        job = service.run(route, filled(json.dumps(example["value"])))
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema_rs.validate({**schema, "components": document["components"]}, job)
        again = service.submit(route, service.get(f"/v1/jobs/{job['id']}/request").json())
        service.delete(f"/v1/jobs/{again['id']}")


def test_a_weekly_a_suspended_and_a_lone_series_among_daily_ones(service):
    prices = prices_of(garch_returns(600, 5, 7))
    prices[np.arange(601) % 5 > 0, 0] = prices[280:, 2] = prices[:270, 3] = np.nan
    prices[-8:, 1] = prices[-8, 1]
    data = {"dataset": upload(service, prices, ["WEEKLY", "HALTED", "OLD", "NEW", "path"])}
    book = service.run("portfolio-fits", {"data": data, **QUICK})
    desks = {"all": dict.fromkeys(["WEEKLY", "HALTED", "OLD", "NEW"], 1.0)}
    job = forecast(service, book, portfolios=desks)
    found = messages(job)
    assert found["other_frequency"].startswith("WEEKLY") and "OLD" in found["few_common_days"]
    assert found["stale_prices"].startswith("HALTED: It has not moved on its last 7 days")
    assert service.table(job["id"], "paths")["path"][:2] == [1, 2]
    alone = service.run("portfolio-fits", {"data": data | {"symbols": ["path"]}, **QUICK})
    one, among = (
        forecast(service, x, portfolios={"x": {"path": 1.0}})["result"]["portfolios"]["x"]["risk"]
        for x in (alone, book)
    )
    assert one[0]["es"] == pytest.approx(among[0]["es"])
