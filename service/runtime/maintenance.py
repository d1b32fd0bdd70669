"""The chores that run beside every worker. Any number of processes may do them at once."""

import logging
import threading
from collections.abc import Callable

from service.broker import Broker
from service.runtime.sweeper import Sweeper
from service.scheduling.runs import Scheduler
from service.settings import Settings
from service.store import disk, retention
from service.store.database import UNAVAILABLE, Database
from service.webhooks.sender import Sender

log = logging.getLogger(__name__)


def start_maintenance(database: Database, settings: Settings, stop: threading.Event) -> None:
    broker = Broker(settings.broker())
    chores: dict[str, tuple[float, Callable[[], object]]] = {
        "sweeper": (0.5, Sweeper(database, settings, broker).step),
        "scheduler": (0.25, Scheduler(database, settings, broker).step),
        "webhook sender": (0.2, Sender(database, settings).send_due),
        "retention": (retention.pause(settings), lambda: retention.purge(database, settings)),
        "disk maintenance": (1, lambda: disk.reclaim(database)),
    }
    for name, (seconds, chore) in chores.items():
        threading.Thread(
            target=_repeat, args=(chore, seconds, stop), name=name, daemon=True
        ).start()


def _repeat(chore: Callable[[], object], seconds: float, stop: threading.Event) -> None:
    while True:
        pause = seconds
        try:
            chore()
        except UNAVAILABLE:  # Database has logged it
            pause = 2
        except Exception:
            log.exception("the %s failed", threading.current_thread().name)
            pause = max(seconds, 5)
        if stop.wait(pause):
            return
