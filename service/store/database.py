"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Double, exc
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from service.outages import Outage
from service.store.sqlite import Sqlite

if TYPE_CHECKING:
    from service.store.postgresql import Postgresql


class NoSpace(Exception):
    """A write was held back, because it would take the last of the disk."""


# The database is down, locked or full; the same call may well succeed later.
UNAVAILABLE = (
    exc.OperationalError,
    exc.InterfaceError,
    exc.InternalError,
    exc.TimeoutError,
    NoSpace,
)
# How long the database may be silent. A lock is waited for during a share of that time, so that
# it is reported as a lock.
TIMEOUT_SECONDS = 20
LOCK_SHARE = 0.75
# For a check whose answer is wanted soon, or not at all.
PROBE_SECONDS = 3
API_CONNECTIONS = 16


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
    """`connections` bounds those to PostgreSQL. Failures are logged here, so callers need not."""

    def __init__(
        self, url: str, *, timeout: float = TIMEOUT_SECONDS, connections: int = API_CONNECTIONS
    ) -> None:
        self.sqlite = Sqlite(url, timeout) if url.startswith("sqlite") else None
        self._backend = self.sqlite or _postgresql(url, timeout, connections)
        self.engine, self.timeout = self._backend.engine, timeout
        self.outage: Outage | None = Outage("the database is unavailable", "the database is back")
        self.was_full = False  # set by a write that finds no space, until a probe clears it

    def read(self, *, timeout: float | None = None) -> AbstractContextManager[Connection]:
        """No transaction: each statement sees what is committed when it starts."""
        return self._observed(self._backend.read(timeout or self.timeout), writes=False)

    def write(
        self, owner: str | None = None, *, timeout: float | None = None
    ) -> AbstractContextManager[Connection]:
        """One transaction. Those that name the same owner run one after another.

        That one lock orders everything that spans rows (quotas, idempotency, parents and
        children, deletion) and cannot deadlock. SQLite has a single writer in any case.
        """
        timeout = timeout or self.timeout
        lock_seconds = LOCK_SHARE * min(timeout, self.timeout)
        return self._observed(self._backend.write(owner, timeout, lock_seconds), writes=True)

    @contextmanager
    def _observed(
        self, use: AbstractContextManager[Connection], writes: bool
    ) -> Iterator[Connection]:
        try:
            with use as db:
                yield db
        except UNAVAILABLE as error:
            self.was_full |= is_full(error)
            if self.outage:
                self.outage.failed(reason(error))
            raise
        if writes and self.outage:  # a database that is locked or full can still be read
            self.outage.succeeded()

    def close(self) -> None:
        """Closes the idle connections. The next call opens one again."""
        self.engine.dispose()


def _postgresql(url: str, timeout: float, connections: int) -> "Postgresql":
    from service.store.postgresql import Postgresql  # the embedded stack need not load psycopg

    return Postgresql(url, timeout, connections)


def is_full(error: Exception) -> bool:
    cause = getattr(error, "orig", None)
    return (
        isinstance(error, NoSpace)
        or getattr(cause, "sqlstate", None) == "53100"  # disk_full
        or getattr(cause, "sqlite_errorname", None) == "SQLITE_FULL"
    )


def reason(error: Exception) -> str:
    """The driver's own first line, without the statement."""
    if isinstance(error, exc.TimeoutError) and "QueuePool" in str(error):
        return "every connection is waiting for the server"
    return (str(getattr(error, "orig", None) or error).strip().splitlines() or [""])[0]
