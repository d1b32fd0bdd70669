"""Whether a job could be stored and run now, and if not, why."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy.exc import SQLAlchemyError

from service.broker import Broker
from service.logs import without_passwords
from service.schemas.problems import Problem
from service.settings import Settings
from service.store import disk, probe, workers
from service.store.database import PROBE_SECONDS, Database, reason

# Longer than the checks' own timeouts, so that those can usually give the cause.
ANSWER_SECONDS = PROBE_SECONDS + 0.5
# Anyone may ask, so a trial write that succeeded is believed for this long.
WRITE_VALID_SECONDS = 1


class _Check:
    """Has a thread of its own, since stuck requests may hold all others. Callers share a run."""

    def __init__(self, subject: str, find_fault: Callable[[], str | None]) -> None:
        self._subject, self._find_fault = subject, find_fault
        self._thread = ThreadPoolExecutor(1, "readiness")
        self._run: asyncio.Future[str | None] | None = None

    async def fault(self) -> str | None:
        if self._run is None or self._run.done():
            self._run = asyncio.wrap_future(self._thread.submit(self._find_fault))
        try:
            return await asyncio.wait_for(asyncio.shield(self._run), ANSWER_SECONDS)
        except TimeoutError:
            return f"The {self._subject} does not answer."


class Readiness:
    def __init__(self, database: Database, broker: Broker, settings: Settings) -> None:
        self._database, self._broker, self._settings = database, broker, settings
        self._checks = _Check("database", self._store_fault), _Check("broker", self._broker_fault)
        self._written_at = -math.inf

    async def causes(self) -> list[str]:
        """One sentence or two for each fault; none if the service is ready."""
        faults = await asyncio.gather(*(check.fault() for check in self._checks))
        return [fault for fault in reversed(faults) if fault]  # a broker's fault explains more

    def _broker_fault(self) -> str | None:
        cause = self._broker.fault()
        return cause and f"The broker is unavailable: {cause.rstrip('.')}."

    def _store_fault(self) -> str | None:
        try:
            with self._database.read(timeout=PROBE_SECONDS) as db:
                disk.require_room(db, self._settings)
                if disk.a_result_waits(db):
                    return "The database's disk is full, and a result is waiting for space."
                slots = workers.slots(db)
            if self._database.was_full or time.monotonic() > self._written_at + WRITE_VALID_SECONDS:
                probe.store_and_remove(self._database)
                self._written_at = time.monotonic()
        except Problem as refusal:
            return str(refusal)
        except (SQLAlchemyError, OSError) as error:
            return f"The database cannot store a job: {without_passwords(reason(error))}."
        if not slots:
            return "No worker is ready. On its first start a worker compiles its kernels."
        return None
