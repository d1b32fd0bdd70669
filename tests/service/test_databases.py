"""Databases as they are found in the wild: shared, pooled, oddly encoded, locked or silent."""

import os
import shutil
import sqlite3
import threading
import time
from contextlib import closing, suppress

import psycopg
import pytest
from alembic import command
from sqlalchemy import inspect

from service.runtime.sweeper import Sweeper
from service.settings import Settings
from service.store import disk, jobs, keys, retention, transitions
from service.store.database import UNAVAILABLE, Database
from service.store.jobs import NewJob
from service.store.migrate import UnusableDatabase, alembic_config, migrate
from tests.cluster import with_port
from tests.running import free_port
from tests.servers import PgBouncer, Relay, SmallDisk
from worker.attempt.lease import Lease

TIMEOUTS = (
    "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout')"
)


@pytest.fixture(params=["sqlite", "postgresql"])
def empty(request, tmp_path):
    url = f"sqlite:///{tmp_path}/shared.db"
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
    with closing(Database(url)) as database:
        yield database


def execute(database, *statements):
    """The rows of the last."""
    with database.write() as db:
        for statement in statements:
            result = db.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None


def add_and_claim(database, lease=60):
    with database.write("") as db:
        jobs.add(db, "", NewJob("fit", b"{}", 1, labels={"desk": "Zürich 東京"}))
        return transitions.claim(db, "another machine/1", lease)


def state(database, job):
    with database.read() as db:
        row = jobs.find(db, "", job.id)
    return row.state, row.attempts


def works(url):
    with closing(Database(url)) as database:
        migrate(database)
        job = add_and_claim(database)
        with database.read() as db:
            return [row.id for row in jobs.page(db, "", limit=1, labels=job.labels.items())] == [
                job.id
            ]


@pytest.mark.parametrize("revision", ["0001", "0002", "ae1027a6acf"])
def test_another_applications_tables_are_left_alone(empty, revision):
    execute(
        empty,
        "CREATE TABLE alembic_version (version_num TEXT)",
        f"INSERT INTO alembic_version VALUES ('{revision}')",
        "CREATE TABLE pets (owner TEXT)",
        "INSERT INTO pets VALUES ('')",
    )
    migrate(empty)
    job = add_and_claim(empty)
    with empty.write() as db:
        keys.adopt(db, "desk")
        assert jobs.find(db, "desk", job.id)
    assert execute(empty, "SELECT * FROM pets, alembic_version") == [("", revision)]


def test_the_first_releases_version_table_is_taken_over(empty):
    config = alembic_config()
    with empty.write() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0002")
    job = add_and_claim(empty)
    execute(
        empty,
        "ALTER TABLE regimevol_version RENAME TO alembic_version",
        *(
            ["ALTER INDEX regimevol_version_pkc RENAME TO alembic_version_pkc"]
            if not empty.sqlite
            else []
        ),
        f"INSERT INTO idempotency_keys VALUES ('', 'once', 'print', '{job.id}', NULL)",
    )
    migrate(empty)
    assert not inspect(empty.engine).has_table("alembic_version")
    assert execute(empty, "SELECT job_id, schedule_id FROM idempotency_keys") == [(job.id, None)]
    execute(empty, "DELETE FROM jobs")
    assert execute(empty, "SELECT * FROM idempotency_keys") == []


def test_a_schema_of_its_own_avoids_a_clash_and_the_urls_options_keep_our_timeouts(postgres):
    url = postgres.new_database()
    with psycopg.connect(url) as db:
        db.execute("CREATE TABLE jobs (title TEXT); CREATE SCHEMA risk")
    with pytest.raises(UnusableDatabase, match="search_path"):
        works(url)
    own = f"{url}?options=-csearch_path%3Drisk"
    assert works(own)
    with closing(Database(own)) as database:
        assert execute(database, TIMEOUTS) == [("15s", "10s")]
    with closing(Database(f"{url}?options=-clock_timeout%3D2s")) as database:
        assert execute(database, TIMEOUTS) == [("2s", "10s")]


def test_pgbouncer_in_transaction_mode(postgres):
    with PgBouncer(postgres.port) as pooler:
        url = with_port(postgres.new_database(), pooler.port)
        with psycopg.connect(url) as one, psycopg.connect(url) as two:  # it opens two sessions
            one.execute("SELECT"), two.execute("SELECT")
        with closing(Database(url)) as database:
            migrate(database)
            # More than the five repeats after which the driver would prepare a statement.
            assert len({add_and_claim(database).id for _ in range(20)}) == 20
            assert execute(database, TIMEOUTS) == [("15s", "10s")]
        with psycopg.connect(url) as neighbour:
            assert neighbour.execute(TIMEOUTS).fetchall() == [("0", "0")]


def test_a_url_with_several_hosts(postgres):
    url = postgres.new_database()
    assert works(url.replace("@", f"@127.0.0.1:{free_port()},"))


def test_encodings(postgres):
    options = "TEMPLATE template0 LOCALE 'C' ENCODING"
    assert works(postgres.new_database(options=f"{options} SQL_ASCII"))
    with pytest.raises(UnusableDatabase, match="LATIN1"):
        works(postgres.new_database(options=f"{options} LATIN1"))


def test_a_silent_server_is_given_up_and_logged_once(postgres, caplog, monkeypatch):
    monkeypatch.setattr("service.store.postgresql.CONNECT_SECONDS", 2)
    with Relay(postgres.port) as relay:
        database = Database(with_port(postgres.new_database(), relay.port))
        for _ in range(2):
            with (
                pytest.raises(UNAVAILABLE, match="did not answer"),
                database.read(timeout=0.2) as db,
                relay.silent(),
            ):
                db.exec_driver_sql("SELECT 1")
        assert caplog.text.count("did not answer") == 1
        execute(database, "SELECT 1")
        with relay.silent():
            pass  # the idle connection is now dead, and is replaced before it is used
        assert execute(database, "SELECT 1") == [(1,)]
        database.close()


def test_no_process_writes_to_sqlite_until_anothers_checkpoint_is_over(tmp_path):
    first, second = (Database(f"sqlite:///{tmp_path}/regimevol.db") for _ in range(2))
    migrate(first)
    with first.sqlite.sole_writer(1), pytest.raises(UNAVAILABLE), second.write(timeout=0.1):
        pass
    assert execute(second, "PRAGMA fullfsync") == [(1,)]


@pytest.mark.parametrize("can_shrink", [True, False])
@pytest.mark.parametrize(("count", "size"), [(1500, 3000), (25, 200_000)])
def test_retention_empties_a_disk_without_a_free_byte(can_shrink, count, size):
    with SmallDisk(8) as small, closing(Database(f"sqlite:///{small.path}/r.db")) as database:
        if not can_shrink:  # as version 0.1.0 made it
            with database.read() as db:
                db.exec_driver_sql("PRAGMA journal_mode = WAL")
        migrate(database)
        for _ in range(25):
            with database.write("") as db:
                jobs.add_all(
                    db, "", [NewJob("fit", os.urandom(size), 1) for _ in range(count // 25)]
                )
                db.exec_driver_sql("UPDATE jobs SET finished_at = 0 WHERE finished_at IS NULL")
            if shutil.disk_usage(small.path).free < 2**20:
                break
        with small.full():
            database.close()  # the service starts on the full disk, too
            migrate(database)
            assert retention.purge(database, Settings(retention_days=1)) >= count / 2
            disk.reclaim(database)
            with database.read() as db:
                disk.require_room(db, Settings())
            assert add_and_claim(database)


@pytest.fixture
def lock(database):
    """Another program's lock, under which jobs can be read but not written. Call to release it."""

    def take():
        if database.sqlite:
            db = sqlite3.connect(database.sqlite.path, check_same_thread=False, timeout=30)
            db.execute("BEGIN IMMEDIATE")
        else:
            db = psycopg.connect(str(database.engine.url.set(drivername="postgresql")))
            db.execute("LOCK jobs IN SHARE MODE")
        return db.close

    return take


def test_a_lease_that_ran_out_while_the_database_was_locked_is_not_lost(database, lock):
    sweeper = Sweeper(database, Settings(lease_seconds=1), broker=None)
    job = add_and_claim(database, lease=0.5)
    threading.Timer(2.5, lock()).start()
    until_after = time.monotonic() + 3.5
    while time.monotonic() < until_after:
        with suppress(*UNAVAILABLE):
            sweeper.step()
        time.sleep(0.1)
    assert state(database, job) == ("running", 1)


def test_a_finished_job_outlives_its_deadline_while_it_cannot_be_stored(database, lock):
    job, outcome = add_and_claim(database), []
    database.timeout = 0.3
    lease = Lease(database, job, 60, should_stop=lambda: False, before_exit=lambda: None)
    lease.deadline_seconds, release = 0.3, lock()
    threading.Timer(1.4, release).start()

    def succeed(db, job):
        outcome.append(lease.overdue())
        return transitions.succeed(db, job, {"result": b"{}"}, True)

    with lease:
        assert lease.finish(succeed)
    assert state(database, job) == ("succeeded", 1) and not any(outcome)


def test_an_uncertain_claim_is_undone_only_if_it_was_committed(database):
    ours = add_and_claim(database)
    with database.write("") as db:
        transitions.undo_claim(db, ours)
    assert state(database, ours) == ("queued", 0)

    with suppress(ConnectionError), database.write("") as db:
        lost = transitions.claim(db, "here/1", 60)
        raise ConnectionError
    with database.write("") as db:
        assert transitions.claim(db, "there/1", 60).fence == lost.fence
        transitions.undo_claim(db, lost)
    assert state(database, ours) == ("running", 1)
