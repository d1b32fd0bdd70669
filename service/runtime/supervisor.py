"""`regimevol serve` and `regimevol worker`: start the children, keep them up, do the
maintenance."""

import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from filelock import FileLock, Timeout
from pydantic import SecretStr

from service import logs
from service.runtime import startup
from service.runtime.children import Child, python_module
from service.runtime.embedded_broker import embedded_broker
from service.settings import Settings

GRACE_SECONDS = 5
# A job's threads are granted by the worker; BLAS must not add its own.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
# Without this, macOS ends a forked process when it first uses one of the system's frameworks.
ALLOW_FORK = {"OBJC_DISABLE_INITIALIZE_FORK_SAFETY": "YES"}


def supervise(
    settings: Settings,
    listener: socket.socket | None = None,
    on_start: Callable[[ExitStack], None] = lambda _: None,
) -> None:
    """Runs workers, and the API too if there is a `listener`, until a signal says to stop."""
    logs.configure(settings.log_level)
    os.environ.update(ONE_THREAD)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: stop.set())
    with ExitStack() as stack:
        children = []
        if not settings.broker_url:
            stack.enter_context(_sole_use(settings))
            broker, url = stack.enter_context(embedded_broker(settings.data_dir))
            children.append(broker)
            os.environ["REGIMEVOL_BROKER_URL"] = url
            settings = settings.model_copy(update={"broker_url": SecretStr(url)})
        ours: list[Child] = []
        stack.callback(_stop_all, ours)
        # The worker is the slowest to start, so it loads its kernels while we migrate.
        worker = python_module("worker.main")
        ours.append(Child("worker", worker, ALLOW_FORK, stdout=subprocess.DEVNULL))
        database = startup.open_database(settings)
        stack.callback(database.close)
        if listener:
            startup.require_key_beyond_loopback(listener, database)
            descriptor = listener.fileno()
            command = python_module("service.runtime.api", str(descriptor))
            ours.append(Child("API", command, pass_fds=[descriptor]))
        on_start(stack)

        from service.runtime.maintenance import start_maintenance

        start_maintenance(database, settings, stop)
        while not stop.wait(0.1):
            for child in (*children, *ours):
                child.keep_alive()


def _stop_all(children: list[Child]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        child.join(GRACE_SECONDS)


@contextmanager
def _sole_use(settings: Settings) -> Iterator[None]:
    startup.prepare_data_dir(settings)
    lock = FileLock(settings.data_dir / "serve.lock")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise startup.StartupError(
            f"another `regimevol serve` is using {settings.data_dir}; choose another --data-dir"
        ) from None
    try:
        yield
    finally:
        lock.release()
