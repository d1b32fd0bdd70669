"""The manual's pages on the papers: their examples, and the quickest of the reruns."""

import json

from benchmarks.replication import abramson
from benchmarks.replication.study import SP500, Study
from regimevol_client import Client
from tests.manual import blocks, page


def test_the_explosive_regime_of_the_manual_is_stationary(service):
    request = json.loads(*blocks("stationarity", "json"))
    found = service.post("/v1/stationarity", json=request).json()
    assert found["covariance_stationary"] and len(found["boundary"]["x"]) == 101


def test_the_manuals_gibbs_fit_runs(service):
    request = json.loads(*blocks("gibbs-samplers", "json"))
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
    with Client(service.url, "") as client:
        assert abramson.regions(Study(client)).markdown() in page("replication")
