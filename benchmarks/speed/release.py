"""Release 0.1.0 as a peer: its source from the git history, run with today's dependencies."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.speed.measure import Meter

COMMIT = "b798d5f"
_ROOT = Path(__file__).parents[2]


@contextmanager
def first_release(workers: int = 1) -> Iterator[Meter]:
    """Its service. It needs a clone with the history."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "source"
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
        with Meter(folder, workers, {"PYTHONPATH": source}, cwd=source) as service:
            yield service
