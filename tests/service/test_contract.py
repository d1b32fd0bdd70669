"""The running service against its own OpenAPI document."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jsonschema_rs
import pytest

from service.jobs.kinds import KINDS, examples
from tests.books import garch_returns, prices_of, upload
from tests.running import Service, until
from tests.service.jobs.cases import GARCH, ML

THOROUGH = os.environ.get("THOROUGH")  # set it to search for some minutes
EFFORT = ("100", "examples,coverage,fuzzing,stateful") if THOROUGH else ("3", "examples,fuzzing")
CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


# The examples about portfolios need a dataset, and are run with the other tests of portfolios.
EXAMPLES = [(x, title) for x in KINDS for title in KINDS[x].examples if "portfolio" not in x]


@pytest.fixture(scope="module")
def document(service):
    return service.get("/openapi.json").json()


@pytest.mark.parametrize(("kind", "title"), EXAMPLES)
def test_each_example_of_the_docs_runs_and_answers_within_the_schema(
    service, document, kind, title
):
    route = KINDS[kind].route
    operation = document["paths"][f"/v1/{route}"]["post"]
    example = operation["requestBody"]["content"]["application/json"]["examples"][title]
    job = service.run(route, example["value"])
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    jsonschema_rs.validate({**schema, "components": document["components"]}, job)
    resolved = service.get(f"/v1/jobs/{job['id']}/request").json()
    again = service.submit(route, resolved)
    service.delete(f"/v1/jobs/{again['id']}")


def test_the_docs_page_loads_nothing_from_outside(service):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', service.get("/docs").text)
    assert addresses and all(a.startswith("/") and service.get(a).is_success for a in addresses)


def stored_portfolio(service):
    """The ids that the examples about portfolios need, without which all would be refused."""

    def run(route, body):
        def attempt():  # on a busy machine, one may pass this service's short deadline
            job = service.submit(route, body | {"labels": {"stored": "yes"}})
            job = until(lambda: (found := service.job(job["id"]))["finished_at"] and found)
            return job["status"] == "succeeded" and job["id"]

        return until(attempt)

    dataset = upload(service, prices_of(garch_returns(300, 2, 1)), ["AA", "BB"])
    fit = run("portfolio-fits", {"data": {"dataset": dataset}, "model": GARCH, "method": ML})
    positions = {"portfolios": {"long": {"AA": 1, "BB": 1}}, "paths": 200}
    return {
        "DATASET": dataset,
        "FIT": fit,
        "FORECAST": run("portfolio-forecasts", {"fit": fit, **positions}),
    }


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(tmp_path):
    settings = {"REGIMEVOL_MAX_WAIT_SECONDS": 0.05, "REGIMEVOL_MAX_DEADLINE_SECONDS": 1}
    with Service(tmp_path, 1, settings) as service:
        dataset = service.post("/v1/datasets", json=examples.DATED).json()["id"]
        fit = {"data": {"dataset": dataset}, "model": {"family": "haas"}, "method": {"type": "ml"}}
        nightly = {"cron": "0 0 1 1 *", "fit": fit, "forecast": {}}
        schedule = service.post("/v1/schedules", json=nightly).json()["id"]
        service.post(f"/v1/schedules/{schedule}/run")
        until(lambda: service.get(f"/v1/schedules/{schedule}/latest").json()["newest_run"])
        book = stored_portfolio(service)
        (tmp_path / "schemathesis.toml").write_text(
            '[[operations]]\ninclude-path-regex = "^/v1/schedules/"\nexclude-method = "DELETE"\n'
            f'parameters = {{ id = "{schedule}" }}\n'
            '[[operations]]\ninclude-path-regex = "^/v1/jobs/"\nexclude-method = "DELETE"\n'
            f'parameters = {{ id = "{book["FORECAST"]}" }}\n'
        )
        hooks = {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("schemathesis_hooks.py"))}
        hooks["STORED_IDS"] = json.dumps(book)
        command = [
            Path(sys.executable).with_name("schemathesis"),
            *("run", f"{service.url}/openapi.json", "--checks", CHECKS, "--seed", "1"),
            *("--max-examples", EFFORT[0], "--phases", EFFORT[1], "--no-shrink"),
            *("--suppress-health-check", "all", "--continue-on-failure"),
        ]
        found = subprocess.run(
            command, cwd=tmp_path, env=os.environ | hooks, capture_output=True, text=True
        )
        assert found.returncode == 0, found.stdout[-8000:] + found.stderr[-2000:]
        kinds = Counter(job["kind"] for job in service.listed() if not job["labels"].get("stored"))
        assert all(kinds[kind] for kind in KINDS), kinds
        broken = [job for job in service.listed(status="failed") if job["error"]["status"] == 500]
        assert not broken, service.log
