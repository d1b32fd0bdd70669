"""A throwaway service, for a command that was given no URL."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from service.runtime.children import Child, python_module
from service.runtime.startup import StartupError


@contextmanager
def private_service() -> Iterator[str]:
    """Yields its URL. Requests are taken at once, and jobs run as soon as a worker is warm."""
    with tempfile.TemporaryDirectory(prefix="regimevol-") as folder:
        quiet_and_embedded = {
            "REGIMEVOL_LOG_LEVEL": os.environ.get("REGIMEVOL_LOG_LEVEL", "error"),
            "REGIMEVOL_DATABASE_URL": "",
            "REGIMEVOL_BROKER_URL": "",
        }
        command = python_module("service.cli", "serve", "--port", "0", "--data-dir", folder)
        # In its own group it outlives Ctrl-C, so that the caller can still cancel its job.
        child = Child(
            "service", command, quiet_and_embedded, stdout=subprocess.PIPE, process_group=0
        )
        try:
            assert child.process.stdout
            with child.process.stdout as output:
                words = output.readline().decode().split()
            if not (urls := [word for word in words if word.startswith("http://")]):
                raise StartupError("the service did not start")
            yield urls[0]
        finally:
            child.terminate()
            child.join(15)
