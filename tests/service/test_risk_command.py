import json
import re

import numpy as np
import pytest

from tests.books import garch_returns, prices_of, wide_csv
from tests.command import invoke

RETURNS = garch_returns(300, 3, 1)
PRICES = prices_of(RETURNS)
PRICES[:, 2] = 100  # no model can be fitted to it


@pytest.fixture
def risk(service, tmp_path):
    (tmp_path / "book.csv").write_bytes(wide_csv(PRICES, ["AA", "BB", "FLAT"]))
    (tmp_path / "one.csv").write_bytes(wide_csv(PRICES[:, :1], ["Close"]))
    (tmp_path / "percent.csv").write_bytes(wide_csv(RETURNS[:, :1], ["AA"]))

    def run(*flags, positions=None):
        flags += ("--positions", "-") if positions else ()
        flags += ("--method", "ml", "--seed", 1, "--url", service.url)
        return invoke(tmp_path, "risk", *flags, input=positions)

    return run


def newest(service, kind):
    return service.job(service.get("/v1/jobs", params={"kind": kind}).json()["items"][0]["id"])


def figures(output, label):
    (row,) = re.findall(rf"^{label}  +(.*)", output, re.MULTILINE)[:1]
    return [float(x.replace(",", "")) for x in row.split()]


def test_desks_get_their_risk_and_contributions_from_the_held_series_alone(risk, service):
    positions = "desk;symbol;amount\n[red]x;aa;1.000.000,00\n[red]x;BB;-500.000\ny;AA;2.000\n"
    done = risk("book.csv", "--horizon", 5, "--level", 0.95, positions=positions)
    assert done.returncode == 0, done.stderr
    result = newest(service, "portfolio_forecast")["result"]
    fitted = service.job(result["fit"])["result"]
    assert ([x["symbol"] for x in fitted["assets"]], fitted["failed"]) == (["AA", "BB"], [])
    assert (result["horizon"], list(result["portfolios"])) == (5, ["[red]x", "y", "all desks"])
    for name, portfolio in result["portfolios"].items():
        (at,) = portfolio["risk"]
        expected = [portfolio["volatility"], at["var"], at["es"]]
        assert figures(done.stdout, re.escape(name)) == pytest.approx(expected, rel=0.005)
    total = done.stdout.partition("Contributions to all desks")[2]
    parts = np.add(figures(total, "AA"), figures(total, "BB"))
    assert parts[:3] == pytest.approx([502_000, *expected[1:]], abs=1)


def test_one_series_gives_the_same_risk_in_percent_alone_among_many_and_in_money(risk, service):
    alone = json.loads(risk("one.csv", "--json").stdout)
    assert alone == newest(service, "forecast")
    percent = -100 * np.expm1(-alone["result"]["steps"][0]["risk"][0]["var"] / 100)

    many = risk("book.csv")
    assert figures(many.stdout, "AA")[1] == pytest.approx(percent, rel=0.02)
    assert "FLAT" in many.stdout.partition("Warnings")[2] and "--positions" in many.stderr

    held = json.loads(risk("one.csv", "--json", positions="ACME,1000000").stdout)
    money = held["result"]["portfolios"]["portfolio"]["risk"][0]["var"]
    assert money == pytest.approx(10_000 * percent, rel=0.02)


def test_money_in_percent_returns_draws_a_warning(risk):
    assert "100 times too large" in risk("percent.csv", positions="AA,1000000").stdout


@pytest.mark.parametrize(
    ("flags", "positions", "words"),
    [
        (["book.csv"], "AAA,1\nBB,1\nZ,1", r"no series 'AAA' \(did you mean 'AA'\?\), 'Z'\."),
        (["book.csv", "--symbol", "AA"], "AA,1\nBB,1", "--symbol has no series 'BB'"),
        (["one.csv"], "AA,1\nBB,1", "one.csv holds one series"),
        (["book.csv"], "AA;250,000", "Row 1: .* Set --decimal"),
        (["book.csv"], "AA,1e19", "--positions: The limit"),
        (["book.csv", "--last", 5], "AA,1", "too few"),
        (["book.csv", "--column", "Z"], None, "Set --column"),
        (["book.csv", "--positions", "one.csv", "--report", "one.csv"], None, "overwrite"),
        (["book.csv", "--level", 99], None, "--level: "),
        (["book.csv", "--horizon", 0], None, "--horizon"),
    ],
    ids=range(10),
)
def test_bad_input_exits_with_2_before_any_fit(risk, service, flags, positions, words):
    def stored():
        pages = [service.get(f"/v1/{things}?limit=1").json() for things in ("jobs", "datasets")]
        return [item["id"] for page in pages for item in page["items"]]

    before, done = stored(), risk(*flags, positions=positions)
    assert (done.returncode, done.stdout, stored()) == (2, "", before)
    assert re.search(words, done.stderr), done.stderr
