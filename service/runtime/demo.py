"""`regimevol serve --demo`: two first fits, through the API, as any client would make them."""

import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files

from service.runtime.children import Child, python_module

_DATA = files("service") / "data"
_SERIES = str(_DATA / "sp500.csv")
# Its prior keeps p[k,k] clear of the bound that min_duration sets. With alpha1 and beta1 shared,
# the posterior has one mode.
_LASTING_REGIMES = str(_DATA / "lasting_regimes.json")
_STEPS = {
    "1. Its risk, by the recommended model.": ("risk", _SERIES, "--horizon", "10", "--seed", "1"),
    "2. Its turbulent periods, by a path-dependent model whose regimes last.": (
        *("fit", _SERIES, "--request", _LASTING_REGIMES, "--horizon", "0"),
    ),
}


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
        "The S&P 500's daily returns in percent, 1999 to 2018 "
        "(data: Yahoo Finance; S&P Dow Jones Indices).",
        flush=True,
    )
    for title, arguments in _STEPS.items():
        if stop.is_set():
            return
        print(f"\n{title}", flush=True)
        command = Child("demonstration", python_module("service.cli", *arguments, "--url", url))
        while command.process.poll() is None and not stop.wait(0.1):
            pass
        command.terminate()
        command.join(2)
    if not stop.is_set():
        print(f"\nThe API is documented at {url}/docs\nCtrl-C stops the service.", flush=True)


def _is_ready(url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(f"{url}/ready", timeout=2).close()
    except OSError:
        return False
    return True
