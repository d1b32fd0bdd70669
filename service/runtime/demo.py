"""`regimevol serve --demo`: a first fit, through the API, as any client would make it."""

import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files

from service.runtime.children import Child, python_module


@contextmanager
def demonstration(url: str) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_demonstrate, args=(url, stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)


def _demonstrate(url: str, stop: threading.Event) -> None:
    print("Starting the workers. The first start compiles their kernels.", flush=True)
    while not _is_ready(url):
        if stop.wait(0.2):
            return
    print(
        "Fitting the S&P 500, 1999 to 2018 (data: Yahoo Finance; S&P Dow Jones Indices).",
        flush=True,
    )
    series = str(files("service") / "data" / "sp500.csv")
    fit = Child("demonstration", python_module("service.cli", "fit", series, "--url", url))
    while fit.process.poll() is None and not stop.wait(0.1):
        pass
    fit.terminate()
    fit.join(2)
    if not stop.is_set():
        print(f"\nThe API is documented at {url}/docs\nCtrl-C stops the service.", flush=True)


def _is_ready(url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(f"{url}/ready", timeout=2).close()
    except OSError:
        return False
    return True
