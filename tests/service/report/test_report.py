import re

import numpy as np
import pytest

from tests import sp500
from tests.browser import watched_page
from tests.price_files import lines, weekdays
from tests.service.report.pages import assert_sound, report, words

RETURNS = sp500.RETURNS[2000:2700]
DAYS = weekdays(701)
MARKUP = '<b id="x">R&D</b> $x^$'
HAAS = {"family": "haas", "shared": ["mu"]}
GARCH = {"family": "haas", "regimes": 1}
ML = {"type": "ml"}


@pytest.fixture(scope="module")
def data(service):
    prices = 100 * np.exp(np.append(0, RETURNS).cumsum() / 100)
    content = lines("{d},{p},{d.day}", f"Date,Close,{MARKUP}", DAYS, prices)
    return {
        "dataset": service.post("/v1/datasets", content=content, params={"name": MARKUP}).json()[
            "id"
        ]
    }


@pytest.fixture(scope="module")
def jobs(service, data):
    common = {"data": data, "seed": 1, "labels": {"desk": MARKUP}}
    with_regressor = {**GARCH, "mean": {"regressors": [MARKUP]}}
    fit = service.run("fits", {**common, "model": HAAS})
    estimates = {name: each["estimate"] for name, each in fit["result"]["parameters"].items()}
    return {
        "mcmc": fit,
        "ml": service.run("fits", {**common, "model": HAAS, "method": ML}),
        "regressor": service.run("fits", {**common, "model": with_regressor}),
        "filter": service.run("filters", {**common, "model": HAAS, "parameters": estimates}),
        "forecast": service.run(
            "forecasts", {"fit": fit["id"], "horizon": 10, "labels": common["labels"]}
        ),
        "backtest": service.run(
            "backtests", {**common, "model": GARCH, "window": 400, "refit_every": 150}
        ),
        "comparison": service.run("comparisons", {**common, "models": [GARCH, HAAS], "method": ML}),
    }


@pytest.mark.parametrize(
    ("name", "charts"),
    [
        ("mcmc", 5),
        ("ml", 3),
        ("regressor", 5),
        ("filter", 2),
        ("forecast", 2),
        ("backtest", 3),
        ("comparison", 2),
    ],
)
def test_a_saved_report_needs_no_network_and_keeps_names_as_text(
    service, jobs, browser, tmp_path, name, charts
):
    saved = tmp_path / "report.html"
    saved.write_text(report(service, jobs[name]), encoding="utf-8")
    with watched_page(browser, saved.as_uri()) as page:
        page.goto(saved.as_uri())
        assert page.inner_text("h1") == MARKUP
        assert f"desk: {MARKUP}" in page.inner_text("footer")
        assert_sound(page, charts)


def test_the_api_page_runs_an_example_with_no_network(service, browser):
    with watched_page(browser, service.url) as page:
        page.goto(f"{service.url}/docs")
        operation = page.locator("[id$=create_dataset]")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        status = operation.locator(".live-responses-table tbody .response-col_status")
        assert status.inner_text() == "201"


def test_a_fit_s_page_states_its_regimes(service, jobs):
    fit = jobs["mcmc"]
    series = {k: np.array(v) for k, v in service.table(fit["id"], "series").items()}
    weights = series["smoothed[2]"]
    volatility = np.sqrt(np.average((RETURNS - series["mean"]) ** 2, weights=weights))
    duration = 1 / fit["result"]["parameters"]["p[2,1]"]["estimate"]
    found = re.search(
        r"Regime 2 \([a-z ]+\) ([\d.]+)% ([\d.]+) days (\d+)%", words(report(service, fit))
    )
    expected = [volatility, duration, 100 * weights.mean()]
    assert [float(figure) for figure in found.groups()] == pytest.approx(
        expected, rel=0.01, abs=0.5
    )


def test_only_a_posterior_has_a_band_around_its_volatility(service, jobs):
    assert "90% posterior band" in report(service, jobs["mcmc"])
    assert "posterior band" not in report(service, jobs["ml"])


def test_a_forecast_s_figures_stand_on_its_page_and_its_fit_s(service, jobs):
    total = jobs["forecast"]["result"]["steps"][-1]["cumulative"]
    figures = [
        total["volatility"],
        *(risk[name] for risk in total["risk"] for name in ("var", "es")),
    ]
    row = "10 days " + " ".join(f"{figure:#.3g}%" for figure in figures)
    assert row in words(report(service, jobs["forecast"]))
    assert row in words(report(service, jobs["mcmc"], forecast=jobs["forecast"]["id"]))
    other = service.get(
        f"/v1/jobs/{jobs['ml']['id']}/report", params={"forecast": jobs["forecast"]["id"]}
    )
    assert other.status_code == 422


def test_a_short_forecast_says_which_way_it_loses(service, jobs):
    job = service.run("forecasts", {"fit": jobs["ml"]["id"], "horizon": 3, "side": "short"})
    assert (job["result"]["side"], jobs["forecast"]["result"]["side"]) == ("short", "long")
    text = words(report(service, job))
    assert "A loss is a rise" in text and "reach up to the VaR" in text
    assert "short" not in words(report(service, jobs["forecast"]))


def test_a_backtest_through_a_crash_with_a_constant_variance_is_red(service, data):
    model = {**GARCH, "variance": {"arch": 0, "garch": 0}}
    job = service.run(
        "backtests", {"data": data, "model": model, "window": 300, "refit_every": 400}
    )
    text, hits = words(report(service, job)), job["result"]["levels"][0]["hits"]
    assert f"red zone The loss passed the 99% VaR on {hits} of 400 days" in text
    assert f"Loss beyond VaR {DAYS[1 + np.argmin(RETURNS)]}" in text


def test_a_fit_that_did_not_converge_says_so_first_and_passes_it_on(service, data):
    method = {"draws": 8, "warmup": 0}
    fit = service.run("fits", {"data": data, "model": HAAS, "method": method, "seed": 1})
    for job in (fit, service.run("forecasts", {"fit": fit["id"]})):
        assert re.search(r'class="verdict bad".*?<h2>Do not rely', report(service, job), re.DOTALL)


def test_a_forecast_without_a_variance_says_so_in_its_chart(service, data):
    model = {**GARCH, "variance": {"type": "egarch"}, "distribution": "student"}
    parameters = {"mu": 0, "omega": 0, "alpha1": 0.1, "gamma1": -0.1, "beta1": 0.9, "nu": 8}
    body = {"data": data, "model": model, "parameters": parameters, "horizon": 3, "paths": 5000}
    assert "Not finite after 1 day" in words(report(service, service.run("forecasts", body)))


def test_a_split_in_the_file_reaches_the_verdict(service):
    prices = (
        100 * np.exp(np.append(0, RETURNS).cumsum() / 100) / np.where(np.arange(701) > 100, 4, 1)
    )
    dataset = service.post("/v1/datasets", content=lines("{d},{p}", None, DAYS, prices)).json()
    fit = service.run("fits", {"data": {"dataset": dataset["id"]}, "model": GARCH, "method": ML})
    assert "as in a split" in report(service, fit).partition('class="figures"')[0]


@pytest.mark.parametrize("length", [1, 2, 30_000])
def test_a_series_of_any_length_gives_a_small_page(service, length):
    parameters = {
        "mu": 0,
        "omega[1]": 0.1,
        "omega[2]": 1,
        "alpha1": 0.1,
        "beta1": 0.8,
        "p[1,1]": 0.9,
        "p[2,2]": 0.9,
    }
    body = {
        "data": {"returns": np.resize(RETURNS, length).tolist()},
        "model": HAAS,
        "parameters": parameters,
    }
    for route in ("filters", "forecasts"):
        assert len(report(service, service.run(route, body))) < 500_000


def test_jobs_without_a_report(service, jobs, data):
    simulation = service.run("simulations", {"fit": jobs["ml"]["id"], "length": 5})
    endless = service.submit("fits", {"data": data, "model": HAAS, "method": {"min_ess": 1e5}})
    service.post(f"/v1/jobs/{endless['id']}/cancel")
    for job_id, status in ((simulation["id"], 404), (endless["id"], 409), ("nothing", 404)):
        assert service.get(f"/v1/jobs/{job_id}/report").status_code == status
