"""Both clients of the broker, redis-py and Celery, must read a URL alike."""

import tomllib

import pytest
import redis
from kombu.exceptions import OperationalError
from packaging.requirements import Requirement

from service.broker import QUEUE, Broker, check_url
from service.settings import Settings
from tests.cluster import Redis, with_port
from tests.manual import ROOT
from tests.running import free_port
from tests.servers import Relay
from worker.main import create_celery


def faults(url):
    """Why each of the two cannot connect; None where it can."""
    check_url(url)
    of_celery = None
    try:
        with create_celery(Settings(broker_url=url)).connection_for_read() as connection:
            connection.ensure_connection(max_retries=0)
    except OperationalError as error:
        of_celery = str(error)
    return [Broker(url).fault(), of_celery]


def test_both_verify_the_certificate_unless_told_not_to(tmp_path, caplog):
    with Redis(tmp_path, tls=True) as server:
        untrusted = server.url.partition("?")[0]
        for url in (untrusted, f"{untrusted}?ssl_cert_reqs=CERT_REQUIRED"):
            assert all("certificate verify failed" in fault for fault in faults(url))
        for options in ("", "&ssl_cert_reqs=CERT_REQUIRED", "&socket_timeout=9"):
            assert faults(server.url + options) == [None, None]
        assert faults(f"{untrusted}?ssl_cert_reqs=CERT_NONE") == [None, None]
        caplog.clear()
        broker = Broker(untrusted)
        for _ in range(3):
            broker.wake()
    assert caplog.text.count("certificate verify failed") == 1


def test_a_primary_that_became_a_replica_is_a_fault_until_it_is_promoted(tmp_path):
    with Redis(tmp_path) as server, redis.from_url(server.url) as admin:
        broker = Broker(server.url)
        broker.wake()
        admin.replicaof("127.0.0.1", free_port())
        broker.wake()
        assert "read only replica" in broker.fault()
        admin.replicaof("NO", "ONE")
        broker.wake()
        assert (broker.fault(), broker.backlog()) == (None, 2)


def test_a_worker_that_took_a_wake_up_as_the_broker_went_silent_can_take_more(tmp_path):
    with Redis(tmp_path) as server, Relay(server.port) as relay:
        Broker(server.url).wake()
        app = create_celery(Settings(broker_url=with_port(server.url, relay.port)))
        with app.connection_for_read() as connection:
            channel = connection.default_channel
            channel.basic_qos(prefetch_count=1)
            message = channel.basic_get(QUEUE)
            assert not channel.qos.can_consume()
            with relay.silent():
                message.ack()
            assert channel.qos.can_consume()


def test_both_verify_the_name(tmp_path):
    with Redis(tmp_path, tls=True, name="DNS:another.invalid") as server:
        assert all("mismatch" in fault for fault in faults(server.url))
        assert faults(f"{server.url}&ssl_check_hostname=false") == [None, None]


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2/x@127.0.0.1/0",
        "redis://:hunter2@127.0.0.1/first",
        "redis://:hunter2@127.0.0.1/0?colour=red",
        "redis://:hunter2@127.0.0.1/0?ssl_cert_reqs=required",
        "rediss://:hunter2@127.0.0.1/0?ssl_cert_reqs=maybe",
    ],
)
def test_a_bad_url_is_known_without_connecting(url):
    with pytest.raises(ValueError) as refusal:
        check_url(url)
    assert "hunter2" not in str(refusal.value)


def test_the_release_of_redis_py_that_breaks_unix_sockets_is_not_admitted():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (redis,) = (each for each in map(Requirement, declared) if each.name == "redis")
    assert "8.0.0" not in redis.specifier
