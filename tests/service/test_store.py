"""The store's promises, on SQLite and on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic import command
from sqlalchemy import func, select, update

from service.jobs.submission import admit
from service.runtime.sweeper import Sweeper
from service.schemas.problems import Problem
from service.settings import Settings
from service.store import batches, jobs, keys, outbox, retention, schedules, schema, transitions
from service.store.database import Now
from service.store.jobs import Need, NewJob, Priority
from service.store.migrate import NewerDatabase, alembic_config, migrate
from tests.running import until

ELSEWHERE = "another machine/1"


def add(database, owner="", priority=Priority.NORMAL, links=None, **fields):
    with database.write(owner) as db:
        return jobs.add(db, owner, NewJob("fit", b"{}", 1, **fields), priority, **links or {}).id


def claim(database, lease=60, lowest=Priority.BULK):
    with database.write() as db:
        return transitions.claim(db, ELSEWHERE, lease, lowest)


def succeed(database, job, result=b"{}"):
    with database.write(job.owner) as db:
        return transitions.succeed(db, job, {"result": result}, True)


def read(database, job_id, owner=""):
    with database.read() as db:
        return jobs.find(db, owner, job_id)


def test_the_migrations_build_the_declared_schema(database):
    config = alembic_config()
    with database.write() as db:
        config.attributes["connection"] = db
        command.check(config)


def test_a_later_versions_database_is_refused(database):
    with database.write() as db:
        db.exec_driver_sql("UPDATE regimevol_version SET version_num = 'future'")
    with pytest.raises(NewerDatabase):
        migrate(database)


def test_racing_workers_claim_each_job_once(database):
    ids = [add(database) for _ in range(40)]

    def drain(_):
        return [job.id for job in iter(lambda: claim(database), None)]

    with ThreadPoolExecutor(4) as pool:
        claimed = [job_id for part in pool.map(drain, range(4)) for job_id in part]
    assert sorted(claimed) == sorted(ids)


def test_a_worker_that_lost_its_lease_can_write_nothing(database):
    job_id = add(database)
    stale = claim(database, lease=-1)
    sweeper = Sweeper(database, Settings(lease_seconds=1), broker=None)
    fresh = until(lambda: sweeper.requeue_lost() or claim(database))
    sweeper.requeue_lost()  # a live lease is left alone
    with database.write("") as db:
        assert not transitions.renew(db, stale, 60, 0.5, "late")
        assert not transitions.save_checkpoint(db, stale, b"late")
        assert not transitions.fail(db, stale, Problem(500, "late"))
        assert not transitions.hand_back(db, stale)
    assert not succeed(database, stale, b"stale")
    assert succeed(database, fresh, b"fresh")
    assert not succeed(database, fresh, b"twice")
    with database.read() as db:
        assert jobs.part(db, job_id, "result") == b"fresh"
    assert read(database, job_id).attempts == 2


def test_handing_back_spends_no_attempt_yet_fences_the_old_worker(database):
    add(database)
    first = claim(database)
    with database.write("") as db:
        transitions.hand_back(db, first)
    second = claim(database)
    assert first.attempts == second.attempts == 1
    assert not succeed(database, first)
    assert succeed(database, second)


def test_a_cancelled_job_is_neither_claimed_nor_finished(database):
    running_id, queued_id = add(database), add(database)
    running = claim(database)
    with database.write("") as db:
        assert transitions.cancel(db, running_id) and transitions.cancel(db, queued_id)
    assert claim(database) is None
    assert not succeed(database, running)


def test_quick_jobs_go_first_and_batches_last(database):
    bulk, normal, quick = (
        add(database, priority=Priority.BULK),
        add(database),
        add(database, quick=True),
    )
    assert claim(database, lowest=Priority.QUICK).id == quick
    assert claim(database, lowest=Priority.QUICK) is None
    assert [claim(database).id, claim(database).id] == [normal, bulk]


def test_keys_take_turns_however_much_one_has_queued(database):
    with database.write() as db:
        for name in ("greedy", "modest"):
            keys.create(db, name)
    for _ in range(6):
        add(database, "greedy", quick=True)
    for _ in range(2):
        add(database, "modest", Priority.BULK)
    order = []
    for _ in range(4):
        succeed(database, job := claim(database))
        order.append(job.owner)
    assert order.count("modest") == 2


def test_children_that_end_together_wake_their_parent(database):
    parent_id = add(database)
    with database.write("") as db:
        parent = transitions.claim(db, ELSEWHERE, 60)
        transitions.spawn(db, parent, [NewJob("fit", b"{}", 1) for _ in range(6)])
    children = list(iter(lambda: claim(database), None))
    assert len(children) == 6
    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(lambda child: succeed(database, child), children))
    resumed = claim(database)
    assert (resumed.id, resumed.attempts) == (parent_id, 1)


def test_the_queue_limit_is_exact_under_a_race(database):
    def try_one(_):
        job = NewJob("fit", b"{}", 1)
        try:
            with database.write("") as db:
                admit(db, Settings(max_queued=5), "", [job])
                return jobs.add(db, "", job)
        except Problem:
            return None

    with ThreadPoolExecutor(8) as pool:
        assert sum(row is not None for row in pool.map(try_one, range(24))) == 5


def test_a_webhook_falls_due_with_the_end_of_its_job_and_forgets_its_secret(database):
    job_id = add(database, webhook=outbox.Target("https://receiver.invalid", "secret"))
    with database.write() as db:
        assert outbox.take(db, 30) is None
    succeed(database, claim(database))
    with database.write() as db:
        taken = outbox.take(db, 30)
        assert outbox.take(db, 30) is None
        outbox.settle(db, taken, None, None)
        settled = outbox.of_job(db, job_id)
    assert b"job.succeeded" in taken.payload
    assert (settled.state, settled.secret) == ("delivered", None)


def test_adopting_gives_a_key_what_was_stored_without_one(database):
    job_id = add(database)
    with database.write() as db:
        keys.adopt(db, "desk")
    assert read(database, job_id) is None
    assert read(database, job_id, "desk")


def test_retention_spares_what_a_schedule_a_parent_or_a_queued_job_needs(database):
    def ended(**options):
        job_id = add(database, **options)
        succeed(database, claim(database))
        return job_id

    with database.write("") as db:
        batch = batches.add(db, "")
        timing = {"cron": "0 0 * * *", "timezone": "UTC", "paused": True}
        schedule = schedules.add(db, "", dataset_id="d", fit={}, **timing)
    ended(links={"batch_id": batch}, labels={"desk": "fx"})
    superseded, good, forecast, unconverged, needed = (ended() for _ in range(5))
    recent = ended()
    child = ended(links={"parent_id": recent})
    queued = add(database, needs={Need("job", needed)})
    with database.write("") as db:
        for state, fit_id, forecast_id in [
            ("succeeded", superseded, None),
            ("succeeded", good, forecast),
            ("unconverged", unconverged, None),
        ]:
            ids = {"fit_id": fit_id, "forecast_id": forecast_id}
            schedules.add_run(db, schedule.id, state=state, stale=False, finished_at=0, **ids)
        old = schema.jobs.c.finished_at.is_not(None) & (schema.jobs.c.id != recent)
        db.execute(update(schema.jobs).where(old).values(finished_at=Now() - 3 * 86_400))
        db.execute(update(schema.batches).values(created_at=0))

    assert retention.purge(database, Settings()) == 0
    assert retention.purge(database, Settings(retention_days=2)) == 2
    with database.read() as db:
        left = set(db.scalars(select(schema.jobs.c.id)))
        assert left == {good, forecast, unconverged, needed, recent, child, queued}
        assert set(db.scalars(select(schema.job_parts.c.job_id))) == left
        assert db.scalar(select(func.count()).select_from(schema.schedule_runs)) == 2
        assert batches.find(db, "", batch) is None
        assert schedules.last_good_run(db, schedule.id).fit_id == good
