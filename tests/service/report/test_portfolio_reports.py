"""The reports of portfolio jobs."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from service.report.page import render
from service.report.portfolio.forecast_page import forecast_page
from tests.books import business_days, garch_returns, prices_of, upload
from tests.browser import watched_page
from tests.service.jobs.cases import GARCH, ML
from tests.service.report.pages import assert_sound, report, words

MARKUP = '<b id="x">R&D</b> $x^$'
DESK = "<script>alert(1)</script>" + "W" * 100
SYMBOLS = ["AA", MARKUP, "WILD", "SPLIT", "STALE", "GONE", "FLAT", "EARLY"]
RETURNS = garch_returns(420, len(SYMBOLS), 1)
RETURNS[-8:, 2], RETURNS[-6:, 4], RETURNS[:, 6] = [7, -7] * 4, 0, 0
RETURNS[300, 3], RETURNS[5, 7] = -100 * np.log([2, 4])
PRICES = prices_of(RETURNS)
PRICES[350:, 5] = np.nan
DESKS = {
    DESK: {"AA": 1e6, MARKUP: -2e5, "WILD": 3e5},
    "doubtful": {"SPLIT": 1e4, "STALE": 1e4, "GONE": 1e4},
}
QUICK = {"model": GARCH, "method": ML, "seed": 1}


@pytest.fixture(scope="module")
def jobs(service):
    data = {"dataset": upload(service, PRICES, SYMBOLS), "last": 400}
    fit = service.run("portfolio-fits", {"data": data, **QUICK})
    body = {"fit": fit["id"], "paths": 20_000, "seed": 1}
    tested = {"data": data, "window": 300, "paths": 1000, **QUICK}
    return {
        "fit": fit,
        "forecast": service.run("portfolio-forecasts", body | {"portfolios": DESKS, "horizon": 5}),
        "one asset": service.run(
            "portfolio-forecasts",
            body | {"portfolios": {DESK: {"AA": 1}}, "levels": [0.9, 0.95, 0.99]},
        ),
        "refused": service.run(
            "portfolio-forecasts",
            body
            | {"portfolios": {DESK: {"AA": 1, "WILD": 1}, "no": {"FLAT": 1}}, "skip_refused": True},
        ),
        "backtest": service.run(
            "portfolio-backtests", tested | {"portfolios": {DESK: DESKS[DESK], "b": {"SPLIT": 1}}}
        ),
    }


@pytest.mark.parametrize(
    ("name", "charts"),
    [("fit", 1), ("forecast", 2), ("one asset", 1), ("refused", 2), ("backtest", 2)],
)
def test_a_page_needs_no_network_and_keeps_names_as_text(
    service, jobs, browser, tmp_path, name, charts
):
    saved = tmp_path / "report.html"
    saved.write_text(report(service, jobs[name]), encoding="utf-8")
    with watched_page(browser, saved.as_uri()) as page:
        page.goto(saved.as_uri())
        for fold in page.locator("summary").all():
            fold.click()
        assert (MARKUP if name == "fit" else DESK) in page.inner_text("main")
        assert_sound(page, charts)


def section(html, title):
    return words(re.search(rf"<h2>{title}</h2>(.*?)</section>", html, re.DOTALL)[1])


def test_the_forecast_s_page_has_its_figures_and_contributions(service, jobs):
    html, result = report(service, jobs["forecast"]), jobs["forecast"]["result"]
    desk = result["portfolios"][DESK]
    figures = [desk["volatility"], *(x[name] for x in desk["risk"] for name in ("var", "es"))]
    assert "1,100,000 1,500,000 " + " ".join(f"{x:,.0f}" for x in figures) in words(html)
    assert f"The largest 99% VaR over 5 days is {desk['risk'][0]['var']:,.0f}" in words(html)
    (risk,) = (x["risk"][0] for x in desk["contributions"] if x["symbol"] == "WILD")
    share = risk["es"] / desk["risk"][0]["es"]
    row = f"WILD 300,000 {risk['var']:,.0f} {risk['es']:,.0f} {share:.1%}"
    assert f"{row} {risk['standalone_es']:,.0f}" in section(html, "The largest contributions")
    assert "twice the usual for WILD." in section(html, "Turbulent assets")
    mean = service.table(jobs["forecast"]["id"], "series")["mean_correlation"]
    moved = rf"was {mean[-1]:.2f} on \S+ \(21 days before: {mean[-22]:.2f}"
    assert re.search(moved, section(html, "Correlations"))
    assert report(service, jobs["fit"], forecast=jobs["forecast"]["id"]) == html


@pytest.mark.parametrize("name", ["fit", "forecast"])
def test_doubtful_series_are_named(service, jobs, name):
    html = report(service, jobs[name])
    text = re.sub(r" \(not held\)", "", section(html, "Doubtful series"))
    for found in (
        "No fit FLAT 1",
        "The series has stopped GONE 1",
        "A possible split SPLIT 1",
        "Stale prices STALE 1",
        "Stale prices in the past FLAT 1",
        "Suspect values outside the days in use EARLY 1",
    ):
        assert found in text
    assert "AA" not in text and f"×0.5 on {business_days(421)[301]}" in text
    assert "GONE, SPLIT and STALE" in words(html.partition('class="figures"')[0])


def test_the_verdict_is_red_where_a_figure_is_missing_or_unconverged(service, jobs):
    def verdict(job):
        found = re.search(
            r'class="verdict (\w+)".*?<h2>(.*?)</h2>', report(service, job), re.DOTALL
        )
        return found.groups()

    assert verdict(jobs["one asset"])[0] == "neutral" and verdict(jobs["forecast"])[0] == "caution"
    assert verdict(jobs["refused"]) == ("bad", "No reliable figures for 1 of 2 portfolios")
    data = {"dataset": upload(service, PRICES[:, :2], ["AA", "BB"])}
    short = QUICK | {"data": data, "method": {"draws": 8, "warmup": 0}}
    fit = service.run("portfolio-fits", short)
    body = {"fit": fit["id"], "portfolios": {"both": {"AA": 1, "BB": 1}}, "paths": 2000}
    forecast = service.run("portfolio-forecasts", body)
    assert verdict(fit) == ("bad", "Do not rely on 2 of 2 assets") and verdict(forecast)[0] == "bad"
    assert "The fit did not converge AA and BB 2" in words(report(service, forecast))
    for address in (f"jobs/{fit['id']}", f"datasets/{data['dataset']}"):
        assert service.delete(f"/v1/{address}").status_code == 204
    assert "The fit did not converge AA and BB 2" in words(report(service, forecast))


def test_the_backtest_s_page_counts_each_portfolio_s_breaches(service, jobs):
    text = section(report(service, jobs["backtest"]), "Coverage")
    for each in jobs["backtest"]["result"]["portfolios"]["b"]["levels"]:
        counts = f"{each['hits']} {each['expected_hits']:.1f} {each['traffic_light']}"
        assert f"b {100 * each['level']:g}% 100 {counts}" in text


def test_a_book_of_2000_assets_gives_a_short_page_that_names_every_doubtful_one(
    service, jobs, browser, tmp_path
):
    """Fitting them would take an hour, so a real result is copied over 2,000 symbols."""
    result, symbols = dict(jobs["forecast"]["result"]), [f"S{n:04}" for n in range(2000)]
    assets, desk = result["assets"], result["portfolios"][DESK]
    result["assets"] = [assets[n % len(assets)] | {"symbol": x} for n, x in enumerate(symbols)]
    whole = desk | {"contributions": [desk["contributions"][0] | {"symbol": x} for x in symbols]}
    result["portfolios"] = {f"desk {n}": whole for n in range(50)}
    matrix = (0.5 + 0.5 * np.eye(25)).tolist()
    result["correlations"] = {"symbols": symbols[:25], "current": matrix, "long_run": matrix}
    table = service.table(jobs["forecast"]["id"], "series")
    series = {name: np.array(x, "M8[D]" if name == "date" else float) for name, x in table.items()}
    request = {"portfolios": {"desk": symbols}}
    job = SimpleNamespace(table=lambda _: series, request=lambda: request)
    subject = SimpleNamespace(result=result, job=job, other=lambda _: None, name="book")
    vars(subject).update(warnings=[], symbol_warnings=[], provenance={})
    saved = tmp_path / "report.html"
    saved.write_text(html := render(forecast_page(subject), subject), encoding="utf-8")
    named = set(re.findall(r"S\d{4}", section(html, "Doubtful series")))
    assert named == {x["symbol"] for x in result["assets"] if x["warnings"]} and len(named) > 900
    assert len(html) < 1_200_000 and "1,990 others" in html
    with watched_page(browser, saved.as_uri()) as page:
        page.goto(saved.as_uri())
        assert page.evaluate("document.documentElement.scrollHeight") < 6500
        assert_sound(page, 2)
