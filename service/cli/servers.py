"""The commands that run the service, whole or in parts."""

from contextlib import ExitStack
from typing import Annotated

import typer

from service.cli.common import DataDir, one_line_errors

Host = Annotated[str, typer.Option(help="Anything but loopback needs a key.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
RootPath = Annotated[
    str | None, typer.Option(help="The path prefix under which a proxy serves the API.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="Cores to use, and so jobs to run at once.", show_default="all"),
]


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Workers = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Once ready, show the S&P 500's risk and regimes.")
    ] = False,
    root_path: RootPath = None,
) -> None:
    """Run the API and the workers, with an embedded broker and database unless URLs are set."""
    from service.runtime import startup
    from service.runtime.demo import demonstration
    from service.runtime.supervisor import supervise

    with one_line_errors():
        settings = startup.load_settings(data_dir=data_dir, workers=workers, root_path=root_path)
        with startup.listen(host, port) as listener:
            url = startup.address_of(listener)

            def on_start(at_exit: ExitStack) -> None:
                _announce(url)
                if demo:
                    at_exit.enter_context(demonstration(url))

            supervise(settings, listener, on_start)


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    root_path: RootPath = None,
) -> None:
    """Run the API alone, as part of a cluster."""
    from service.runtime import startup

    with one_line_errors():
        settings = startup.load_settings(data_dir=data_dir, root_path=root_path)
        startup.require_broker(settings)
        listener = startup.listen(host, port)
        database = startup.open_database(settings)
        startup.require_key_beyond_loopback(listener, database)
        database.close()

    from service.runtime.api import run_api

    _announce(startup.address_of(listener))
    run_api(settings, listener)


def worker(
    workers: Workers = None,
    data_dir: DataDir = None,
    check: Annotated[
        bool, typer.Option("--check", help="Start nothing; exit 0 if a worker is alive here.")
    ] = False,
) -> None:
    """Run workers alone, as part of a cluster. They also fire schedules and send webhooks."""
    from service.runtime import startup
    from service.runtime.supervisor import supervise

    with one_line_errors():
        settings = startup.load_settings(data_dir=data_dir, workers=workers)
        if check:
            return startup.require_live_worker(settings)
        startup.require_broker(settings)
        supervise(settings)


def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to this version's schema."""
    from service.runtime import startup

    with one_line_errors():
        startup.open_database(startup.load_settings(data_dir=data_dir)).close()
    typer.echo("The database is up to date.")


def _announce(url: str) -> None:
    typer.echo(f"regimevol is serving on {url} (documentation: {url}/docs)")
