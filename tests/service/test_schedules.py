"""Schedules through the API, with real fits."""

from itertools import pairwise

import pytest
from standardwebhooks import Webhook

from service.kinds import examples
from tests.receiver import SECRET, Receiver
from tests.running import until

NEVER_SOON = "0 0 29 2 *"
EARLY = {name: values[:-1] for name, values in examples.DATED.items()}


def timetable(client, **fields):
    dataset = client.post("/v1/datasets", json=EARLY).json()["id"]
    fit = {
        "data": {"dataset": dataset},
        "model": {"family": "haas", "regimes": 1},
        "method": {"type": "ml"},
    }
    return {"cron": NEVER_SOON, "timezone": "America/New_York", "fit": fit, **fields}


def create(client, body):
    response = client.post("/v1/schedules", json=body)
    assert response.status_code == 201, response.text
    return response.headers["location"]


def settled(client, url):
    until(lambda: client.get(url).json()["newest_run"]["finished_at"], 300)
    return client.get(f"{url}/latest").json()


def test_runs_follow_the_dataset_and_latest_tells_how_they_went(probed):
    with Receiver() as receiver:
        body = timetable(probed, forecast={"horizon": 2}, webhook=receiver.webhook)
        url, dataset = create(probed, body), f"/v1/datasets/{body['fit']['data']['dataset']}"
        assert SECRET not in probed.get(url).text + probed.get("/v1/schedules").text
        assert probed.get(f"{url}/latest").json()["fit"] is None

        def run():
            assert probed.post(f"{url}/run").status_code == 202
            return settled(probed, url)

        first = run()
        assert first["forecast"]["result"]["origin"] == EARLY["dates"][-1]
        assert len(first["forecast"]["result"]["steps"]) == 2
        until(lambda: receiver.calls)
        _, headers, payload = receiver.calls[0]
        message = Webhook(SECRET).verify(payload, headers)
        assert (message["type"], message["data"]["fit"]) == (
            "schedule.succeeded",
            first["fit"]["id"],
        )

        probed.post(f"{dataset}/rows", json=examples.DATED)
        assert probed.get(f"{url}/latest").json()["behind"]
        second = run()
        request = probed.get(f"/v1/jobs/{second['fit']['id']}/request").json()
        assert request["method"]["start"] == {"fit": first["fit"]["id"]}
        assert second["forecast"]["result"]["origin"] == examples.DATED["dates"][-1]
        assert not (second["stale"] or second["behind"] or second["newest_run_failed"])
        assert run()["stale"]
        until(lambda: len(receiver.calls) == 3)

    assert len(probed.get(f"{url}/jobs").json()["items"]) == 6
    assert probed.delete(dataset).status_code == 409
    assert probed.delete(url).status_code == probed.delete(dataset).status_code == 204


def test_latest_keeps_the_good_run_when_a_newer_one_does_not_succeed(probed, gate):
    url = create(probed, timetable(probed))
    good = probed.post(f"{url}/run", headers={"Prefer": "wait=300"}).json()
    for quick in (False, True):  # the worker and its express lane
        held = probed.submit("probes", {"hold": str(gate), "quick": quick})
        probed.await_stage(held["id"], "holding")
    newer = probed.post(f"{url}/run").json()
    assert probed.post(f"{url}/run").status_code == 409
    probed.post(f"/v1/jobs/{newer['id']}/cancel")
    latest = probed.get(f"{url}/latest").json()
    assert (latest["fit"]["id"], latest["newest_run_failed"]) == (good["id"], True)
    assert latest["newest_run"]["status"] == "cancelled"


def test_the_clock_fires_a_schedule_until_it_is_paused(service):
    url = create(service, timetable(service, cron="* * * * * *"))
    until(lambda: len(service.get(f"{url}/jobs").json()["items"]) >= 2, 300)
    assert service.patch(url, json={"paused": True}).json()["next_run_at"] is None
    assert settled(service, url)["run"]["due_at"]
    fits = service.get(f"{url}/jobs").json()["items"]
    assert all(new["created_at"] >= old["finished_at"] for new, old in pairwise(fits))
    resumed = service.patch(url, json={"paused": False, "cron": NEVER_SOON}).json()
    assert resumed["next_run_at"].endswith("-02-29T05:00:00Z")


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"cron": "61 * * * *"}, "/cron"),
        ({"cron": "0 0 31 2 *"}, "/cron"),
        ({"timezone": "Mars/Olympus"}, "/timezone"),
        ({"forecast": {"horizon": 1001}}, "/forecast/horizon"),
        ({"forecast": {"levels": [2]}}, "/forecast/levels/0"),
        ({"forecast": {"fit": "mine"}}, "/forecast/fit"),
        ({"fit": {"data": examples.RETURNS, "model": {"family": "haas"}}}, "/fit/data"),
    ],
)
def test_what_would_fail_in_the_night_is_refused_now(service, change, pointer):
    assert pointer in service.refused("schedules", timetable(service, **change))
