"""Hints sent through Redis. The database is the truth, so any of them may be lost."""

import threading
from contextlib import suppress
from functools import cached_property
from typing import Any
from urllib.parse import parse_qsl, urlencode

import redis

from service.logs import without_passwords
from service.outages import Outage

QUEUE = "regimevol"
WAKE_TASK = "regimevol.wake"
ENDED_CHANNEL = "regimevol.ended"
PROBE_KEY = "regimevol.probe"
SOCKET_TIMEOUTS: dict[str, Any] = {"socket_timeout": 2, "socket_connect_timeout": 2}
# A woken worker runs jobs until none is left, so a longer backlog of wake-ups adds nothing.
MAX_BACKLOG = 64


def _split(broker_url: str) -> tuple[str, dict[str, str]]:
    """The address and its options. Left to itself, Celery would not verify a certificate."""
    address, _, query = broker_url.partition("?")
    options = dict(parse_qsl(query))
    if address.startswith("rediss://"):
        level = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
        if level not in ("required", "optional", "none"):
            raise ValueError("ssl_cert_reqs must be required, optional or none")
        names = options.get("ssl_check_hostname", "true").lower()
        check_names = level != "none" and names not in ("false", "f", "no", "n", "0")
        options |= {"ssl_cert_reqs": level, "ssl_check_hostname": str(check_names).lower()}
    return address, options


def _join(address: str, options: dict[str, str]) -> str:
    return f"{address}?{urlencode(options)}" if options else address


def redis_url(broker_url: str) -> str:
    """The URL as redis-py spells it."""
    address, options = _split(broker_url)
    if "virtual_host" in options:
        options["db"] = options.pop("virtual_host")
    return _join(address.replace("redis+socket://", "unix://", 1), options)


def celery_url(broker_url: str) -> str:
    """The URL as Celery spells it, without the options that only redis-py takes."""
    address, options = _split(broker_url)
    if "db" in options:
        options["virtual_host"] = options.pop("db")
    known = {k: v for k, v in options.items() if k.startswith("ssl_") or k == "virtual_host"}
    return _join(address.replace(";", "%3B"), known)  # Celery splits a list of URLs at ";"


def check_url(broker_url: str) -> None:
    """Raises ValueError for a URL that no connection could be made from. It makes none."""
    try:
        redis.ConnectionPool.from_url(redis_url(broker_url)).make_connection()
    except (TypeError, redis.RedisError) as error:
        raise ValueError(f"it has an option that is not known ({error})") from None
    except ValueError as error:
        if "Port" in str(error):  # the message would quote a part of the password
            raise ValueError("the port is no number; percent-encode the password") from None
        raise
    address = _split(broker_url)[0]
    number = address.partition("://")[2].partition("/")[2].strip("/")
    if number and not number.isdecimal() and not address.startswith("redis+socket"):
        raise ValueError("the path must be the number of a database, as in /0")


class Broker:
    """Never raises and never retries."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._redis = redis.Redis.from_url(redis_url(url), retry=None, **SOCKET_TIMEOUTS)
        self._outage = Outage("the broker is unavailable", "the broker is back")
        # Not from Celery's pool, which has no timeout and cannot be told to drop a connection.
        self._connection: Any = None
        self._sending = threading.Lock()

    @cached_property
    def _celery(self) -> Any:
        from celery import Celery
        from celery.loaders.app import AppLoader

        app = Celery(broker=celery_url(self.url), loader=AppLoader, fixups=[], set_as_current=False)
        app.conf.broker_transport_options = {**SOCKET_TIMEOUTS, "max_retries": 0}
        return app

    def fault(self) -> str | None:
        """Why a wake-up could not be sent now. A replica or a full server still answers a read."""
        try:
            self._redis.set(PROBE_KEY, "", ex=1)
        except redis.RedisError as error:
            return self.failed(error)
        self._outage.succeeded()
        return None

    def backlog(self) -> int | None:
        """Wake-ups that no worker has taken yet, or None if the broker is down."""
        try:
            return int(self._redis.llen(QUEUE))  # type: ignore[arg-type]
        except redis.RedisError as error:
            self.failed(error)
            return None

    def wake(self, count: int = 1, *, hops: int = 0) -> None:
        backlog = self.backlog()
        if backlog is None:
            return
        with self._sending:
            connection = self._connection = self._connection or self._celery.connection_for_write()
            options = {"queue": QUEUE, "retry": False, "ignore_result": True}
            try:
                for _ in range(min(count, MAX_BACKLOG - backlog)):
                    self._celery.send_task(WAKE_TASK, (hops,), connection=connection, **options)
            except Exception as error:  # Kombu lets socket, Redis and its own errors through
                self.failed(error)
                self._connection = None
                with suppress(Exception):
                    connection.release()
            else:
                self._outage.succeeded()

    def announce_end(self, job_id: str) -> None:
        try:
            self._redis.publish(ENDED_CHANNEL, job_id)
        except redis.RedisError as error:
            self.failed(error)

    def failed(self, error: Exception) -> str:
        """Returns the cause, and logs it unless it has been logged in this outage."""
        # After a failover the idle connections are dead too, or lead to what is now a replica.
        self._redis.connection_pool.disconnect(inuse_connections=False)
        self._outage.failed(cause := without_passwords(str(error) or type(error).__name__))
        return cause


class Waker:
    """Wakes workers from a thread of its own, so that a dead broker never stalls a request."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._owed = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="waker", daemon=True).start()

    def wake(self, count: int = 1) -> None:
        with self._changed:
            self._owed += count
            self._changed.notify()

    def _run(self) -> None:
        self._broker.wake()  # connects, so that the first job does not pay for it
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._owed)
                count, self._owed = self._owed, 0
            self._broker.wake(count)
