"""The job routes, on a job that does as it is told."""

import io
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest

WAIT = {"Prefer": "wait=30"}


def test_a_post_answers_202_or_waits_for_200(probed, gate):
    response = probed.post("/v1/probes", json={})
    assert response.status_code == 202
    assert response.headers["location"] == f"/v1/jobs/{response.json()['id']}"
    ended = probed.post("/v1/probes", json={}, headers=WAIT)
    assert (ended.status_code, ended.json()["status"]) == (200, "succeeded")
    assert ended.json()["result"]["missing"] is None
    held = probed.post("/v1/probes", json={"hold": str(gate)}, headers={"Prefer": "wait=0.3"})
    assert (held.status_code, held.json()["result"]) == (202, None)


def test_a_drawn_seed_is_reported_and_repeats_the_numbers(probed):
    first = probed.run("probes", {})
    request = probed.get(f"/v1/jobs/{first['id']}/request").json()
    assert (request["seed"], request["deadline_seconds"]) == (first["seed"], 3600)
    assert probed.run("probes", request)["result"] == first["result"]
    assert probed.run("probes", {})["result"] != first["result"]


def test_an_idempotency_key_makes_one_job_even_in_a_race(probed):
    key = {"Idempotency-Key": uuid.uuid4().hex}

    def post(body):
        return probed.post("/v1/probes", json=body, headers=key)

    with ThreadPoolExecutor(6) as pool:
        ids = {r.json()["id"] for r in pool.map(post, [{"steps": 1, "quick": True}] * 6)}
    assert len(ids) == 1
    probed.wait(*ids)
    reordered = post({"quick": True, "steps": 1})
    assert (reordered.status_code, {reordered.json()["id"]}) == (200, ids)
    assert post({"steps": 2}).status_code == 422


def test_listing_filters_and_pages_newest_first(probed):
    desk = f"a:'%_{uuid.uuid4().hex}"
    ids = [probed.run("probes", {"labels": {"desk": desk, "n": str(n)}})["id"] for n in range(3)]
    label = f"desk:{desk}"
    first = probed.get("/v1/jobs", params={"label": label, "limit": 2}).json()
    rest = probed.get("/v1/jobs", params={"label": label, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["items"] + rest["items"]] == ids[::-1]
    assert rest["next_cursor"] is None and "result" not in first["items"][0]
    assert [job["id"] for job in probed.listed(label=[label, "n:1"])] == [ids[1]]
    assert (
        probed.listed(label=label, status="failed") == probed.listed(label=label, kind="fit") == []
    )


def test_a_table_in_each_format(probed):
    url = f"/v1/jobs/{probed.run('probes', {})['id']}/series"
    assert probed.get(url, params={"columns": ["p[1,2]", "date"]}).json() == {
        "p[1,2]": [0.1, None],
        "date": ["2024-01-02", "2024-01-03"],
    }
    assert probed.get(url, params={"format": "csv"}).text.splitlines() == [
        'date,"p[1,2]",\'=name,count',
        '2024-01-02,0.1,"\'=1+1",1',
        '2024-01-03,,"plain",2',
    ]
    parquet = pq.read_table(io.BytesIO(probed.get(url, params={"format": "parquet"}).content))
    assert parquet["count"].to_pylist() == [1, 2]
    assert "date, p[1,2]" in probed.get(url, params={"columns": "nope"}).json()["detail"]
    assert probed.get(url.replace("series", "draws")).status_code == 404
    assert probed.get(url.replace("series", "private")).status_code == 404


def test_an_unfinished_job_has_no_table_and_keeps_what_it_needs(probed, gate):
    earlier = probed.run("probes", {})
    job = probed.submit("probes", {"after": earlier["id"], "hold": str(gate)})
    assert probed.get(f"/v1/jobs/{job['id']}/series").status_code == 409
    assert probed.delete(f"/v1/jobs/{earlier['id']}").status_code == 409
    assert "/after" in probed.refused("probes", {"after": job["id"]})
    gate.touch()
    assert probed.wait(job["id"])["result"]["earlier"] == earlier["result"]["number"]
    assert probed.delete(f"/v1/jobs/{earlier['id']}").status_code == 204
    assert probed.get(f"/v1/jobs/{earlier['id']}").status_code == 404


@pytest.mark.parametrize(("fault", "status"), [("raise", 500), ("input", 422)])
def test_a_failed_job_carries_a_problem_and_is_not_retried(probed, fault, status):
    job = probed.wait(probed.submit("probes", {"fault": fault})["id"])
    assert (job["status"], job["attempts"], job["error"]["status"]) == ("failed", 1, status)
    assert "private" not in job["error"]["detail"]


def test_events_show_progress_and_end_with_the_result(probed, gate):
    job, events = probed.submit("probes", {"hold": str(gate)}), []
    with probed.stream("GET", f"/v1/jobs/{job['id']}/events") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        for line in response.iter_lines():
            field, _, value = line.partition(": ")
            if field == "event":
                name = value
            elif field == "data":
                events.append((name, json.loads(value)))
                if events[-1][1]["progress"] == {"fraction": 0.5, "stage": "holding"}:
                    gate.touch()
    assert {name for name, _ in events[:-1]} == {"progress"}
    assert events[-1] == ("succeeded", probed.job(job["id"]))


def test_a_batch_is_accepted_whole_or_not_at_all(probed):
    label = uuid.uuid4().hex

    def batch(*requests):
        labelled = [{**request, "labels": {"batch": label}} for request in requests]
        return {"requests": [{"kind": "probe", "request": request} for request in labelled]}

    late = probed.refused("batches", batch({}, {"steps": -1}, {"steps": -2}))
    assert list(late) == ["/requests/1/request/steps", "/requests/2/request/steps"]
    assert list(probed.refused("batches", batch({}, {"stepz": 1}))) == ["/requests/1/request/stepz"]
    assert list(probed.refused("batches", {"requests": [{"kind": "x"}]})) == ["/requests/0/kind"]
    assert "10 requests" in probed.refused("batches", batch(*[{}] * 11))["/requests"]
    assert probed.listed(label=f"batch:{label}") == []

    body, headers = batch({"seed": 1}, {"fault": "input"}, {"seed": 3}), {"Idempotency-Key": label}
    accepted = probed.post("/v1/batches", json=body, headers=headers)
    assert accepted.status_code == 202
    ended = probed.get(accepted.headers["location"], headers=WAIT).json()
    assert ended["counts"] == {
        "queued": 0,
        "running": 0,
        "succeeded": 2,
        "failed": 1,
        "cancelled": 0,
    }
    assert [probed.job(job_id)["seed"] for job_id in ended["jobs"][::2]] == [1, 3]
    assert probed.post("/v1/batches", json=body, headers=headers).json() == ended


def test_a_full_queue_answers_429_and_a_batch_can_be_cancelled(probed, gate):
    probed.await_stage(probed.submit("probes", {"hold": str(gate)})["id"], "holding")
    ten = {"requests": [{"kind": "probe", "request": {}}] * 10}
    batch = probed.submit("batches", ten)
    assert probed.metric("regimevol_queue_depth", kind="probe") == 10
    assert probed.metric("regimevol_queue_age_seconds") > 0
    refused = probed.post("/v1/batches", json=ten)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "10")
    assert "12 queued jobs" in refused.json()["detail"]
    assert probed.post(f"/v1/batches/{batch['id']}/cancel").json()["counts"]["cancelled"] == 10
    assert probed.listed(status="queued") == []


def test_counters_survive_the_deletion_of_their_jobs(probed):
    probed.run("probes", {})  # all that earlier tests left has now ended
    before = probed.metric("regimevol_job_duration_seconds_count", kind="probe")
    probed.delete(f"/v1/jobs/{probed.run('probes', {})['id']}")
    assert probed.metric("regimevol_jobs_total", kind="probe", status="succeeded") == before + 1
    assert probed.metric("regimevol_http_request_duration_seconds_count", route="/v1/jobs/{id}")


def test_the_log_follows_a_request_into_its_worker(probed):
    response = probed.post("/v1/probes", json={}, headers={**WAIT, "X-Request-Id": "trace-1"})
    assert response.headers["x-request-id"] == "trace-1"
    lines = [json.loads(line) for line in probed.log.read_text().splitlines() if "trace-1" in line]
    of_the_job = {line["message"] for line in lines if line.get("job_id") == response.json()["id"]}
    assert of_the_job >= {"job accepted", "job started"}
