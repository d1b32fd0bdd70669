"""Schedules through the API, with real fits."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from standardwebhooks import Webhook

from service.jobs.kinds import examples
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
        assert second["fit"]["result"]["diagnostics"]["estimator"]["updated"]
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


def test_warnings_reach_the_run_latest_and_every_webhook(probed):
    with Receiver() as receiver:
        body = timetable(probed, forecast={"horizon": 1}, webhook=receiver.webhook)
        body["fit"]["data"]["last"] = 60  # so few days that the fit warns
        url = create(probed, body)
        probed.post(f"{url}/run")
        latest = settled(probed, url)
        fit = probed.run("fits", {**body["fit"], "webhook": receiver.webhook})
        until(lambda: len(receiver.calls) == 2)
    of_fit, of_forecast = (latest[job]["result"]["warnings"] for job in ("fit", "forecast"))
    expected = of_fit + [warning for warning in of_forecast if warning not in of_fit]
    assert of_fit and latest["warnings"] == latest["run"]["warnings"] == expected
    messages = [Webhook(SECRET).verify(payload, headers) for _, headers, payload in receiver.calls]
    assert {message["type"]: message["data"]["warnings"] for message in messages} == {
        "schedule.succeeded": expected,
        "job.succeeded": fit["result"]["warnings"],
    }
    probed.delete(f"/v1/jobs/{latest['fit']['id']}")
    assert probed.get(url).json()["newest_run"]["warnings"] == expected


def test_keep_runs_deletes_older_runs_and_can_be_changed(probed):
    url = create(probed, timetable(probed, forecast={}, keep_runs=2))

    def stored():
        return {job["id"] for job in probed.get(f"{url}/jobs").json()["items"]}

    made = []
    for _ in range(3):
        probed.post(f"{url}/run")
        run = settled(probed, url)["run"]
        made += [run["fit"], run["forecast"]]
    assert stored() == set(made[2:])
    assert probed.patch(url, json={"paused": True}).json()["keep_runs"] == 2
    assert probed.patch(url, json={"keep_runs": 1}).json()["keep_runs"] == 1
    assert stored() == set(made[4:])
    assert probed.patch(url, json={"keep_runs": None}).json()["keep_runs"] is None


def test_an_idempotency_key_makes_one_schedule_and_one_run(probed):
    def race(url, **options):
        key = {"Idempotency-Key": uuid.uuid4().hex}
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(lambda _: probed.post(url, headers=key, **options), range(4)))
        assert all(answer.is_success for answer in answers)
        (location,) = {answer.headers["location"] for answer in answers}
        return location, key

    body = timetable(probed)
    url, key = race("/v1/schedules", json=body)
    other = probed.post("/v1/schedules", json={**body, "paused": True}, headers=key)
    assert other.json()["errors"][0]["parameter"] == "Idempotency-Key"
    assert probed.post(f"{url}/run", headers=key).status_code == 422

    fit, run_key = race(f"{url}/run")
    settled(probed, url)
    again = probed.post(f"{url}/run", headers=run_key)
    assert (again.status_code, again.headers["location"]) == (200, fit)
    probed.delete(url)
    assert probed.post("/v1/schedules", json=body, headers=key).headers["location"] != url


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
        ({"keep_runs": 0}, "/keep_runs"),
        ({"timezone": "Mars/Olympus"}, "/timezone"),
        ({"forecast": {"horizon": 1001}}, "/forecast/horizon"),
        ({"forecast": {"levels": [2]}}, "/forecast/levels/0"),
        ({"forecast": {"fit": "mine"}}, "/forecast/fit"),
        ({"fit": {"data": examples.RETURNS, "model": {"family": "haas"}}}, "/fit/data"),
    ],
)
def test_what_would_fail_in_the_night_is_refused_now(service, change, pointer):
    assert pointer in service.refused("schedules", timetable(service, **change))
