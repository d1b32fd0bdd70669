"""Requeues the jobs of lost workers, and replaces lost wake-ups."""

import logging
import time
from collections.abc import Sequence

from service.broker import Broker
from service.runtime.identity import is_known_dead
from service.settings import Settings
from service.store import probe, transitions, workers
from service.store.database import UNAVAILABLE, Database
from service.store.jobs import JobRow, Priority

log = logging.getLogger(__name__)

# A worker renews its lease when a fifth has passed, so with this share left it has missed a turn.
LATE_SHARE = 0.6
# The share of a lease for which a late worker is watched, while the database takes writes.
WATCH_SHARE = 0.5
# A look at the leases that takes this long has met a stalled or locked database.
STALL_SECONDS = 2
# After a fault, workers get this long to drop a dead connection, make a new one and renew.
RECOVERY_SECONDS = 12


class Sweeper:
    """A lease that ran out says nothing about its worker if the database took no writes."""

    def __init__(self, database: Database, settings: Settings, broker: Broker) -> None:
        self._database, self._settings, self._broker = database, settings, broker
        self._late_since: dict[tuple[str, float], float] = {}  # by job and end of its lease
        self._recovered_at = 0.0

    def step(self) -> None:
        try:
            self.requeue_lost()
            self._retire_lost_workers()
            with self._database.read() as db:
                waiting = transitions.owners_in_turn(db, Priority.BULK)
                wanted = max(1, workers.idle_slots(db)) if waiting else 0
        except UNAVAILABLE:
            self._note_fault()
            raise
        if wanted and self._broker.backlog() == 0:
            self._broker.wake(wanted)

    def requeue_lost(self) -> None:
        began = time.monotonic()
        with self._database.read() as db:
            running = transitions.running(db)
        silent = self._silent(running, began)
        for job in running:
            if job.id in silent or is_known_dead(job.worker):
                self._requeue(job)

    def _silent(self, running: Sequence[JobRow], began: float) -> set[str]:
        """The jobs whose workers could have renewed their leases, and did not."""
        lease = self._settings.lease_seconds
        late = {
            (job.id, job.lease_expires_at): job
            for job in running
            if job.lease_left < LATE_SHARE * lease
        }
        if late:
            probe.store_and_remove(self._database)
        now = time.monotonic()
        if now - began > STALL_SECONDS:
            self._note_fault()
        self._late_since = {key: self._late_since.get(key, now) for key in late}
        if now < self._recovered_at:
            return set()
        return {
            job.id
            for key, job in late.items()
            if job.lease_left < 0 and now - self._late_since[key] >= WATCH_SHARE * lease
        }

    def _note_fault(self) -> None:
        self._recovered_at = time.monotonic() + RECOVERY_SECONDS
        self._late_since = {}

    def _requeue(self, job: JobRow) -> None:
        with self._database.write(job.owner) as db:
            if transitions.is_unrenewed(db, job):
                transitions.retry(db, job, self._settings.max_attempts)
                log.warning("a job lost its worker", extra={"job_id": job.id})

    def _retire_lost_workers(self) -> None:
        with self._database.read() as db:
            gone = [row.id for row in workers.listing(db) if not row.alive or is_known_dead(row.id)]
        for worker in gone:
            with self._database.write() as db:
                workers.retire(db, worker)
