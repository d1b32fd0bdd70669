"""Brings a database up to this version's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

import migrations
from service.store.database import Database

# No key can have this name, so the lock is the migrations' own.
_LOCK = " migrations"


class NewerDatabase(Exception):
    """The database was written by a later version of regimevol."""


def alembic_config() -> Config:
    config = Config()
    folder = Path(migrations.__file__).parent
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Safe to call from many processes at once: they take turns, in one transaction each."""
    if database.is_sqlite:
        with database.read() as db:
            db.exec_driver_sql("PRAGMA journal_mode = WAL")
    config = alembic_config()
    with database.write(_LOCK) as db:
        config.attributes["connection"] = db
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise NewerDatabase(str(error)) from error
