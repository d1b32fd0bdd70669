"""Logs a failure of the database or the broker once, however often it is retried."""

import logging
import threading
import time

log = logging.getLogger(__name__)

# A cause that comes back sooner than this after a success belongs to the same outage.
QUIET_SECONDS = 10


class Outage:
    """What one process has logged about one thing that it depends on."""

    def __init__(self, failure: str, recovery: str) -> None:
        self._failure, self._recovery = failure, recovery
        self._causes: set[str] = set()
        self._failed_at = 0.0
        self._lock = threading.Lock()

    def failed(self, cause: str) -> None:
        with self._lock:
            is_new = cause not in self._causes
            self._causes.add(cause)
            self._failed_at = time.monotonic()
        if is_new:
            log.error("%s: %s", self._failure, cause)

    def succeeded(self) -> None:
        if self._causes and time.monotonic() - self._failed_at > QUIET_SECONDS:
            with self._lock:
                causes, self._causes = self._causes, set()
            if causes:
                log.warning(self._recovery)
