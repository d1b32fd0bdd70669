"""The command, run in this process. A new process for each case would spend a second on imports."""

import contextlib
import signal
from subprocess import CompletedProcess

from typer.testing import CliRunner

from service.cli import app


def invoke(folder, *arguments, input=None):
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with contextlib.chdir(folder):
            words, env = list(map(str, arguments)), {"REGIMEVOL_TOKEN": None}
            done = CliRunner().invoke(app, words, input, env, catch_exceptions=False)
    finally:
        signal.signal(signal.SIGTERM, handler)
    return CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)
