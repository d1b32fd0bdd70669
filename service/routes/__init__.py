"""The routes, by resource."""

from fastapi import APIRouter


def routers() -> list[APIRouter]:
    from service.routes import health, jobs, submit

    return [
        submit.router,
        jobs.router,
        health.router,
    ]
