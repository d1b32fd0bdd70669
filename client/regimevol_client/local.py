"""A private service, run by the installed `regimevol` command."""

import os
import shutil
import signal
import subprocess
import sysconfig
import tempfile
from collections.abc import Sequence
from contextlib import suppress

from regimevol_client.errors import Unreachable

# The shell stops the service when its input ends, which happens even if this process is killed.
_GUARD = """
folder=$1; shift
"$@" </dev/null &
exec >/dev/null
read -r _
kill $! 2>/dev/null
wait
rm -rf -- "$folder"
"""
_STOP_SECONDS = 15


def installed_command() -> list[str]:
    """That of this environment, or else one on the path, as when it is installed as a tool."""
    found = shutil.which("regimevol", path=sysconfig.get_path("scripts"))
    if found := found or shutil.which("regimevol"):
        return [found]
    raise Unreachable(
        "Client.local() needs the `regimevol` command, which is not on the path. Install the "
        "service, or connect to a running one with Client(url)."
    )


class LocalService:
    """It takes requests at once, and runs jobs as soon as a worker is warm."""

    def __init__(self, command: Sequence[str], flags: Sequence[str]) -> None:
        folder = tempfile.mkdtemp(prefix="regimevol-")
        embedded = {f"REGIMEVOL_{name}": "" for name in ("DATABASE_URL", "BROKER_URL", "ROOT_PATH")}
        serve = [*command, "serve", "--port", "0", "--data-dir", folder, *flags]
        # In its own session it outlives Ctrl-C, so that the caller can still cancel its job.
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "regimevol", folder, *serve],
            env={"REGIMEVOL_LOG_LEVEL": "error", **os.environ, **embedded},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._owner = os.getpid()
        try:
            assert self._process.stdout
            words = self._process.stdout.readline().decode().split()
            if not (urls := [word for word in words if word.startswith("http://")]):
                raise Unreachable("the service did not start; its reason is on stderr")
        except BaseException:
            self.stop()
            raise
        self.url = urls[0]

    def stop(self) -> None:
        if os.getpid() != self._owner:  # a forked child must leave its parent's service alone
            return
        try:
            self._process.communicate(b"\n", _STOP_SECONDS)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
