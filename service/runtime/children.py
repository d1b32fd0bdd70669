"""Child processes that are restarted when they die, and that die with their parent."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

from service.runtime.startup import StartupError

log = logging.getLogger(__name__)

# The guard reads a pipe that only the parent can write to. A line dismisses it; the end of the
# file means that the parent is gone, even by SIGKILL. This works for any program, on any Unix.
_GUARD = 'trap "" INT TERM HUP; read -r _ || kill -KILL "$0"'
_STEADY_SECONDS = 60
_MAX_FAILURES = 3


def python_module(name: str, *arguments: str) -> list[str]:
    """-P keeps the current folder, where a user may have a `core/`, off the import path."""
    return [sys.executable, "-P", "-m", name, *arguments]


class Child:
    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str] | None = None, **popen: Any
    ) -> None:
        self.name, self._command, self._popen = name, command, popen
        self._env = {**os.environ, **(env or {})}
        self._failures = 0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self.process = subprocess.Popen(
            self._command, env=self._env, stdin=subprocess.DEVNULL, **self._popen
        )
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, str(self.process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._started_at, self._restart_at = time.monotonic(), None

    def keep_alive(self) -> None:
        """Call it often. Raises StartupError if restarting does not help."""
        now = time.monotonic()
        if self._restart_at is not None:
            if now >= self._restart_at:
                self._start()
        elif self.process.poll() is not None:
            self._dismiss_guard()
            # A signal comes from outside. An early exit by itself means that it cannot start.
            failed = self.process.returncode > 0 and now - self._started_at < _STEADY_SECONDS
            self._failures = self._failures + 1 if failed else 0
            if self._failures == _MAX_FAILURES:
                raise StartupError(f"the {self.name} keeps failing; the cause is above")
            self._restart_at = now + 0.1 * 3**self._failures
            log.warning("the %s exited with %s; restarting", self.name, self.process.returncode)

    def terminate(self) -> None:
        self.process.terminate()

    def join(self, seconds: float) -> None:
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._dismiss_guard()

    def _dismiss_guard(self) -> None:
        if self._guard.returncode is None:
            self._guard.communicate(b"\n")
