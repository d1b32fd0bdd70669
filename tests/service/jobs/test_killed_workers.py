"""Long jobs whose worker is killed go on, and give the same numbers."""

import sqlite3
from contextlib import closing

import pytest

from service.jobs.inputs.packing import pack, unpack
from tests.running import Service, until
from tests.service.jobs.cases import GARCH, days
from tests.service.jobs.test_backtests import BODY
from tests.service.jobs.test_updates import estimator, request


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("killed"), 1, {"REGIMEVOL_LEASE_SECONDS": 2}) as service:
        yield service


def mark_first_day(data_dir, job_id, mean):
    place = "WHERE job_id = ? AND name = 'checkpoint'"
    with closing(sqlite3.connect(data_dir / "regimevol.db")) as db, db:
        (saved,) = db.execute(f"SELECT content FROM job_parts {place}", [job_id]).fetchone()
        head, (figures, sample) = unpack(saved)
        figures[0, 0] = mean
        db.execute(
            f"UPDATE job_parts SET content = ? {place}", [pack(head, figures, sample), job_id]
        )


def test_a_backtest_resumes_after_its_worker_is_killed(own):
    body = BODY | {"refit_every": 2}
    job = own.submit("backtests", body)
    until(lambda: own.job(job["id"])["progress"]["fraction"] > 0.05)
    parent, *children = own.process.named("worker.main")
    parent.suspend()  # so that it starts no other just yet
    for child in children:
        child.kill()
    # A fresh start would write over this mark, and a resumed one keeps it.
    mark_first_day(own.data_dir, job["id"], 123.0)
    parent.resume()
    ended = own.wait(job["id"])
    assert (ended["status"], ended["attempts"]) == ("succeeded", 2)
    resumed = own.table(job["id"], "series")
    undisturbed = own.table(own.run("backtests", body)["id"], "series")
    undisturbed["mean"][0] = 123.0
    assert resumed == undisturbed


def test_killed_updates_give_the_same_numbers(own):
    backtest = {"model": GARCH, "data": days(0, 430), "window": 400, "refit_every": 1}
    backtest |= {"method": {"type": "mcmc"}, "update": True, "seed": 1}
    earlier = own.run("fits", request(0))
    long_update = request(2, earlier, min_ess=8000)
    for route, body, table, progress in (
        ("fits", long_update, "draws", 0.0),
        ("backtests", backtest, "series", 0.2),
    ):
        job = own.submit(route, body)
        until(lambda: own.job(job["id"])["progress"]["fraction"] > progress)  # noqa: B023
        for child in own.process.named("worker.main")[1:]:
            child.kill()
        if route == "fits":
            assert own.delete(f"/v1/jobs/{earlier['id']}").status_code == 409
        killed, whole = own.wait(job["id"]), own.run(route, body)
        assert (killed["attempts"], killed["result"]) == (2, whole["result"])
        assert own.table(killed["id"], table) == own.table(whole["id"], table)
        assert whole["result"].get("updated_refits", 0) > 20 or estimator(whole)["updated"]
