"""The routes, by resource."""

from fastapi import APIRouter


def routers() -> list[APIRouter]:
    from service.routes import batches, datasets, health, jobs, submit

    return [
        submit.router,
        jobs.router,
        batches.router,
        datasets.router,
        health.router,
    ]
