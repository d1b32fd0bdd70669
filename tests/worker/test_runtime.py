"""One worker slot: who gets it, and how it comes free again."""

import os
import signal

import pytest
from sqlalchemy import select

from service.store.database import Database
from service.store.schema import jobs
from tests.running import until
from worker.attempt.slots import Slots


def holding(probed, gate, **fields):
    job = probed.submit("probes", {"hold": str(gate), **fields})
    probed.await_stage(job["id"], "holding")
    return job["id"]


@pytest.mark.parametrize("work", [{"steps": 10**6}, {"deaf_seconds": 3600}], ids=["busy", "deaf"])
@pytest.mark.parametrize("ending", ["cancel", "delete", "deadline"])
def test_the_worker_comes_free(probed, work, ending):
    deadline = {"deadline_seconds": 0.5} if ending == "deadline" else {}
    job_id = probed.submit("probes", work | deadline)["id"]
    following = probed.submit("probes", {})["id"]
    if ending == "deadline":
        job = probed.wait(job_id)
        assert job["status"] == "failed" and "deadline of 0.5 seconds" in job["error"]["detail"]
    else:
        probed.await_stage(job_id, "stepping" if "steps" in work else "deaf")
        assert probed.job(following)["status"] == "queued"
    if ending == "cancel":
        assert probed.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    if ending == "delete":
        assert probed.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert probed.wait(following, 30)["status"] == "succeeded"


def test_a_quick_job_passes_a_running_one_and_its_queue(probed, gate):
    holding(probed, gate)
    queued = probed.submit("probes", {"deadline_seconds": 0.5})
    probed.run("probes", {"quick": True, "steps": 30})
    assert probed.job(queued["id"])["status"] == "queued"
    gate.touch()
    assert probed.wait(queued["id"])["status"] == "succeeded"  # time in the queue does not count


def test_a_job_that_always_kills_its_worker_fails(probed):
    retries = probed.metric("regimevol_job_retries_total")
    job = probed.wait(probed.submit("probes", {"fault": "kill"})["id"])
    assert (job["status"], job["attempts"]) == ("failed", 2)
    assert "2 attempts" in job["error"]["detail"]
    assert probed.metric("regimevol_job_retries_total") == retries + 1


def test_the_next_attempt_resumes_from_the_checkpoint(probed):
    job = probed.run("probes", {"steps": 5, "die_at_step": 3})
    assert (job["attempts"], job["result"]["first_step"]) == (2, 3)


def test_sigterm_to_the_process_itself_spends_no_attempt(probed, gate):
    job_id = holding(probed, gate)
    database = Database(f"sqlite:///{probed.data_dir}/regimevol.db")

    def worker():
        with database.read() as db:
            return db.scalar(select(jobs.c.worker).filter_by(id=job_id))

    first = worker()
    os.kill(int(first.rpartition("/")[2]), signal.SIGTERM)
    until(lambda: worker() not in (None, first))
    gate.touch()
    assert probed.wait(job_id)["attempts"] == 1


def test_a_parent_waits_for_its_children_without_the_worker(probed):
    parent = probed.run("probes", {"children": [{}, {"fault": "input"}, {}]})
    assert parent["result"]["children"] == ["succeeded", "failed", "succeeded"]
    assert parent["attempts"] == 1 and len(probed.listed(parent=parent["id"])) == 3


def test_cancelling_a_parent_cancels_its_children(probed, gate):
    parent = probed.submit("probes", {"children": [{"hold": str(gate)}, {}]})["id"]
    probed.await_stage(parent, "waiting for its jobs")
    assert parent in [job["id"] for job in probed.listed(status="running")]
    probed.post(f"/v1/jobs/{parent}/cancel")
    assert [job["status"] for job in probed.listed(parent=parent)] == ["cancelled"] * 2


def test_running_jobs_share_the_cores(monkeypatch):
    monkeypatch.setattr("worker.attempt.slots.usable_cores", lambda: 8)
    slots = Slots(4)
    with slots.busy():
        assert slots.share_of_cores() == 4
        slots.join(1)
        with slots.busy():
            assert slots.share_of_cores() == 2
