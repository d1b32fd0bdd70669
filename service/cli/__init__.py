"""The `regimevol` command. Commands import what they need when they run, so --help is quick."""

import typer

from service.cli import fit, keys, risk, servers

app = typer.Typer(
    help="Markov-switching volatility models, as a service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(risk.risk)
app.command()(fit.fit)
app.command()(servers.serve)
app.command()(servers.api)
app.command()(servers.worker)
app.command()(servers.migrate)
app.add_typer(keys.app, name="keys")


def main() -> None:
    app(prog_name="regimevol")
