"""What /ready and /health say of an API whose database and broker fail in turn."""

import psycopg
import pytest
import redis

from tests.cluster import Cluster
from tests.running import COLD_START_SECONDS, until

FOREIGN = {"Host": "pod.invalid"}


def cause(api, **options):
    answer = api.get("/ready", **options)
    return "" if answer.status_code == 200 else answer.json()["detail"]


@pytest.fixture(scope="module")
def api(tmp_path_factory, postgres):
    """With a row that says that a worker is alive, since no job is run here."""
    cluster = Cluster(tmp_path_factory.mktemp("readiness"), postgres, nodes=0, relays=True)
    try:
        until(lambda: "serving" in cluster.api.log.read_text(), COLD_START_SECONDS)
        until(lambda: cause(cluster).startswith("No worker"))
        with psycopg.connect(cluster.database_url) as db:
            db.execute("INSERT INTO workers VALUES ('elsewhere/1', 1, 1e10)")
        yield cluster
    finally:
        cluster.__exit__()


@pytest.fixture(autouse=True)
def ready_before_and_after(api):
    until(api.is_ready)
    yield
    until(api.is_ready)


def test_a_silent_database_is_named_and_health_does_not_wait_for_it(api):
    with api.database_relay.silent():
        assert api.get("/health", headers=FOREIGN, timeout=2.5).status_code == 200
        assert "The database" in cause(api, headers=FOREIGN, timeout=30)


def test_a_database_that_only_reads(api, postgres):
    name = api.database_url.rpartition("/")[2]
    with psycopg.connect(api.database_url, autocommit=True) as db:

        def read_only(value):
            db.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {value}")

        read_only("on")
        others = "datname = current_database() AND pid <> pg_backend_pid()"
        db.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")
        until(lambda: "read-only transaction" in cause(api))
        assert "read-only transaction" in cause(api)
        assert api.api.log.read_text().count("read-only transaction") == 1
        read_only("off")


def test_a_broker_that_only_reads(api):
    with redis.from_url(api.redis.url) as server:
        server.config_set("maxmemory", 1)
        assert "maxmemory" in cause(api)
        server.config_set("maxmemory", 0)


def test_a_silent_broker(api):
    with api.broker_relay.silent():
        assert "The broker" in cause(api, timeout=30)
