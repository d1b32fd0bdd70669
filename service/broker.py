"""Hints sent through Redis. The database is the truth, so any of them may be lost."""

import logging
import threading
from functools import cached_property
from typing import Any

import redis

log = logging.getLogger(__name__)

QUEUE = "regimevol"
WAKE_TASK = "regimevol.wake"
ENDED_CHANNEL = "regimevol.ended"
SOCKET_TIMEOUTS: dict[str, Any] = {"socket_timeout": 1, "socket_connect_timeout": 1}
# A woken worker runs jobs until none is left, so a longer backlog of wake-ups adds nothing.
MAX_BACKLOG = 64


def redis_url(broker_url: str) -> str:
    """Celery's spelling of a Unix socket, in redis-py's."""
    if broker_url.startswith("redis+socket://"):
        return broker_url.replace("redis+socket", "unix", 1).replace("virtual_host=", "db=")
    return broker_url


class Broker:
    """Never raises and never retries."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._redis = redis.Redis.from_url(redis_url(url), retry=None, **SOCKET_TIMEOUTS)

    @cached_property
    def _celery(self) -> Any:
        from celery import Celery
        from celery.loaders.app import AppLoader

        app = Celery(broker=self.url, loader=AppLoader, set_as_current=False)
        app.conf.broker_transport_options = {**SOCKET_TIMEOUTS, "max_retries": 0}
        return app

    def backlog(self) -> int | None:
        """Wake-ups that no worker has taken yet, or None if the broker is down."""
        try:
            return int(self._redis.llen(QUEUE))  # type: ignore[arg-type]
        except redis.RedisError:
            return None

    def wake(self, count: int = 1, *, hops: int = 0) -> None:
        backlog = self.backlog()
        if backlog is None:
            return
        try:
            for _ in range(min(count, MAX_BACKLOG - backlog)):
                self._celery.send_task(
                    WAKE_TASK, (hops,), queue=QUEUE, retry=False, ignore_result=True
                )
        except Exception as error:  # Kombu lets socket, Redis and its own errors through
            log.warning("could not wake a worker: %s", error)

    def announce_end(self, job_id: str) -> None:
        try:
            self._redis.publish(ENDED_CHANNEL, job_id)
        except redis.RedisError as error:
            log.debug("could not announce the end of a job: %s", error)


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
