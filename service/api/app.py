"""Assembles the HTTP application."""

import asyncio
import functools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service.api import openapi
from service.api.middleware import RequestMiddleware
from service.api.routes import routers
from service.api.routes.deps import Parts
from service.api.support import errors
from service.api.support.grouping import Grouped
from service.api.support.readiness import Readiness
from service.api.support.watcher import Watcher
from service.broker import Broker, Waker
from service.jobs.submission import submit
from service.settings import Settings
from service.store.database import Database

DESCRIPTION = """
Estimates Markov-switching volatility models, and forecasts risk with them.

A POST makes a job and answers 202. Send `Prefer: wait=60` to get the result in the same answer,
or read `/v1/jobs/{id}` later.
"""


def create_app(settings: Settings) -> FastAPI:
    database = Database(settings.database())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        broker, watcher = Broker(settings.broker()), Watcher(database, settings.broker())
        waker = Waker(broker)
        intake = Grouped(functools.partial(submit, database, settings, waker.wake))
        readiness = Readiness(database, broker, settings)
        app.state.parts = Parts(settings, database, broker, waker, watcher, readiness, intake)
        watching = asyncio.create_task(watcher.run())
        yield
        watching.cancel()
        database.close()

    app = FastAPIOffline(
        title="regimevol",
        version=version("regimevol"),
        description=DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    for router in routers():
        app.include_router(router)
    docs = "/docs" if settings.root_path else "docs"  # the middleware adds the prefix
    app.get("/", include_in_schema=False, name="home")(lambda: RedirectResponse(docs))
    errors.install(app)
    app.add_middleware(RequestMiddleware, database=database, settings=settings)

    generate = app.openapi

    def document() -> dict[str, Any]:
        return openapi.complete(generate())

    app.openapi = document  # type: ignore[method-assign]
    return app
