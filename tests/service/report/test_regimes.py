"""A regime is described by what it is, in the report and by the command."""

import json
import re

import numpy as np
import pytest

from service.report import fit_charts, regimes
from service.report.drawing import regime_colours
from service.report.wording import Units
from tests import sp500
from tests.running import regimevol
from tests.service.report.pages import report, words

DAY = Units("day", percent=True)
# Near the posterior mean of the default model of the S&P 500, whose second regime is brief.
JUMPS = {"mu[1]": 0.13, "mu[2]": -0.78, "omega[1]": 0.0034, "omega[2]": 0.14, "alpha1[1]": 0.006}
JUMPS |= {"alpha1[2]": 0.25, "beta1[1]": 0.94, "beta1[2]": 0.98, "p[1,1]": 0.92, "p[2,2]": 0.44}
LATE_2008 = {"start": "2003-01-01", "end": "2008-12-05"}


def columns(table):
    return {name: np.array(x, "M8[D]" if name == "date" else float) for name, x in table.items()}


@pytest.fixture(scope="module")
def late_2008(service):
    data = {"returns": sp500.RETURNS.tolist(), "dates": list(sp500.DATES), **LATE_2008}
    body = {"data": data, "model": {"family": "path_dependent"}, "parameters": JUMPS}
    job = service.run("filters", body)
    return job, columns(service.table(job["id"], "series"))


def test_late_2008_is_not_called_calm_though_it_is_in_the_regime_of_smaller_moves(
    service, late_2008
):
    job, series = late_2008
    crisis = series["date"] >= np.datetime64("2008-10-01")
    assert (series["regime"][crisis] == 1).mean() > 0.8 and series["filtered[1]"][-1] > 0.5
    text = words(report(service, job))
    assert "calm" not in text.lower()
    assert re.search(r"On 2008-12-05 volatility was high: [\d.]+ a day, or [4-9]\.\d times", text)
    assert "Regime 1 (between jumps)" in text and "High volatility in regime 1" in text
    assert "Regime 2 is brief" in text and "min_duration" in text
    assert re.search(r"over twice the usual .*from 2008-09-\d\d to 2008-12-05", text)
    shades = fit_charts.shading(series, regimes.regimes_of(job["result"], series, DAY))
    assert 0 not in shades[crisis] and 0 in shades


def test_nor_does_the_command_call_it_calm(service, tmp_path):
    request = {"model": {"fixed": {x: JUMPS[x] for x in JUMPS if x != "mu[1]"}}, "data": LATE_2008}
    request["model"]["stationarity"] = "none"
    (tmp_path / "request.json").write_text(json.dumps(request))
    flags = ("--request", "request.json", "--method", "ml", "--horizon", 0, "--url", service.url)
    done = regimevol("fit", sp500.FILE, *flags, cwd=tmp_path)
    text = " ".join(done.stdout.split())
    assert "On 2008-12-05 volatility was high" in text, done.stderr
    assert "calm" not in text and "Regime 2 is brief" in text and "--min-duration" in text


def test_a_table_without_the_later_columns_is_described_and_drawn(late_2008):
    job, series = late_2008
    old = dict(list(series.items())[: list(series).index("residual")])
    described = regimes.regimes_of(job["result"], old, DAY)
    assert described == regimes.regimes_of(job["result"], series, DAY)
    assert "High volatility in regime 1" in fit_charts.history(old, described, DAY)


def known(sds, days, durations, spike=1.0, types="garch"):
    """The result and series of regimes that are known for sure, and hold so many days each."""
    path = np.repeat(np.arange(len(sds)), days)
    series = {"return": np.take(sds, path), "mean": 0 * path, "regime": path + 1}
    series["volatility"] = series["return"] * np.where(np.arange(len(path)) == 5, spike, 1)
    for k in range(len(sds)):
        series[f"smoothed[{k + 1}]"] = series[f"filtered[{k + 1}]"] = 1.0 * (path == k)
    model = {"regimes": len(sds), "transitions": {"regressors": []}, "variance": {"type": types}}
    result = {"model": model, "stationarity": {"expected_durations": durations}}
    return result, series | {"date": np.full(len(path), np.datetime64("NaT", "D"))}


@pytest.mark.parametrize(
    ("case", "names"),
    [
        (([1, 3], [80, 20], [200, 50]), ["calm", "turbulent"]),
        (([3, 1], [20, 80], [50, None]), ["turbulent", "calm"]),
        (([1, 3], [80, 20], [200, 50], 2.5), ["lower volatility", "turbulent"]),
        (([1, 3], [20, 80], [50, 200]), ["calm", "higher volatility"]),
        (([1, 3], [90, 10], [18, 2]), ["between jumps", "jumps"]),
        (([1, 3], [60, 40], [3, 2]), ["smaller moves", "larger moves"]),
        (([0.1, 1], [5, 95], [1, 19]), ["smaller moves", "higher volatility"]),
        (([1, 1.1], [50, 50], [50, 50]), ["", ""]),
        (([1, 2, 5], [60, 35, 5], [90, 60, 2]), ["calm", "", "jumps"]),
        (([1, 3], [100, 0], [None, 20]), ["", ""]),
    ],
)
def test_a_regime_is_named_by_its_days(case, names):
    described = regimes.regimes_of(*known(*case), DAY)
    assert [regime.name.partition("(")[2][:-1] for regime in described] == names


def test_regimes_of_one_volatility_are_not_shown_as_calm_and_turbulent():
    result, series = known([1.1, 1], [50, 50], [50, 50], 3, ["tgarch", "nagarch"])
    described = regimes.regimes_of(result, series, DAY)
    assert [regime.name for regime in described] == ["Regime 1 (TGARCH)", "Regime 2 (NAGARCH)"]
    text = regimes.describe_history(result, series, described, DAY)
    assert "about the same level" in text and text.endswith("twice the usual on day 6.")
    assert np.flatnonzero(fit_charts.shading(series, described) == 2).tolist() == [5]
    assert regime_colours(2)[1] not in fit_charts.history(series, described, DAY)
