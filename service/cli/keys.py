"""`regimevol keys`."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.common import DataDir, fail, one_line_errors

if TYPE_CHECKING:
    from sqlalchemy import Connection

app = typer.Typer(help="Create, list and revoke access keys.", no_args_is_help=True)


@contextmanager
def _transaction(data_dir: Path | None) -> Iterator["Connection"]:
    from service.runtime import startup
    from service.store.database import UNAVAILABLE, reason
    from service.store.keys import NO_KEY

    with one_line_errors():
        database = startup.open_database(startup.load_settings(data_dir=data_dir))
    database.outage = None
    try:
        with closing(database), database.write(NO_KEY) as db:
            yield db
    except UNAVAILABLE as error:
        fail(f"the database is unavailable: {reason(error)}")


@app.command()
def create(
    name: str,
    data_dir: DataDir = None,
    adopt: Annotated[
        bool, typer.Option("--adopt", help="Give it all that was stored before any key existed.")
    ] = False,
) -> None:
    """Print a new token. It is not stored, so it cannot be shown again."""
    from service.store import keys

    if not re.fullmatch(r"\w[\w.@ -]{0,63}", name):
        fail("a key's name is up to 64 letters, digits, spaces and . _ @ -")
    with _transaction(data_dir) as db:
        token = keys.create(db, name)
        if token is None:
            fail(f"a key named '{name}' exists; to replace its token, revoke it first")
        if adopt:
            keys.adopt(db, name)
    typer.echo(token)


@app.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """Show each key's name, when it was created, and whether it is revoked."""
    from service.store import keys
    from service.store.schema import as_time

    with _transaction(data_dir) as db:
        for key in keys.listing(db):
            state = "revoked" if key.revoked_at else "active"
            typer.echo(f"{key.name}\t{as_time(key.created_at):%Y-%m-%dT%H:%M:%SZ}\t{state}")


@app.command()
def revoke(name: str, data_dir: DataDir = None) -> None:
    """Refuse the key from now on. Its jobs stay, for a new key of the same name."""
    from service.store import keys

    with _transaction(data_dir) as db:
        if not keys.revoke(db, name):
            fail(f"there is no active key named '{name}'")
