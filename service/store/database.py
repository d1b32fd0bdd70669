"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

# The database is down, locked or full; the same call may well succeed later.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
LOCK_SECONDS = 15
# PostgreSQL's own compression is most of its work for a submission. Not every server has lz4.
_PREFER_LZ4 = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings"
    " WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)"
)


class Now(FunctionElement[float]):
    """Seconds since 1970 on the database's clock, the only one that all machines share."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _now_on_sqlite(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _now_on_postgresql(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


class Database:
    def __init__(self, url: str) -> None:
        self.is_sqlite = url.startswith("sqlite")
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """No transaction: each statement sees what is committed when it starts."""
        with (self.engine if self.is_sqlite else self._reader).connect() as db:
            yield db

    @contextmanager
    def write(self, owner: str | None = None) -> Iterator[Connection]:
        """One transaction. Those that name the same owner run one after another.

        That one lock orders everything that spans rows (quotas, idempotency, parents and
        children, deletion) and cannot deadlock. SQLite has a single writer in any case.
        """
        if self.is_sqlite:
            # Threads queue here; SQLite's own wait is a sleep that grows to 100 ms.
            if not self._writer.acquire(timeout=LOCK_SECONDS):
                raise exc.TimeoutError("the database is locked")
            try:
                with self.engine.begin() as db:
                    db.exec_driver_sql("BEGIN IMMEDIATE")
                    yield db
            finally:
                self._writer.release()
        else:
            with self.engine.begin() as db:
                if owner is not None:
                    lock = zlib.crc32(owner.encode())
                    db.exec_driver_sql("SELECT pg_advisory_xact_lock(%s)", (lock,))
                yield db

    def close(self) -> None:
        self.engine.dispose()


def _sqlite_engine(url: str) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=url.removeprefix("sqlite:///")),
        connect_args={"timeout": LOCK_SECONDS, "isolation_level": None},
        pool_size=8,
        max_overflow=-1,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")  # an accepted job survives a power cut
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def _postgresql_engine(url: str) -> Engine:
    parsed = make_url(url).set(drivername="postgresql+psycopg")
    # A frozen process must not hold its locks for ever, nor a vanished server its clients.
    defaults = {
        "connect_timeout": "3",
        "tcp_user_timeout": "15000",
        "keepalives_idle": "5",
        "options": f"-c idle_in_transaction_session_timeout=10s -c lock_timeout={LOCK_SECONDS}s",
    }
    engine = create_engine(
        parsed.set(query={**defaults, **parsed.query}),
        pool_size=8,
        max_overflow=8,
        pool_timeout=LOCK_SECONDS,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute(_PREFER_LZ4)
        connection.commit()

    return engine


def reason(error: Exception) -> str:
    """The driver's own first line, without the statement."""
    return (str(getattr(error, "orig", None) or error).strip().splitlines() or [""])[0]
