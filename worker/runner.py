"""Claims jobs and runs them, one after another, in one process."""

import logging
import time
from contextlib import suppress

import orjson
from sqlalchemy import Connection

from core.errors import InputError
from service import logs
from service.broker import Broker
from service.jobs.base import JobRequest
from service.jobs.kinds import KINDS
from service.runtime.identity import this_process
from service.schemas.problems import Problem, from_input_error
from service.settings import Settings
from service.store import disk, tables, transitions, workers
from service.store.compression import compressed
from service.store.database import UNAVAILABLE, Database
from service.store.jobs import JobRow, Priority
from service.store.stored import StoredJob
from worker.attempt.context import Context, Outcome, Spawn
from worker.attempt.lease import RETRY_SECONDS, Interrupted, Lease, Transition
from worker.attempt.slots import Slots
from worker.handlers import HANDLERS

log = logging.getLogger(__name__)

MAX_HOPS = 8
# A third of the default lease: the heartbeat shares the one connection, and needs time to renew
# the lease on a new one when that has gone silent.
DATABASE_SECONDS = 5


class Runner:
    def __init__(self, settings: Settings, slots: Slots) -> None:
        self._settings, self._slots = settings, slots
        self._database = Database(settings.database(), timeout=DATABASE_SECONDS, connections=1)
        self._broker = Broker(settings.broker())
        self.terminated = False

    def should_stop(self) -> bool:
        return self.terminated or self._slots.stopping

    def drain(self, hops: int) -> None:
        """Runs jobs until there is none that this process may take."""
        try:
            while not self.should_stop():
                with self._slots.take() as has_slot:
                    job = self._claim(Priority.BULK if has_slot else Priority.QUICK)
                    if job and job.priority != Priority.QUICK:
                        self._run(job)
                        continue
                if job is None:
                    return None if has_slot else self._pass_on(hops)
                self._run(job)  # a quick job leaves the slot to a long one
        except UNAVAILABLE:
            pass  # Database has logged it, and the sweeper will send another wake-up
        finally:
            if not self._database.sqlite:
                self._database.close()  # an idle process holds none of the server's connections

    def _claim(self, lowest: Priority) -> JobRow | None:
        with self._database.read() as db:
            if not transitions.owners_in_turn(db, lowest):
                return None  # without having taken SQLite's write lock
        job = None
        try:
            with self._database.write() as db:
                job = transitions.claim(db, this_process(), self._settings.lease_seconds, lowest)
        except UNAVAILABLE:
            if job:
                self._undo_claim(job)
            raise
        return job

    def _undo_claim(self, job: JobRow) -> None:
        """A commit whose answer was lost may have succeeded, and would cost the job an attempt."""
        while not self.should_stop():
            with suppress(*UNAVAILABLE):
                with self._database.write(job.owner) as db:
                    transitions.undo_claim(db, job)
                return
            time.sleep(RETRY_SECONDS)

    def _pass_on(self, hops: int) -> None:
        """This worker is full, so the wake-up goes on to one that is not."""
        with self._database.read() as db:
            wanted = workers.idle_slots(db) > 0 and transitions.owners_in_turn(db, Priority.BULK)
        if wanted and hops < MAX_HOPS:
            self._broker.wake(hops=hops + 1)

    def _run(self, job: JobRow) -> None:
        logs.job_id.set(job.id)
        logs.request_id.set(job.request_id)
        log.info("job started", extra={"kind": job.kind, "attempt": job.attempts})
        began = time.monotonic()
        lease = Lease(
            self._database,
            job,
            self._settings.lease_seconds,
            should_stop=self.should_stop,
            before_exit=self._broker.wake,
        )
        outcome = "interrupted"
        with self._slots.busy(), lease, suppress(Interrupted):
            name, transition = self._attempt(lease)
            if lease.finish(transition):
                outcome = name
        self._broker.announce_end(job.id)
        if outcome == "waiting":
            with self._database.read() as db:  # its children may be work for every worker
                self._broker.wake(self._slots.processes + workers.idle_slots(db))
        log.info("job %s", outcome, extra={"seconds": round(time.monotonic() - began, 3)})
        logs.job_id.set(None)
        logs.request_id.set(None)

    def _attempt(self, lease: Lease) -> tuple[str, Transition]:
        """Does the work, and returns the change of state that records it."""
        try:
            request = self._request(lease.job)
            lease.deadline_seconds = request.deadline_seconds or self._settings.max_deadline_seconds
            context = Context(self._database, self._settings, lease, self._slots)
            outcome = HANDLERS[lease.job.kind](request, context)
            if late := lease.overdue():
                raise late
            if isinstance(outcome, Spawn):
                return "waiting", _spawning(outcome)
            return "succeeded", _succeeding(outcome)
        except UNAVAILABLE:
            return "handed back", transitions.hand_back  # its inputs could not be read
        except Exception as error:
            problem = _as_problem(error)
            return "failed", lambda db, job: transitions.fail(db, job, problem)

    def _request(self, job: JobRow) -> JobRequest:
        stored = StoredJob(self._database, job).part("request")
        return KINDS[job.kind].request.model_validate(orjson.loads(stored))


def _spawning(spawn: Spawn) -> Transition:
    if not spawn.children:
        raise ValueError("a job cannot wait for no jobs")
    return lambda db, job: transitions.spawn(db, job, spawn.children, bulk=spawn.bulk)


def _succeeding(outcome: Outcome) -> Transition:
    parts = {"result": compressed(outcome.result.model_dump_json(by_alias=True).encode())}
    for name, columns in outcome.tables.items():
        parts[f"table/{name}"] = tables.to_stored(tables.to_arrow(columns))
    parts |= {f"blob/{name}": content for name, content in outcome.blobs.items()}
    converged = getattr(outcome.result, "converged", None)

    def store(db: Connection, job: JobRow) -> bool:
        try:
            disk.require_room_for_result(db, sum(map(len, parts.values())))
        except Problem as too_large:
            return transitions.fail(db, job, too_large)
        return transitions.succeed(db, job, parts, converged)

    return store


def _as_problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, InputError):
        return from_input_error(error)
    log.error("a job failed", exc_info=error)
    if isinstance(error, MemoryError):
        return Problem(500, "The worker ran out of memory. Ask for less work.")
    detail = f"The job failed with {type(error).__name__}. The worker's log has the cause."
    return Problem(500, detail)
