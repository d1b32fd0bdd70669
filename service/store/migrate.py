"""Brings a database up to this version's schema."""

import sqlite3
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, inspect

import migrations
from service.store.database import Database
from service.store.schema import VERSION_TABLE, metadata
from service.store.spare_file import SpareFile
from service.store.sqlite import OLDEST_VERSION

# No key can have this name, so the lock is the migrations' own.
_LOCK = " migrations"
_STATEMENT_SECONDS = 600  # one statement may rewrite a large table


class UnusableDatabase(Exception):
    """The message gives the cause and the remedy."""


class NewerDatabase(UnusableDatabase):
    def __init__(self) -> None:
        super().__init__("the database was written by a later version; upgrade")


def alembic_config() -> Config:
    config = Config()
    folder = Path(migrations.__file__).parent
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Safe to call from many processes at once: they take turns, in one transaction each."""
    if database.sqlite:
        _require_sqlite_version()
        with database.sqlite.sole_writer(database.timeout), database.read() as db:
            if not db.exec_driver_sql("PRAGMA page_count").scalar():  # later it is too late
                db.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
            db.exec_driver_sql("PRAGMA journal_mode = WAL")
    config = alembic_config()
    with database.write(_LOCK, timeout=_STATEMENT_SECONDS) as db:
        config.attributes["connection"] = db
        if not inspect(db).has_table(VERSION_TABLE):
            if _is_from_first_release(db):
                command.stamp(config, _take_first_releases_revision(db))
            else:
                _require_place_for_our_tables(db)
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise NewerDatabase from error
    if database.sqlite:
        SpareFile(database.sqlite.path).restore()


def _require_sqlite_version() -> None:
    if sqlite3.sqlite_version_info < OLDEST_VERSION:
        here, needed = (
            ".".join(map(str, version)) for version in (sqlite3.sqlite_version_info, OLDEST_VERSION)
        )
        raise UnusableDatabase(
            f"this Python has SQLite {here}, and {needed} or later is needed; use another Python "
            "(`uv python install` brings its own SQLite), or PostgreSQL by REGIMEVOL_DATABASE_URL"
        )


def _is_from_first_release(db: Connection) -> bool:
    """Version 0.1.0 kept its revision in `alembic_version`, as any other application may."""
    inspector = inspect(db)
    if not all(map(inspector.has_table, ("alembic_version", "jobs", "job_parts", "job_needs"))):
        return False
    return "fence" in {column["name"] for column in inspector.get_columns("jobs")}


def _take_first_releases_revision(db: Connection) -> str:
    revisions = db.exec_driver_sql("SELECT version_num FROM alembic_version").scalars().all()
    if revisions not in (["0001"], ["0002"]):
        raise NewerDatabase
    db.exec_driver_sql("DROP TABLE alembic_version")
    return revisions[0]


def _require_place_for_our_tables(db: Connection) -> None:
    inspector, remedy = inspect(db), "give regimevol a database of its own"
    schema = None
    if db.dialect.name == "postgresql":
        remedy += ", or a schema: add options=-csearch_path%3DNAME to the URL"
        schema = inspector.default_schema_name
        encoding = db.exec_driver_sql("SHOW server_encoding").scalar()
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise UnusableDatabase(
                f"the database's encoding {encoding} cannot hold all text; create one with UTF8"
            )
    names = {*inspector.get_table_names(schema), *inspector.get_view_names(schema)}
    if taken := sorted(names & metadata.tables.keys()):
        raise UnusableDatabase(
            f"another application has tables named {', '.join(taken)} in this database; {remedy}"
        )
