"""What `make run` shows, which is also the manual's worked fit."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from service.runtime import demo
from tests.manual import blocks, page, upload_sp500
from tests.running import until


def test_the_demonstration_gives_risk_and_regimes_that_match_the_crises(service, capfd):
    printed = []

    def is_over():
        printed.extend(capfd.readouterr())
        return "Ctrl-C stops" in "".join(printed)

    with demo.demonstration(service.url):
        until(is_over, 600, 0.2)
    text = "".join(printed)
    assert "Risk after 2018-12-31" in text and "Regime 2 (turbulent) held from" in text
    assert "Warnings" not in text and text.count("Converged.") == 2, text
    recommended, lasting = map(service.job, re.findall(r"Report: \S+/jobs/(\w+)/report", text))
    assert recommended["result"]["model"]["default_prior"] == "empirical"

    result, series = lasting["result"], service.table(lasting["id"], "series")
    draws = service.table(lasting["id"], "draws")
    assert min(draws["p[1,1]"] + draws["p[2,2]"]) > 0.99
    dates, turbulent = np.array(series["date"]), np.array(series["regime"]) == 2
    for first, last in [("2002-07", "2002-11"), ("2008-09", "2009-04"), ("2011-08", "2011-11")]:
        assert turbulent[(dates > first) & (dates < last)].all(), first
    for first, last in [("2004", "2007"), ("2013", "2015"), ("2017", "2018")]:
        assert not turbulent[(dates > first) & (dates < last)].any(), first

    worked, carried, simulation = map(json.loads, blocks("fits", "json"))
    request = json.loads(Path(demo._LASTING_REGIMES).read_text())
    assert worked == request | {"data": {"dataset": "DATASET"}}
    rows = re.findall(r"^\| `(\S+)` \| ([\d.]+) \| ([\d.]+) \|$", page("fits"), re.MULTILINE)
    assert len(rows) == 6 and result["diagnostics"]["residuals"]["jarque_bera"]["p_value"] < 0.01
    for name, estimate, sd in rows:
        summary = result["parameters"][name]
        assert summary["estimate"] == pytest.approx(float(estimate), abs=0.3 * float(sd)), name
        assert summary["sd"] == pytest.approx(float(sd), rel=0.3), name
    carried["fit"], carried["data"]["dataset"] = lasting["id"], upload_sp500(service)
    assert service.run("filters", carried)["result"]["observations"] == 5030
    service.run("simulations", simulation)
