"""What a handler is given, and what it gives back."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection

from core.compute.control import Control
from service.jobs.base import JobRequest
from service.jobs.kinds import KINDS
from service.jobs.submission import prepare
from service.settings import Settings
from service.store import disk, jobs, transitions
from service.store.database import Database
from service.store.jobs import NewJob
from service.store.stored import StoredJob
from service.store.tables import Columns
from worker.attempt.lease import Interrupted, Lease
from worker.attempt.slots import Slots

_SAVING_SHARE = 0.05


@dataclass(frozen=True)
class Outcome:
    """The tables `draws`, `series` and `paths` are served. Others, and blobs, are private."""

    result: BaseModel
    tables: Mapping[str, Columns] = field(default_factory=dict)
    blobs: Mapping[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Spawn:
    """Jobs to run first, from `Context.prepare`. The handler is called again when all have ended.

    `bulk` jobs queue as a batch's do, behind the key's single requests.
    """

    children: Sequence[NewJob]
    bulk: bool = False


class Context(Control):
    def __init__(self, database: Database, settings: Settings, lease: Lease, slots: Slots) -> None:
        self.database, self.settings = database, settings
        self._lease, self._slots = lease, slots
        self.id: str = lease.job.id
        self.owner: str = lease.job.owner
        self._next_save = 0.0

    def checkpoint(self, fraction: float, stage: str) -> None:
        self._lease.report(fraction, stage)

    def threads(self) -> int:
        return self._slots.share_of_cores()

    def job(self, job_id: str) -> StoredJob:
        """Another job of the same owner."""
        return StoredJob.find(self.database, self.owner, job_id)

    def blob(self, name: str) -> bytes:
        """One of the inputs that were stored when this job was resolved."""
        return StoredJob(self.database, self._lease.job).blob(name)

    def prepare(self, kind: str, request: JobRequest) -> NewJob:
        """A child to spawn, with this job's deadline unless it has one. Raises InputError."""
        deadline = request.deadline_seconds or self._lease.deadline_seconds
        request = request.model_copy(update={"deadline_seconds": deadline})
        with self.database.read() as db:
            return prepare(db, self.settings, self.owner, KINDS[kind], request)

    def children(self) -> list[StoredJob]:
        """In the order in which they were spawned."""
        with self.database.read() as db:
            return [StoredJob(self.database, row) for row in jobs.children(db, self.id)]

    def save(self, state: bytes) -> None:
        """Keeps `state` for the next attempt, should this worker die. It replaces the last."""

        def store(db: Connection, job: jobs.JobRow) -> bool:
            if not disk.has_room(db, len(state)):  # a checkpoint only saves time
                return transitions.is_held(db, job)
            return transitions.save_checkpoint(db, job, state)

        if not self._lease.write(store):
            raise Interrupted

    def save_if_due(self, state: Callable[[], bytes]) -> None:
        """As `save`, but seldom enough that saving takes a small share of the time."""
        if (began := time.monotonic()) >= self._next_save:
            self.save(state())
            self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE

    def saved(self) -> bytes | None:
        with self.database.read() as db:
            return jobs.part(db, self.id, transitions.CHECKPOINT)


Handler = Callable[[Any, Context], Outcome | Spawn]
