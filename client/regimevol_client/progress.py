"""A progress bar on stderr, for a terminal or a notebook."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from regimevol_client.errors import Json

Show = Callable[[Json], None]
Progress = bool | Show | None
_BAR_WIDTH = 20


@contextmanager
def showing(progress: Progress) -> Iterator[Show | None]:
    """What to call with a job that has not ended. By default a log gets no bar."""
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if progress is not True:
        yield progress or None
        return
    width = 0

    def show(job: Json) -> None:
        nonlocal width
        fraction, stage = job["progress"]["fraction"], job["progress"]["stage"]
        stage = "waiting for a worker" if job["status"] == "queued" else stage
        bar = "#" * round(_BAR_WIDTH * fraction)
        line = f"{job['kind']} [{bar:{_BAR_WIDTH}}] {fraction:4.0%} {stage}"
        line = line[: shutil.get_terminal_size().columns - 1]
        width = max(width, len(line))
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
