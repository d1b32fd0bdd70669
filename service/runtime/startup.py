"""What can go wrong before the service runs, each told in one line."""

import ipaddress
import os
import socket
import tempfile
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from service.logs import without_passwords
from service.settings import Settings

if TYPE_CHECKING:
    from service.store.database import Database


# Meant for another application in the same shell or image, but our libraries would obey them.
_FOREIGN_VARIABLES = (
    "CELERY_",
    "FORKED_BY_MULTIPROCESSING",
    "REMAP_SIGTERM",
    "PROMETHEUS_MULTIPROC_DIR",
    "prometheus_multiproc_dir",
    "WEB_CONCURRENCY",
)


class StartupError(Exception):
    pass


def load_settings(**flags: Any) -> Settings:
    """Flags go through the environment, which is how child processes get their settings."""
    for name in [name for name in os.environ if name.startswith(_FOREIGN_VARIABLES)]:
        del os.environ[name]
    for name, value in flags.items():
        if value is not None:
            os.environ[f"REGIMEVOL_{name.upper()}"] = str(value)
    try:
        settings = Settings()
    except ValidationError as failure:
        error = failure.errors()[0]
        message = error["msg"].removeprefix("Value error, ")
        raise StartupError(f"REGIMEVOL_{str(error['loc'][0]).upper()}: {message}") from None
    if settings.broker_url:
        from service.broker import check_url

        try:
            check_url(settings.broker())
        except ValueError as error:
            raise StartupError(without_passwords(f"REGIMEVOL_BROKER_URL: {error}")) from None
    return settings


def prepare_data_dir(settings: Settings) -> None:
    folder, remedy = settings.data_dir, "choose another folder with --data-dir"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StartupError(f"cannot write to {folder} ({error.strerror}); {remedy}") from None


def require_broker(settings: Settings) -> None:
    if not settings.broker_url:
        raise StartupError("set REGIMEVOL_BROKER_URL, or use `regimevol serve`, which embeds one")


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        remedy = "choose another --port or --host"
        raise StartupError(f"cannot listen on {host}:{port} ({cause}); {remedy}") from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def open_database(settings: Settings) -> "Database":
    """Connected and migrated. It has one connection, which a command's threads share."""
    from sqlalchemy.exc import SQLAlchemyError

    from service.store.database import reason
    from service.store.migrate import UnusableDatabase, migrate

    if not settings.database_url:
        prepare_data_dir(settings)
    database = _database(settings)
    outage, database.outage = database.outage, None  # the one line below says it all
    try:
        migrate(database)
    except UnusableDatabase as error:
        raise StartupError(str(error)) from None
    except SQLAlchemyError as error:
        raise StartupError(
            without_passwords(f"cannot open the database: {reason(error)}")
        ) from None
    database.outage = outage
    return database


def _database(settings: Settings) -> "Database":
    from sqlalchemy.exc import ArgumentError

    from service.store.database import Database

    try:
        return Database(settings.database(), connections=1)
    except (ArgumentError, ValueError):  # the message may quote a part of the password
        raise StartupError(
            "REGIMEVOL_DATABASE_URL: write it like postgresql://user:password@host:5432/database, "
            "and percent-encode the password"
        ) from None


def require_key_beyond_loopback(listener: socket.socket, database: "Database") -> None:
    from service.store import keys

    host = listener.getsockname()[0]
    with database.read() as db:
        if not ipaddress.ip_address(host).is_loopback and not keys.ever_created(db):
            raise StartupError(
                f"without a key the service listens on loopback only, not on {host}; "
                "run `regimevol keys create NAME` first"
            )


def require_live_worker(settings: Settings) -> None:
    from sqlalchemy.exc import SQLAlchemyError

    from service.runtime.identity import is_here
    from service.store import workers
    from service.store.database import PROBE_SECONDS, reason

    database = _database(settings)
    database.outage = None
    try:
        with database.read(timeout=PROBE_SECONDS) as db:
            alive = any(row.alive and is_here(row.id) for row in workers.listing(db))
    except SQLAlchemyError as error:
        cause = without_passwords(reason(error))
        raise StartupError(f"the database is unavailable: {cause}") from None
    if not alive:
        raise StartupError("no worker is alive on this machine")
