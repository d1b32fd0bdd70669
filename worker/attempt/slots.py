"""How the processes of one worker share its cores. Made before they are forked."""

import fcntl
import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from service.settings import usable_cores


class Slots:
    """There is one process more than there are slots; whichever is left over is the express lane.

    A slot is a lock on one byte of a file, because the kernel frees it when its holder is killed.
    """

    def __init__(self, count: int) -> None:
        self.count, self.processes = count, count + 1
        self._cores = min(count, usable_cores())
        self._locks = tempfile.TemporaryFile()  # noqa: SIM115  lives as long as the process
        self._busy = mmap.mmap(-1, self.processes)
        self._stopping = mmap.mmap(-1, 1)
        self._index = 0

    def join(self, index: int) -> None:
        """Called in each new process, which may be replacing one that died while busy."""
        self._index = index % self.processes
        self._busy[self._index] = 0

    @contextmanager
    def take(self) -> Iterator[bool]:
        """Yields whether a slot was free. Without one, a process may run quick jobs only."""
        slot = next((slot for slot in range(self.count) if self._try_lock(slot)), None)
        try:
            yield slot is not None
        finally:
            if slot is not None:
                fcntl.lockf(self._locks, fcntl.LOCK_UN, 1, slot)

    def _try_lock(self, slot: int) -> bool:
        try:
            fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, slot)
        except OSError:
            return False
        return True

    @contextmanager
    def busy(self) -> Iterator[None]:
        self._busy[self._index] = 1
        try:
            yield
        finally:
            self._busy[self._index] = 0

    def share_of_cores(self) -> int:
        return max(1, self._cores // max(1, sum(self._busy[:])))

    @property
    def stopping(self) -> bool:
        return bool(self._stopping[0])

    def stop(self) -> None:
        self._stopping[0] = 1
