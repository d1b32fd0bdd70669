"""A file beside the embedded database that holds disk space for the day the disk is full.

Deleting a row is a write, so with no byte free nothing could be deleted.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

# Eight times SQLite's usual log, which leaves room to apply that log and then to delete.
MAX_BYTES = 32 * 2**20
SHARE_OF_DISK = 1 / 16  # on a disk too small for that


def size_for(disk_bytes: int) -> int:
    return min(MAX_BYTES, int(disk_bytes * SHARE_OF_DISK))


class SpareFile:
    def __init__(self, database: Path) -> None:
        self._path, self._folder = Path(f"{database}-spare"), database.parent

    def size(self) -> int:
        return size_for(shutil.disk_usage(self._folder).total)

    def release_if_needed(self) -> None:
        with suppress(OSError):
            disk = shutil.disk_usage(self._folder)
            if disk.free < size_for(disk.total) / 4:
                self._path.unlink()

    def restore(self) -> None:
        """Makes the file if it is missing, and if as much space again is then left."""
        with suppress(OSError):
            disk = shutil.disk_usage(self._folder)
            size = size_for(disk.total)
            if disk.free < 2 * size or (self._path.exists() and self._path.stat().st_size >= size):
                return
            with open(self._path, "wb") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                else:
                    file.write(bytes(size))
