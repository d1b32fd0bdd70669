"""The API process."""

import gc
import importlib
import resource
import socket
import sys
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from service import logs
from service.api.app import create_app
from service.settings import Settings


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        options = uvicorn.Config(
            app, log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=3
        )
        super().__init__(options)
        self._app = app

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.parts.watcher.close()
        await super().shutdown(sockets)


def _allow_many_connections() -> None:
    """Each waiting client holds a descriptor, and the usual soft limit is 256 or 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def run_api(settings: Settings, listener: socket.socket) -> None:
    logs.configure(settings.log_level)
    _allow_many_connections()
    server = _Server(create_app(settings))
    # What checks a fit is imported on first use. A worker takes longer to start than this does.
    importlib.import_module("core.estimation.fit")
    gc.freeze()  # a full collection of all that is imported would stall requests for 100 ms
    with suppress(KeyboardInterrupt):
        server.run([listener])


if __name__ == "__main__":
    run_api(Settings(), socket.socket(fileno=int(sys.argv[1])))
