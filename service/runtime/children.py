"""Child processes that are restarted when they die, and that die with their parent."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

log = logging.getLogger(__name__)

# The guard reads a pipe that only the parent can write to. A line dismisses it; the end of the
# file means that the parent is gone, even by SIGKILL. This works for any program, on any Unix.
_GUARD = 'trap "" INT TERM HUP; read -r _ || kill -KILL "$0"'
_STEADY_SECONDS = 10


def python_module(name: str, *arguments: str) -> list[str]:
    """-P keeps the current folder, where a user may have a `core/`, off the import path."""
    return [sys.executable, "-P", "-m", name, *arguments]


class Child:
    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str] | None = None, **popen: Any
    ) -> None:
        self.name, self._command, self._popen = name, command, popen
        self._env = {**os.environ, **(env or {})}
        self._crashes = 0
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
        """Call it often. A child that keeps dying is restarted less and less eagerly."""
        now = time.monotonic()
        if self._restart_at is not None:
            if now >= self._restart_at:
                self._start()
        elif self.process.poll() is not None:
            self._dismiss_guard()
            self._crashes = self._crashes + 1 if now - self._started_at < _STEADY_SECONDS else 0
            self._restart_at = now + min(0.1 * 2 ** min(self._crashes, 6), 5)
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
