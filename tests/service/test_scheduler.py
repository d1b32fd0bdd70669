"""The scheduler's steps, one at a time, with the test in the place of the workers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson
import pytest
from sqlalchemy import select

from service.broker import Broker
from service.jobs.kinds import examples
from service.scheduling.runs import Scheduler
from service.schemas.problems import Problem
from service.schemas.series import Series
from service.settings import Settings
from service.store import datasets, jobs, keys, retention, schedules, schema, transitions
from service.store.jobs import Need, NewJob


@pytest.fixture
def scheduler(database, tmp_path):
    return Scheduler(database, Settings(), Broker(f"redis+socket://{tmp_path}/no-broker"))


def overdue(database, owner="", last=None):
    """A daily schedule whose next tick was ten days ago."""
    series = Series("returns", np.array(examples.RETURNS["returns"]), None, {})
    with database.write(owner) as db:
        dataset = datasets.add(db, owner, None, {"": series}, read_as={}, warnings=[], changes={})
        fit = {"data": {"dataset": dataset, "last": last}, "model": {"family": "haas"}}
        timing = {"cron": "0 3 * * *", "timezone": "UTC", "paused": False}
        missed = schedules.now(db) - 10 * 86_400
        return schedules.add(db, owner, dataset_id=dataset, fit=fit, next_run_at=missed, **timing)


def runs(database):
    with database.read() as db:
        return db.execute(select(schema.schedule_runs).order_by("seq")).all()


def test_many_schedulers_fire_ten_missed_ticks_once(database, scheduler):
    schedule = overdue(database)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: scheduler.step(), range(8)))
    (run,) = runs(database)
    with database.read() as db:
        assert [job.id for job in jobs.page(db, "", limit=9)] == [run.fit_id]
        assert orjson.loads(jobs.part(db, run.fit_id, "request"))["data"]["version"] == 1
        ahead = schedules.find(db, "", schedule.id).next_run_at - schedules.now(db)
    assert run.due_at == schedule.next_run_at and 0 < ahead <= 86_400


def test_a_tick_waits_for_the_run_before_it_and_an_unconverged_run_is_not_good(database, scheduler):
    schedule = overdue(database)
    scheduler.run_now(schedule)
    scheduler.step()
    with pytest.raises(Problem, match="not ended"):
        scheduler.run_now(schedule)
    assert len(runs(database)) == 1
    with database.write("") as db:
        transitions.succeed(db, transitions.claim(db, "w", 60), {"result": b"{}"}, converged=False)
    scheduler.step()
    assert [run.state for run in runs(database)] == ["unconverged", "running"]
    with database.read() as db:
        assert schedules.last_good_run(db, schedule.id) is None


def test_a_run_that_cannot_start_is_recorded_as_failed(database, scheduler):
    overdue(database, last=3)
    scheduler.step()
    scheduler.step()
    (run,) = runs(database)
    assert (run.state, run.fit_id) == ("failed", None)
    assert run.error["errors"][0]["pointer"].startswith("/fit/data")


def finish_a_run(database, scheduler, schedule, converged=True):
    fit = scheduler.run_now(schedule)
    with database.write("") as db:
        transitions.succeed(db, transitions.claim(db, "w", 60), {"result": b"{}"}, converged)
    scheduler.advance()
    return fit.id


def test_keep_runs_spares_the_last_good_run_and_a_fit_that_is_needed(
    database, scheduler, monkeypatch
):
    def stored():
        with database.read() as db:
            fits = {job.id for job in jobs.page(db, "", limit=9, schedule_id=schedule.id)}
        assert fits == {run.fit_id for run in runs(database)}
        return fits

    # These fits have no draws for the next one to start from.
    monkeypatch.setattr("service.scheduling.runs.prepare", lambda *_: NewJob("fit", b"{}", 1))
    schedule = overdue(database)
    needed, _, good = (finish_a_run(database, scheduler, schedule) for _ in range(3))
    assert len(stored()) == 3
    with database.write("") as db:
        schedules.change(db, schedule.id, keep_runs=2)
        reader = NewJob("forecast", b"{}", 1, needs={Need("job", needed)})
        jobs.add(db, "", reader, jobs.Priority.BULK)
    bad = [finish_a_run(database, scheduler, schedule, converged=False) for _ in range(3)]
    assert stored() == {needed, good, *bad[1:]}
    with database.write("") as db:
        transitions.cancel(db, reader.id)
    retention.purge(database, Settings())
    assert stored() == {good, *bad[1:]}


def test_the_schedules_of_a_revoked_key_rest(database, scheduler):
    overdue(database, "desk")
    with database.write() as db:
        keys.create(db, "desk")
        keys.revoke(db, "desk")
    scheduler.step()
    assert runs(database) == []
    with database.write() as db:
        keys.create(db, "desk")
    scheduler.step()
    assert len(runs(database)) == 1
