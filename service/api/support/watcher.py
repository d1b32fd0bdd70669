"""Tells waiting requests when their job has changed, at a cost that does not grow with them."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import redis.asyncio

from service.broker import ENDED_CHANNEL, SOCKET_TIMEOUTS, redis_url
from service.store import jobs
from service.store.database import UNAVAILABLE, Database

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
# A subscription that is quiet for this long is pinged, and dropped if it stays quiet as long again.
PING_SECONDS = 5


@dataclass(eq=False)
class Watch:
    progress: bool  # wake for every change, not just for the end
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.changed.wait()
        self.changed.clear()


class Watcher:
    """The broker announces ends at once. One shared poll finds progress, and lost announcements."""

    def __init__(self, database: Database, broker_url: str) -> None:
        self._database, self._broker_url = database, broker_url
        self._watches: dict[str, set[Watch]] = {}
        self.closing = False

    @contextmanager
    def watch(self, job_id: str, *, progress: bool = False) -> Iterator[Watch]:
        watch = Watch(progress)
        self._watches.setdefault(job_id, set()).add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].discard(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]

    def notify(self, job_id: str, *, ended: bool = True) -> None:
        for watch in self._watches.get(job_id, ()):
            if ended or watch.progress:
                watch.changed.set()

    def close(self) -> None:
        """Lets every waiting request answer now, so that the process can stop."""
        self.closing = True
        for job_id in self._watches:
            self.notify(job_id)

    async def run(self) -> None:
        await asyncio.gather(self._listen(), self._poll())

    async def _listen(self) -> None:
        while True:
            client = redis.asyncio.from_url(redis_url(self._broker_url), **SOCKET_TIMEOUTS)
            try:
                async with client, client.pubsub() as channel:
                    await channel.subscribe(ENDED_CHANNEL)
                    await self._receive(channel)
            except (redis.RedisError, OSError) as error:
                log.debug("the broker is not reachable: %s", error)  # Broker logs the outage
                await asyncio.sleep(0.5)

    async def _receive(self, channel: redis.asyncio.client.PubSub) -> None:
        pinged = False
        while (message := await channel.get_message(timeout=PING_SECONDS)) or not pinged:
            if pinged := message is None:
                await channel.ping()
            elif message["type"] == "message":
                self.notify(message["data"].decode(errors="replace"))
        raise TimeoutError("no answer to a ping")

    async def _poll(self) -> None:
        before: dict[str, tuple[str, float, str]] = {}
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if not (ids := list(self._watches)):
                continue
            try:
                now = await asyncio.to_thread(self._marks, ids)
            except UNAVAILABLE:
                continue
            for job_id in ids:
                if job_id not in now or now[job_id][0] in jobs.ENDED:
                    self.notify(job_id)
                elif now[job_id] != before.get(job_id):
                    self.notify(job_id, ended=False)
            before = now

    def _marks(self, ids: list[str]) -> dict[str, tuple[str, float, str]]:
        with self._database.read() as db:
            return jobs.marks(db, ids)
