"""What the operator's commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(
        help="Where the embedded database lives.", show_default="~/.local/share/regimevol"
    ),
]


def fail(message: str) -> NoReturn:
    typer.echo(f"regimevol: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def one_line_errors() -> Iterator[None]:
    from service.runtime.startup import StartupError

    try:
        yield
    except StartupError as error:
        fail(str(error))
