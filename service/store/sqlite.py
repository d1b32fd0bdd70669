"""The embedded database: its file, its connections and its one writer at a time."""

import fcntl
import os
import sqlite3
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, exc

from service.store.spare_file import SpareFile

OLDEST_VERSION = (3, 35)  # the first with RETURNING
# Short beside a commit, so that a process that writes without a pause cannot starve the others.
_LOCK_POLL_SECONDS = 0.002
_PAGE_BYTES = 4096
_CHECKPOINT_PAGES = 1000  # SQLite's default


class Sqlite:
    def __init__(self, url: str, timeout: float) -> None:
        self.path = Path(url.removeprefix("sqlite:///"))
        self._spare = SpareFile(self.path)
        self._writer = threading.Lock()
        self.engine = create_engine(
            URL.create("sqlite", database=str(self.path)),
            connect_args={"timeout": timeout, "isolation_level": None},
            pool_size=8,
            max_overflow=-1,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        event.listen(self.engine, "do_connect", self._prepare_file)
        event.listen(self.engine, "connect", self._configure)

    def _prepare_file(self, *_: Any) -> None:
        """The file holds webhook secrets. SQLite gives its log the permissions of the file."""
        # Exclusive, because closing a file that this process has open would drop its locks.
        with suppress(OSError):
            os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                if stat.S_IMODE(os.stat(f"{self.path}{suffix}").st_mode) == 0o644:
                    os.chmod(f"{self.path}{suffix}", 0o600)
        self._spare.release_if_needed()

    def _configure(self, connection: sqlite3.Connection, _: Any) -> None:
        spare = self._spare.size()
        for pragma in (
            "synchronous = FULL",  # an accepted job survives a power cut
            "fullfsync = ON",  # on macOS, fsync alone leaves the data in the drive's cache
            "foreign_keys = ON",
            # Some builds overwrite what is deleted, so that deleting needs as much space again.
            "secure_delete = FAST",
            # The spare file must cover the log, and the growth of the database that it holds.
            f"wal_autocheckpoint = {max(1, min(_CHECKPOINT_PAGES, spare // 4 // _PAGE_BYTES))}",
            f"journal_size_limit = {spare}",
        ):
            connection.execute(f"PRAGMA {pragma}")

    @contextmanager
    def read(self, timeout: float) -> Iterator[Connection]:
        with self.engine.connect() as db:  # with a write-ahead log, a reader does not wait
            yield db

    @contextmanager
    def write(self, owner: str | None, timeout: float, lock_seconds: float) -> Iterator[Connection]:
        with self.sole_writer(lock_seconds), self.engine.begin() as db:
            if db.info.get("lock_seconds") != lock_seconds:  # for another program's lock
                db.exec_driver_sql(f"PRAGMA busy_timeout = {int(lock_seconds * 1000)}")
                db.info["lock_seconds"] = lock_seconds
            self._spare.release_if_needed()
            db.exec_driver_sql("BEGIN IMMEDIATE")
            yield db

    @contextmanager
    def sole_writer(self, seconds: float) -> Iterator[None]:
        """Excludes our other threads and processes, until the commit's checkpoint is over too.

        SQLite's own lock ends before the checkpoint. Up to 3.51.2, a write that overlaps a
        checkpoint can corrupt the database (the WAL-reset bug, sqlite.org/wal.html).
        """
        deadline = time.monotonic() + seconds
        if not self._writer.acquire(timeout=seconds):
            raise exc.TimeoutError("database is locked")
        try:
            try:
                lock = os.open(f"{self.path}-lock", os.O_RDONLY | os.O_CREAT, 0o644)
            except OSError as error:
                raise exc.OperationalError(None, None, error) from None
            try:
                while not _try_lock(lock):
                    if time.monotonic() > deadline:
                        raise exc.TimeoutError("database is locked")
                    time.sleep(_LOCK_POLL_SECONDS)
                yield
            finally:
                os.close(lock)
        finally:
            self._writer.release()


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
