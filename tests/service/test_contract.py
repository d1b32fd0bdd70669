"""The running service against its own OpenAPI document."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from service.jobs.kinds import KINDS, examples
from tests.running import Service, until

THOROUGH = os.environ.get("THOROUGH")  # set it to search for some minutes
EFFORT = ("100", "examples,coverage,fuzzing,stateful") if THOROUGH else ("5", "examples,fuzzing")
CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


# The examples about portfolios need a dataset, and are run with the other tests of portfolios.
EXAMPLES = [(x, title) for x in KINDS for title in KINDS[x].examples if "portfolio" not in x]


@pytest.mark.parametrize(("kind", "title"), EXAMPLES)
def test_each_example_of_the_docs_runs_and_answers_within_the_schema(service, kind, title):
    document, route = service.get("/openapi.json").json(), KINDS[kind].route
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


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(tmp_path):
    settings = {"REGIMEVOL_MAX_WAIT_SECONDS": 0.05, "REGIMEVOL_MAX_DEADLINE_SECONDS": 1}
    with Service(tmp_path, 1, settings) as service:
        dataset = service.post("/v1/datasets", json=examples.DATED).json()["id"]
        fit = {"data": {"dataset": dataset}, "model": {"family": "haas"}, "method": {"type": "ml"}}
        nightly = {"cron": "0 0 1 1 *", "fit": fit, "forecast": {}}
        schedule = service.post("/v1/schedules", json=nightly).json()["id"]
        service.post(f"/v1/schedules/{schedule}/run")
        until(lambda: service.get(f"/v1/schedules/{schedule}/latest").json()["newest_run"])
        (tmp_path / "schemathesis.toml").write_text(
            '[[operations]]\ninclude-path-regex = "^/v1/schedules/"\nexclude-method = "DELETE"\n'
            f'parameters = {{ id = "{schedule}" }}\n'
        )
        hooks = {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("schemathesis_hooks.py"))}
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
        assert len(service.listed()) > len(KINDS)
        broken = [job for job in service.listed(status="failed") if job["error"]["status"] == 500]
        assert not broken, service.log
