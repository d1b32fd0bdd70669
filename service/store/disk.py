"""Keeps the embedded database from filling its disk. PostgreSQL does not tell its free space.

As the disk fills, new work is refused first, and then finished results wait in their workers. What
is left, and after that the spare file, is for deleting.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, exists, select

from service.outages import Outage
from service.schemas.problems import Problem
from service.settings import Settings
from service.store.database import Database, NoSpace
from service.store.jobs import State
from service.store.schema import jobs
from service.store.spare_file import SpareFile, size_for

WAITING_STAGE = "waiting for disk space"
# By default new work is refused below this many times the spare file, which makes it 128 MiB or
# a quarter of a small disk. Jobs that were accepted use the difference.
RESERVE_IN_SPARE_FILES = 4
COPIES = 2  # what is stored goes into the log first, and from there into the database
# With this much free, any result fits, and a submission need not ask the database anything.
_PLENTY_BYTES = 2**31
# Given back to the file system in one transaction, which must be small beside the spare file.
_PAGES_AT_ONCE = 64
_TRANSACTIONS_AT_ONCE = 100

_A_RESULT_WAITS = select(
    exists().where(jobs.c.state == State.RUNNING, jobs.c.stage == WAITING_STAGE)
)
_low = Outage("new work is refused", "new work is accepted again")


class Space(NamedTuple):
    """In bytes."""

    total: int
    available: int  # on the disk
    reusable: int  # inside the database's file
    log: int  # the log's file, which is written again from its start

    @property
    def free(self) -> int:
        return self.available + self.reusable

    @property
    def spare(self) -> int:
        return size_for(self.total)

    def fits(self, size: int) -> bool:
        """The log cannot use the space inside the database's file."""
        for_the_log = self.available + self.log
        return self.free >= COPIES * size + self.spare and for_the_log >= size + self.spare / 2


def _folder(db: Connection) -> Path | None:
    return Path(str(db.engine.url.database)).parent if db.dialect.name == "sqlite" else None


def _pragma(db: Connection, name: str) -> int:
    return db.exec_driver_sql(f"PRAGMA {name}").scalar_one()


def measure(db: Connection) -> Space | None:
    if (folder := _folder(db)) is None:
        return None
    usage = shutil.disk_usage(folder)
    reusable = _pragma(db, "freelist_count") * _pragma(db, "page_size") + _unused_tail(db)
    log = Path(f"{db.engine.url.database}-wal").stat().st_size
    return Space(usage.total, usage.free, reusable, log)


def _unused_tail(db: Connection) -> int:
    """The bytes that the next checkpoint will cut from the end of the file."""
    return max(0, Path(str(db.engine.url.database)).stat().st_size - used(db))


def _scarce(db: Connection, wanted: int) -> Space | None:
    folder = _folder(db)
    if folder is None or shutil.disk_usage(folder).free > _PLENTY_BYTES + wanted:
        return None
    return measure(db)


def used(db: Connection) -> int:
    if db.dialect.name == "sqlite":
        return _pragma(db, "page_count") * _pragma(db, "page_size")
    return db.exec_driver_sql("SELECT pg_database_size(current_database())").scalar_one()


def a_result_waits(db: Connection) -> bool:
    return bool(db.scalar(_A_RESULT_WAITS))


def require_room(db: Connection, settings: Settings, size: int = 0) -> None:
    """Raises a 503 unless new work of `size` bytes may be stored."""
    if space := _scarce(db, (settings.min_free_bytes or 0) + COPIES * size):
        reserve = settings.min_free_bytes or RESERVE_IN_SPARE_FILES * space.spare
        if space.free < reserve or not space.fits(size) or a_result_waits(db):
            _low.failed("the disk is nearly full")
            detail = (
                f"The disk is nearly full: {space.free} bytes are free, and {reserve} are kept in "
                "reserve (REGIMEVOL_MIN_FREE_BYTES). Delete jobs or datasets, or enlarge the disk."
            )
            raise Problem(503, detail, headers={"Retry-After": "10"})
    _low.succeeded()


def has_room(db: Connection, size: int) -> bool:
    """For what a running job stores, which may use the reserve."""
    space = _scarce(db, COPIES * size)
    return space is None or space.fits(size)


def require_room_for_result(db: Connection, size: int) -> None:
    """Raises NoSpace if the result must wait, and a Problem if it would wait for ever."""
    space = _scarce(db, COPIES * size)
    if space is None or space.fits(size):
        return
    if COPIES * size + RESERVE_IN_SPARE_FILES * space.spare > space.total:
        detail = (
            f"The result has {size} bytes, too many for a disk of {space.total} bytes. "
            "Ask for fewer draws or paths, or enlarge the disk."
        )
        raise Problem(507, detail)
    raise NoSpace("the disk is too full for a result")


def reclaim(database: Database) -> None:
    """Gives the space of deleted rows back to the file system, and replaces a used spare file."""
    if database.sqlite is None:
        return
    for _ in range(_TRANSACTIONS_AT_ONCE):
        with database.read() as db:
            # A file made by version 0.1.0 cannot shrink. A few free pages are soon used again.
            if not _pragma(db, "auto_vacuum") or _pragma(db, "freelist_count") < _PAGES_AT_ONCE:
                break
        with database.write() as db:
            for _ in range(_PAGES_AT_ONCE):  # Python's driver takes one step, which is one page
                db.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
    with database.read() as db:
        if _unused_tail(db):
            with database.sqlite.sole_writer(database.timeout):
                db.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").close()
    SpareFile(database.sqlite.path).restore()
