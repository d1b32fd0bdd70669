"""The routes, by resource."""

from fastapi import APIRouter


def routers() -> list[APIRouter]:
    from service.api.routes import (
        batches,
        datasets,
        health,
        jobs,
        reports,
        schedules,
        stationarity,
        submit,
    )

    return [
        submit.router,
        jobs.router,
        reports.router,
        batches.router,
        datasets.router,
        stationarity.router,
        schedules.router,
        health.router,
    ]
