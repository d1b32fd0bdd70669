"""Finds out whether a job could be stored, by storing one. Nobody sees it."""

import os

from service.store import jobs
from service.store.database import PROBE_SECONDS, Database
from service.store.jobs import NewJob

_OWNER = " probe"  # no key can have this name
# On a full disk a small row still fits into some page, so after that failure the probe is as large
# as a job with a long series. It is not always, because PostgreSQL would have to vacuum it.
_AFTER_A_FULL_DISK_BYTES = 2**17


def store_and_remove(database: Database) -> None:
    """Raises what storing a real job would raise."""
    job = NewJob("probe", os.urandom(_AFTER_A_FULL_DISK_BYTES if database.was_full else 0), 0)
    with database.write(timeout=PROBE_SECONDS) as db:
        jobs.add(db, _OWNER, job)
        jobs.remove(db, [job.id])
    database.was_full = False
