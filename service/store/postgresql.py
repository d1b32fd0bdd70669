"""Connections to PostgreSQL, direct or through a pooler, that never wait for ever.

Nothing is set for a session, since a pooler may run each transaction in another one.
"""

import re
import sys
import time
import zlib
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, Engine, create_engine, event, make_url
from sqlalchemy.engine import ExceptionContext

# For connecting, and for the ping that finds a dead connection before it is used.
CONNECT_SECONDS = 3
# After this the server ends the transaction of a frozen process, and so frees its locks.
IDLE_TRANSACTION_SECONDS = 10
# The first half of our advisory locks' keys, which keeps them apart from other applications'.
_LOCK_SPACE = 0x72766F6C  # "rvol"
_SEVERAL_HOSTS = re.compile(r"[^:]+://(?:[^@]*@)?[^/?@]*,[^@]*$")

# A timeout that the URL, the role or the server sets is left as it is.
_BEGIN = "SELECT " + ", ".join(
    f"set_config('{name}', coalesce(nullif(current_setting('{name}'), '0'), %s), true)"
    for name in ("lock_timeout", "idle_in_transaction_session_timeout")
)
# PostgreSQL's own compression is most of its work for a submission. Not every server has lz4.
_USE_LZ4 = ", set_config('default_toast_compression', 'lz4', true)"
_LOCK = f", pg_advisory_xact_lock({_LOCK_SPACE}, %s::integer)"
_ABOUT_THE_SERVER = (
    "SELECT pg_backend_pid(), EXISTS (SELECT FROM pg_settings"
    " WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals))"
)


class _Silence(Exception):
    pass


class _TimedConnection(psycopg.Connection[Any]):
    """Gives up on a server that is silent for `timeout` seconds.

    libpq has no such limit, and TCP's own timeouts miss a frozen server or proxy, whose kernel
    still acknowledges every packet.
    """

    timeout: float = CONNECT_SECONDS

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().wait(self._timed(gen), *args, **kwargs)
        except _Silence:
            # A statement that waits for a lock would otherwise keep its place on the server.
            if psycopg.capabilities.has_cancel_safe():
                with suppress(psycopg.Error):
                    self.cancel_safe(timeout=1)
            self.pgconn.finish()
            raise psycopg.OperationalError("the server did not answer in time") from None

    def _timed(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes `steps` when the socket is ready, and ten times a second if it is not."""
        try:
            wanted, heard_at = next(steps), time.monotonic()
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.timeout:
                    raise _Silence
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


class Postgresql:
    def __init__(self, url: str, timeout: float, connections: int) -> None:
        self._timeout, self._has_lz4 = timeout, False
        kept = (connections + 1) // 2  # the others are closed as soon as they are idle
        # Only libpq reads a URL with several hosts; only SQLAlchemy an unescaped password.
        if _SEVERAL_HOSTS.match(url):
            given: dict[str, Any] = _parse_with_libpq(url)
            url = "postgresql://"
        else:
            given = {}
        self.engine = create_engine(
            make_url(url).set(drivername="postgresql+psycopg"),
            connect_args=given,
            pool_size=kept,
            max_overflow=connections - kept,
            pool_timeout=timeout,
            pool_pre_ping=True,
            pool_use_lifo=True,
            hide_parameters=True,
            use_native_hstore=False,
        )
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        event.listen(self.engine, "do_connect", self._connect)
        event.listen(self.engine, "handle_error", _leave_a_standby)

    def _connect(self, _: Any, __: Any, args: Any, given: dict[str, Any]) -> _TimedConnection:
        defaults: dict[str, Any] = {
            "connect_timeout": CONNECT_SECONDS,
            "tcp_user_timeout": 15_000,
            "keepalives_idle": 5,
            "fallback_application_name": "regimevol",
        }
        if "," in str(given.get("host", "")):
            defaults["target_session_attrs"] = "read-write"
        if sys.platform == "darwin":  # Apple's Kerberos library is not safe after a fork
            defaults["gssencmode"] = "disable"
        # Without the encoding, a SQL_ASCII database would return bytes for text.
        options: dict[str, Any] = defaults | given | {"client_encoding": "UTF8", "autocommit": True}
        connection = _TimedConnection.connect(*args, **options)
        try:
            connection.timeout = self._timeout
            ((backend, self._has_lz4),) = connection.execute(_ABOUT_THE_SERVER)
        except BaseException:
            connection.close()
            raise
        # A pooler makes up the process id, and would lose our prepared statements.
        if backend != connection.info.backend_pid:
            connection.prepare_threshold = None
        connection.autocommit, connection.timeout = False, CONNECT_SECONDS
        return connection

    def read(self, timeout: float) -> AbstractContextManager[Connection]:
        return _checked_out(self._reader, timeout)

    @contextmanager
    def write(self, owner: str | None, timeout: float, lock_seconds: float) -> Iterator[Connection]:
        statement = _BEGIN + (_USE_LZ4 if self._has_lz4 else "")
        values: list[Any] = [f"{lock_seconds * 1000:.0f}", f"{IDLE_TRANSACTION_SECONDS}s"]
        if owner is not None:
            statement += _LOCK
            values.append(zlib.crc32(owner.encode()) - 2**31)
        with _checked_out(self.engine, timeout) as db, db.begin():
            db.exec_driver_sql(statement, tuple(values))
            yield db


@contextmanager
def _checked_out(engine: Engine, timeout: float) -> Iterator[Connection]:
    with engine.connect() as db:
        connection: Any = db.connection.dbapi_connection
        connection.timeout = timeout
        try:
            yield db
        finally:
            connection.timeout = CONNECT_SECONDS


def _parse_with_libpq(url: str) -> dict[str, Any]:
    try:
        return conninfo_to_dict("postgresql://" + url.partition("://")[2])
    except psycopg.Error:  # its message may quote the password
        raise ValueError("the URL is not valid") from None


def _leave_a_standby(context: ExceptionContext) -> None:
    """After a failover, a new connection may reach the new primary."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True
