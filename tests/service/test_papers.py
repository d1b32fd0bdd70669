"""The manual's pages on the papers: their examples, and the quickest of the reruns."""

import json
import re

from benchmarks.replication import abramson
from benchmarks.replication.study import ROOT, SP500, Study


def example(page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    (body,) = re.findall(r"```json\n(.*?)```", text, re.DOTALL)
    return json.loads(body)


def test_the_explosive_regime_of_the_manual_is_stationary(service):
    found = service.post("/v1/stationarity", json=example("stationarity")).json()
    assert found["covariance_stationary"] and len(found["boundary"]["x"]) == 101


def test_the_manuals_gibbs_fit_runs(service):
    request = example("gibbs-samplers")
    request["data"]["dataset"] = service.post("/v1/datasets", content=SP500.read_bytes()).json()[
        "id"
    ]
    job = service.run("fits", request | {"seed": 1})
    result = job["result"]
    assert not result["converged"]
    assert result["diagnostics"]["estimator"]["acceptance"].keys() == result["parameters"].keys()
    assert result["stationarity"]["probability"] == 1
    assert set(service.table(job["id"], "draws")["nu"]) <= set(range(3, 41))


def test_a_model_that_a_gibbs_sampler_lacks_is_refused_before_a_job_exists(service):
    body = {
        "data": {"returns": [(-1) ** n * (n % 7) for n in range(200)]},
        "model": {"family": "haas"},
        "method": {"sampler": "griddy_gibbs"},
    }
    assert "auto" in service.refused("fits", body)["/method/sampler"]


def test_the_page_holds_what_the_rerun_gives(service):
    page = (ROOT / "docs" / "replication.md").read_text(encoding="utf-8")
    assert abramson.regions(Study(service)).markdown() in page
