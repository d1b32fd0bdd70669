"""Rates, spreads and negative prices, from every way in to every kind of job."""

import numpy as np
import pytest
from arch.data import frenchdata

from tests.price_files import lines, weekdays
from tests.running import regimevol, until
from tests.service.jobs.cases import GARCH, ML, RETURNS, codes

DAYS = weekdays(401, weekdays(1)[0].replace(year=2015))
DATES = list(map(str, DAYS))
RATE = np.round(-0.3 + np.append(0, RETURNS[:400]).cumsum() / 20, 4)
CHANGES = np.diff(RATE)
KNOWN = {"model": GARCH, "parameters": {"mu": 0, "omega": 1e-4, "alpha1": 0.1, "beta1": 0.8}}


def levels(stop=401, start=0):
    return {"levels": RATE[start:stop].tolist(), "dates": DATES[start:stop]}


def file(start, stop, header="Date,Close", values=RATE):
    return lines("{d},{p}", header, DAYS[start:stop], values[start:stop])


def test_the_rate_of_these_tests_crosses_zero():
    assert RATE.min() < 0 < RATE.max()


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("fits", {"model": GARCH, "method": ML}, "parameters"),
        ("forecasts", KNOWN, "steps"),
        ("backtests", {"model": GARCH, "method": ML, "window": 350, "refit_every": 50}, "levels"),
    ],
)
def test_levels_give_what_their_differences_do(service, route, body, field):
    differences = {"returns": CHANGES.tolist(), "dates": DATES[1:]}
    ours, theirs = (
        service.run(route, {**body, "data": data, "seed": 1}) for data in (levels(), differences)
    )
    assert ours["result"][field] == theirs["result"][field]
    page = service.get(f"/v1/jobs/{ours['id']}/report").text
    assert "hange" in page and "percent log" not in page and "(%)" not in page


def test_levels_in_a_comparison_and_a_simulation(service):
    models = [GARCH, GARCH | {"distribution": "student"}]
    job = service.run("comparisons", {"data": levels(), "models": models, "method": ML})
    best = job["result"]["ranking"][0]["fit"]
    assert service.table(best, "series")["return"] == CHANGES.tolist()
    ours, theirs = (
        service.table(service.run("simulations", {**KNOWN, **body, "seed": 1})["id"], "paths")
        for body in (
            {"data": levels(), "length": 5},
            {"data": {"returns": CHANGES.tolist()}, "length": 5},
        )
    )
    assert ours["return"] == theirs["return"]


def test_a_fit_on_levels_is_extended_by_levels_and_not_by_prices(service):
    shifted = (RATE + 5).tolist()
    fit = service.run("fits", {"data": {"levels": shifted[:300]}, "model": GARCH, "method": ML})
    longer = service.run("filters", {"fit": fit["id"], "data": {"levels": shifted}})
    np.testing.assert_allclose(service.table(longer["id"], "series")["return"], CHANGES, atol=1e-12)
    refusal = service.refused("filters", {"fit": fit["id"], "data": {"prices": shifted}})
    assert "was given levels" in refusal["/data/prices"]


def test_a_dataset_of_levels_takes_rows_of_any_kind(service):
    dataset = service.post("/v1/datasets?kind=levels", content=file(0, 300)).json()
    assert (dataset["kind"], dataset["observations"]) == ("levels", 299)
    path = f"/v1/datasets/{dataset['id']}"
    for request in (
        {"content": file(300, 301)},
        {"content": file(290, 350)},
        {"json": levels(360, 350)},
        {"json": {"returns": CHANGES[359:].tolist(), "dates": DATES[360:]}},
    ):
        response = service.post(f"{path}/rows", **request)
        assert response.status_code == 200, response.text
    series = service.get(f"{path}/series").json()
    assert series["date"] == DATES[1:]
    np.testing.assert_allclose(series["return"], CHANGES, atol=1e-12)
    job = service.run("filters", {"data": {"dataset": dataset["id"], "last": 5}, **KNOWN})
    assert service.table(job["id"], "series")["date"] == DATES[-5:]


def test_a_schedule_follows_one_rate_of_a_curve(service):
    def curve(start, stop):
        return lines("{d},7.5,{p}", "Date,1Y,10Y", DAYS[start:stop], RATE[start:stop])

    dataset = service.post("/v1/datasets?kind=levels&symbols=*", content=curve(0, 400)).json()
    fit = {"data": {"dataset": dataset["id"], "symbol": "10Y"}, "model": GARCH, "method": ML}
    body = {"cron": "0 0 29 2 *", "fit": fit, "forecast": {"horizon": 1}}
    url = service.post("/v1/schedules", json=body).headers["location"]
    service.post(f"/v1/datasets/{dataset['id']}/rows", content=curve(400, 401))
    service.post(f"{url}/run")
    until(lambda: service.get(f"{url}/latest").json()["forecast"], 300)
    latest = service.get(f"{url}/latest").json()
    assert latest["forecast"]["result"]["origin"] == DATES[-1]
    assert service.table(latest["fit"]["id"], "series")["return"] == CHANGES.tolist()


def test_a_dataset_of_prices_sends_a_negative_price_to_a_new_dataset(service):
    prices = np.append(RATE[:50] + 20, -3)
    path = service.post("/v1/datasets", content=file(0, 50, values=prices)).headers["location"]
    for query in ({}, {"kind": "levels"}):
        response = service.post(f"{path}/rows", content=file(50, 51, values=prices), params=query)
        assert response.status_code == 422
        assert "new dataset with `kind=levels`" in response.json()["detail"]


def test_a_yield_that_was_read_as_a_price_warns_in_every_later_job(service):
    rows = [file(*span, "Date,10 Yr yield", RATE + 5) for span in ((0, 50), (50, 51))]
    dataset = service.post("/v1/datasets", content=rows[0]).json()
    assert service.post(f"/v1/datasets/{dataset['id']}/rows", content=rows[1]).status_code == 200
    job = service.run("forecasts", {"data": {"dataset": dataset["id"]}, **KNOWN})
    assert "looks_like_levels" in codes(job)


def test_the_advice_on_a_negative_price_is_levels(service):
    (advice,) = service.refused("filters", {"data": {"prices": RATE.tolist()}, **KNOWN}).values()
    assert "`levels`" in advice and "`returns`" not in advice


def test_the_command_advises_and_takes_levels(service, tmp_path):
    (tmp_path / "rate.csv").write_bytes(file(0, 401))
    command = ("fit", "rate.csv", "--family", "haas", "--regimes", 1, "--method", "ml")
    refused = regimevol(*command, "--url", service.url, cwd=tmp_path)
    assert refused.returncode == 2 and "--kind levels" in refused.stderr
    done = regimevol(*command, "--kind", "levels", "--url", service.url, cwd=tmp_path)
    assert "401 levels" in done.stderr and "changes of the level" in done.stdout


def test_the_returns_of_bills_are_accepted_and_prices_only_on_insisting(service):
    bills = frenchdata.load()["RF"].to_numpy()[400:900]
    assert bills.min() > 0
    job = service.run("filters", {"data": {"returns": bills.tolist()}, **KNOWN})
    assert "looks_like_prices" in codes(job)
    data = {"returns": (RATE + 5).tolist()}
    assert "confirm_returns" in service.refused("filters", {"data": data, **KNOWN})["/data/returns"]
    job = service.run("filters", {"data": data | {"confirm_returns": True}, **KNOWN})
    assert service.table(job["id"], "series")["return"] == data["returns"]


def test_a_regressor_that_the_model_does_not_name_is_named(service):
    data = levels() | {"regressors": {"vix": RATE.tolist()}}
    warnings = service.run("filters", {"data": data, **KNOWN})["result"]["warnings"]
    assert any(w["code"] == "unused_regressors" and "'vix'" in w["message"] for w in warnings)
