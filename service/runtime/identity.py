"""Names for processes, by which a neighbour can tell at once that one has died."""

import os
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


@cache
def _machine() -> str:
    """Equal only for processes that see the same process ids."""
    name = socket.gethostname()
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()[:8]
        name += f"/{boot}/{os.stat('/proc/self/ns/pid').st_ino}"
    return name


def this_process() -> str:
    return f"{_machine()}/{os.getpid()}"


def is_here(name: str) -> bool:
    return name.rpartition("/")[0] == _machine()


def is_known_dead(name: str) -> bool:
    """False also for a process elsewhere, or a reused id: there the lease decides."""
    if not is_here(name):
        return False
    try:
        return psutil.Process(int(name.rpartition("/")[2])).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False
