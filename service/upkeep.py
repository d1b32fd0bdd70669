"""The chores that run beside every worker. Any number of processes may do them at once."""

import logging
import threading
from collections.abc import Callable

from service.broker import Broker
from service.runtime.identity import is_known_dead
from service.scheduling.runs import Scheduler
from service.settings import Settings
from service.store import retention, transitions, workers
from service.store.database import UNAVAILABLE, Database, reason
from service.store.jobs import Priority
from service.webhooks.sender import Sender

log = logging.getLogger(__name__)


def start_upkeep(database: Database, settings: Settings, stop: threading.Event) -> None:
    broker = Broker(settings.broker())
    chores: dict[str, tuple[float, Callable[[], object]]] = {
        "sweeper": (0.5, lambda: sweep(database, settings, broker)),
        "scheduler": (0.25, Scheduler(database, settings, broker).step),
        "webhook sender": (0.2, Sender(database, settings).send_due),
        "retention": (retention.pause(settings), lambda: retention.purge(database, settings)),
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
        except UNAVAILABLE as error:
            log.warning("the database is unavailable: %s", reason(error))
            pause = 2
        except Exception:
            log.exception("the %s failed", threading.current_thread().name)
            pause = max(seconds, 5)
        if stop.wait(pause):
            return


def sweep(database: Database, settings: Settings, broker: Broker) -> None:
    """Requeues the jobs of lost workers, and replaces lost wake-ups."""
    requeue_lost(database, settings.max_attempts)
    with database.read() as db:
        gone = [row.id for row in workers.listing(db) if not row.alive or is_known_dead(row.id)]
    for worker in gone:
        with database.write() as db:
            workers.retire(db, worker)
    with database.read() as db:
        waiting = transitions.owners_in_turn(db, Priority.BULK)
        wanted = max(1, workers.idle_slots(db)) if waiting else 0
    if wanted and broker.backlog() == 0:
        broker.wake(wanted)


def requeue_lost(database: Database, max_attempts: int) -> None:
    with database.read() as db:
        lost = [job for job in transitions.running(db) if job.expired or is_known_dead(job.worker)]
    for job in lost:
        with database.write(job.owner) as db:
            if transitions.retry(db, job, max_attempts):
                log.warning("a job lost its worker", extra={"job_id": job.id})
