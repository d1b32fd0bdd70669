"""What each released version promised still holds."""

import copy
import json

import pytest

from service.api.app import create_app
from service.settings import Settings
from tests.releases.compatibility import breaking_changes
from tests.releases.record import DATA, FOLDER, TOKEN, unpack
from tests.running import Service

RELEASES = sorted(path.parent for path in FOLDER.glob("*/openapi.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def document():
    return create_app(Settings()).openapi()


def only_what_was_there(new, old):
    """`new` without the fields that have been added since."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: only_what_was_there(new[name], old[name]) for name in old if name in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(only_what_was_there, new, old))
    return new


def test_the_first_release_is_kept():
    assert FOLDER / "0.1.0" in RELEASES


@each_release
def test_the_api_has_no_breaking_change(release, document):
    assert breaking_changes(json.loads((release / "openapi.json").read_text()), document) == []


@pytest.mark.parametrize(
    ("schema", "change", "words"),
    [
        ("FitRequest", lambda s: s["properties"].pop("prior"), "prior: removed"),
        ("FitRequest", lambda s: s["required"].append("seed"), "seed: now required"),
        ("ForecastRequest", lambda s: s["properties"]["horizon"].update(maximum=9), "accepts less"),
        ("ForecastRequest", lambda s: s["properties"]["horizon"].update(default=2), "default"),
        ("FitResult", lambda s: s["properties"]["seed"].update(type="string"), "type changed"),
        ("FitResult", lambda s: s["required"].remove("converged"), "no longer certain"),
        ("JobSummary", lambda s: s["properties"]["status"]["enum"].pop(), "value was removed"),
    ],
)
def test_a_breaking_change_is_found_and_an_addition_is_not(document, schema, change, words):
    changed = copy.deepcopy(document)
    changed["components"]["schemas"][schema]["properties"]["added"] = {"type": "string"}
    assert breaking_changes(document, changed) == []
    change(changed["components"]["schemas"][schema])
    assert words in " ".join(breaking_changes(document, changed))


@each_release
def test_its_database_opens_whole(release, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "regimevol.db").write_bytes(unpack(release / "regimevol.db.gz"))
    recorded = json.loads(unpack(release / "answers.json.gz"))
    with Service(tmp_path, token=TOKEN) as service:
        for address, answer in recorded.items():
            assert only_what_was_there(service.get(address).json(), answer) == answer, address

        queued, *ended = service.listed()
        assert service.wait(queued["id"])["status"] == "succeeded"
        succeeded = {job["kind"]: job["id"] for job in ended if job["status"] == "succeeded"}
        for kind in ("comparison", "fit", "filter"):
            assert service.get(f"/v1/jobs/{succeeded[kind]}/report").is_success

        (old,) = service.listed(label="desk:fx")  # a forecast from a stored posterior
        new = service.run("forecasts", recorded[f"/v1/jobs/{old['id']}/request"])
        before = recorded[f"/v1/jobs/{old['id']}"]["result"]["steps"][0]["risk"][0]
        assert new["result"]["steps"][0]["risk"][0]["var"] == pytest.approx(before["var"], 1e-2)

        fit = recorded[f"/v1/jobs/{old['id']}/request"]["fit"]
        (schedule,) = (answer for address, answer in recorded.items() if address.endswith("latest"))
        for start in (fit, schedule["fit"]["id"]):  # a posterior, and an optimum
            body = recorded[f"/v1/jobs/{start}/request"]
            body["method"]["start"], body["data"]["last"] = {"fit": start}, len(DATA["dates"]) - 2
            result = service.run("fits", body)["result"]
            assert result["diagnostics"]["estimator"]["updated"]
            assert result["converged"] == recorded[f"/v1/jobs/{start}"]["result"]["converged"]

        for old in service.listed(kind="portfolio_forecast"):
            body = recorded[f"/v1/jobs/{old['id']}/request"]
            new, before = (
                service.run("portfolio-forecasts", body),
                recorded[f"/v1/jobs/{old['id']}"],
            )
            ours, theirs = (x["result"]["portfolios"]["desk"]["risk"][0] for x in (new, before))
            assert ours["es"] == pytest.approx(theirs["es"], abs=4 * theirs["es_se"])
            again = recorded[f"/v1/jobs/{body['fit']}/request"]
            again["method"]["start"], again["data"]["last"] = {"fit": body["fit"]}, 120
            assert all(
                x["updated"] for x in service.run("portfolio-fits", again)["result"]["assets"]
            )
