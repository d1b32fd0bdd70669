"""The Celery worker: a parent that loads the kernels once, and the processes forked from it."""

import gc
import importlib
import logging
import os
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cached_property
from typing import Any

import billiard
import numpy as np
from billiard.process import current_process
from billiard.util import get_logger
from celery import Celery, signals
from celery.exceptions import SecurityWarning
from celery.loaders.app import AppLoader
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from sqlalchemy import Connection
from sqlalchemy.exc import ProgrammingError

from service import logs
from service.broker import QUEUE, WAKE_TASK, Broker, celery_url
from service.runtime.identity import this_process
from service.settings import Settings
from service.store import tables, workers
from service.store.database import PROBE_SECONDS, UNAVAILABLE, Database
from worker import warmup
from worker.attempt.slots import Slots
from worker.runner import Runner

log = logging.getLogger("worker.main")

PRESENCE_SECONDS = 2
# Jobs can use every core, and on the same machine the API must still answer first.
NICENESS = 5
# How long the broker may be silent. A waiting worker hears from it every second.
BROKER_SECONDS = 5
RECONNECT_SECONDS = 1


class _Loader(AppLoader):
    """Celery's own puts the current folder on the import path."""

    def import_from_cwd(self, module: str, imp: Any = None, package: Any = None) -> Any:
        return importlib.import_module(module, package)


class _Consumer(Consumer):
    """Celery's own logs every attempt to reconnect, and waits up to 30 s between two."""

    def ensure_connected(self, conn: Any) -> Any:
        broker = Broker(Settings().broker())
        while broker.fault():  # a replica would let us connect, and then refuse every command
            maybe_shutdown()
            time.sleep(RECONNECT_SECONDS)
        conn.ensure_connection(
            lambda error, _: broker.failed(error),
            interval_start=RECONNECT_SECONDS,
            interval_step=0,
            callback=maybe_shutdown,
        )
        self.first_connection_attempt = False
        return conn


def create_celery(settings: Settings) -> Celery:
    app = Celery("regimevol", broker=celery_url(settings.broker()), loader=_Loader, fixups=[])
    app.conf.update(
        task_default_queue=QUEUE,
        accept_content=["json"],
        task_ignore_result=True,
        # A message is only a wake-up, so losing one is harmless and it is acknowledged early.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_proc_alive_timeout=60,
        worker_lost_wait=1,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # or a primary that becomes a replica ends the worker
        # It concerns late acknowledgements only, but left unset it warns at each reconnection.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        broker_transport_options={
            "socket_connect_timeout": BROKER_SECONDS,
            "socket_timeout": BROKER_SECONDS,
            "health_check_interval": BROKER_SECONDS,
            "socket_keepalive": True,
            # Kombu's acknowledgements are writes. One that fails uses up a prefetch slot for good,
            # and their keys are shared with any other Celery application on the server.
            "ack_emulation": False,
        },
    )
    return app


class Node:
    """Ties Celery's signals and its one task to a Runner in each process."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._slots = settings, Slots(settings.workers)

    @cached_property
    def _database(self) -> Database:
        return Database(self._settings.database(), timeout=PROBE_SECONDS, connections=1)

    def on_process_start(self, **_: Any) -> None:
        os.nice(NICENESS)
        self._slots.join(current_process().index)
        self._runner = Runner(self._settings, self._slots)

    def on_ready(self, sender: Any, **_: Any) -> None:
        self._report()
        sender.timer.call_repeatedly(PRESENCE_SECONDS, self._report)
        log.info("worker ready", extra={"slots": self._slots.count})

    def on_shutdown(self, **_: Any) -> None:
        self._slots.stop()

    def on_stopped(self, **_: Any) -> None:
        self._write(lambda db: workers.retire(db, this_process()))

    def wake(self, hops: int = 0) -> None:
        """SIGTERM to this very process must hand its job back too, and not just end it."""
        usual = signal.signal(signal.SIGTERM, lambda *_: setattr(self._runner, "terminated", True))
        try:
            self._runner.drain(hops)
        finally:
            signal.signal(signal.SIGTERM, usual)
        if self._runner.terminated:
            os._exit(0)

    def _report(self) -> None:
        self._write(lambda db: workers.report(db, this_process(), self._slots.count))

    def _write(self, change: Callable[[Connection], None]) -> None:
        # No connection is kept: this process forks, and an open one must not cross a fork.
        database = self._database
        # A ProgrammingError is a table that the migration has yet to make.
        with suppress(*UNAVAILABLE, ProgrammingError), closing(database), database.write() as db:
            change(db)


def warm_up() -> None:
    """Whatever is loaded here is shared by every process, and by those that replace them."""
    warmup.warm_up()
    tables.from_parquet(tables.to_parquet(tables.to_arrow({"x": np.zeros(1)})))
    gc.freeze()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback for Ctrl-C while warming up
    settings = Settings()
    logs.configure(settings.log_level)
    # Celery's warning is about pickled messages, and we accept JSON alone.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    # The processes share the kernels and the slots by being forked. On macOS the default is spawn.
    billiard.set_start_method("fork", force=True)
    node = Node(settings)
    warm_up()
    app = create_celery(settings)

    @app.task(name=WAKE_TASK)
    def wake(hops: int = 0) -> None:
        node.wake(hops)

    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_process_init.connect(node.on_process_start)
    signals.worker_ready.connect(node.on_ready)
    signals.worker_shutting_down.connect(node.on_shutdown)
    signals.worker_shutdown.connect(node.on_stopped)
    get_logger().propagate = True  # the pool's own messages go into the JSON log too
    app.Worker(
        concurrency=settings.workers + 1,
        consumer_cls=_Consumer,
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        redirect_stdouts=False,
    ).start()


if __name__ == "__main__":
    main()
