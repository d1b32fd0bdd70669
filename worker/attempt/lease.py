"""A worker's hold on one job: the heartbeat, and the three reasons to let go early."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from typing import Self

from sqlalchemy import Connection

from service.schemas.problems import Problem
from service.store import disk, transitions
from service.store.database import UNAVAILABLE, Database, is_full
from service.store.jobs import JobRow

log = logging.getLogger(__name__)

BEAT_SECONDS = 0.2
# How long interrupted work may take to reach a checkpoint before its process is ended.
GRACE_SECONDS = 0.8
RETRY_SECONDS = 0.5
# A write's timeout doubles up to this, in case the server is silent because the result is large.
LONGEST_WRITE_SECONDS = 120

Transition = Callable[[Connection, JobRow], bool]


class Interrupted(BaseException):
    """The job is no longer this worker's. Not an Exception, so that no handler swallows it."""


class Lease:
    """Within `with`, a thread renews the lease and watches for cancel, deadline and shutdown."""

    def __init__(
        self,
        database: Database,
        job: JobRow,
        seconds: float,
        *,
        should_stop: Callable[[], bool],
        before_exit: Callable[[], None],
    ) -> None:
        self._database, self.job, self._seconds = database, job, seconds
        self._should_stop, self._before_exit = should_stop, before_exit
        self.deadline_seconds = math.inf
        self._progress = self._stored_progress = (job.fraction, job.stage)
        self._began = self._renewed = time.monotonic()
        self._interrupted = False
        self._done = threading.Event()
        self._heart = threading.Thread(target=copy_context().run, args=(self._beat,), daemon=True)

    def __enter__(self) -> Self:
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._heart.join()

    def report(self, fraction: float, stage: str) -> None:
        if self._interrupted:
            raise Interrupted
        # A bar that runs backwards helps nobody, and NaN fails the comparison.
        reached = self._progress[0]
        self._progress = (
            round(min(float(fraction), 1), 4) if fraction > reached else reached,
            stage,
        )

    def write(self, transition: Transition) -> bool:
        """Waits out a database that is down or full, rather than lose finished work.

        The wait does not count towards the deadline.
        """
        timeout, progress = self._database.timeout, self._progress
        deadline, self.deadline_seconds = self.deadline_seconds, math.inf
        began = time.monotonic()
        try:
            while True:
                tried_at = time.monotonic()
                try:
                    with self._database.write(self.job.owner, timeout=timeout) as db:
                        return transition(db, self.job)
                except UNAVAILABLE as error:
                    if self._interrupted or self._should_stop():
                        raise Interrupted from None
                    if is_full(error):
                        self._progress = (progress[0], disk.WAITING_STAGE)
                    if time.monotonic() - tried_at > timeout:
                        timeout = min(2 * timeout, LONGEST_WRITE_SECONDS)
                    time.sleep(RETRY_SECONDS)
        finally:
            self._began += time.monotonic() - began
            self._progress, self.deadline_seconds = progress, deadline

    def finish(self, transition: Transition) -> bool:
        """Stores the outcome of work that is over, and so has no deadline any more."""
        self.deadline_seconds = math.inf
        return self.write(transition)

    def overdue(self) -> Problem | None:
        if time.monotonic() - self._began <= self.deadline_seconds:
            return None
        detail = (
            f"The job ran past its deadline of {self.deadline_seconds:g} seconds. "
            "Raise deadline_seconds, or ask for less work."
        )
        return Problem(504, detail, title="Deadline exceeded")

    def _write_once(self, transition: Transition) -> bool:
        with self._database.write(self.job.owner) as db:
            return transition(db, self.job)

    def _beat(self) -> None:
        parent = os.getppid()
        while not self._done.wait(BEAT_SECONDS):
            with suppress(*UNAVAILABLE):
                if not self._keep(orphaned=os.getppid() != parent):
                    break
        self._interrupted = True
        # Compiling or a long kernel reaches no checkpoint, and a thread cannot be killed.
        if not self._done.wait(GRACE_SECONDS):
            log.warning("the job did not stop at a checkpoint; replacing its process")
            self._before_exit()
            os._exit(0)

    def _keep(self, orphaned: bool) -> bool:
        if orphaned or self._should_stop():
            if self._write_once(transitions.hand_back):
                log.info("job handed back")
            return False
        if problem := self.overdue():
            self._write_once(lambda db, job: transitions.fail(db, job, problem))
            return False
        progress, now = self._progress, time.monotonic()
        if progress == self._stored_progress and now - self._renewed < self._seconds / 5:
            with self._database.read() as db:
                return transitions.is_held(db, self.job)
        with self._database.write() as db:
            held = transitions.renew(db, self.job, self._seconds, *progress)
        self._stored_progress, self._renewed = progress, now
        return held
