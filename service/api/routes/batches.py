"""Many jobs in one request, all accepted or none."""

import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, create_model
from sqlalchemy import Connection

from service.api.routes.deps import App, IdempotencyKey, Owner, Parts, WaitSeconds, problems
from service.api.routes.job_view import tagged_by_kind
from service.api.routes.json_body import JsonRoute
from service.jobs.base import Kind
from service.jobs.kinds import KINDS, examples
from service.jobs.submission import submit_batch
from service.schemas.base import Result, Schema
from service.schemas.problems import Problem
from service.store import batches, jobs, transitions
from service.store.database import UNAVAILABLE
from service.store.idempotency import Idempotency
from service.store.schema import AnyRow, as_time

router = APIRouter(prefix="/v1/batches", tags=["Batches"], route_class=JsonRoute)


def _item_model(kind: Kind) -> Any:
    fields: dict[str, Any] = {"kind": Literal[kind.name], "request": kind.request}
    return create_model(f"{kind.title}BatchItem", __base__=Schema, **fields)


BatchItem: Any = tagged_by_kind([_item_model(kind) for kind in KINDS.values()], Schema)


_EXAMPLE = {
    "requests": [
        {"kind": "simulation", "request": {**examples.BAUWENS, "length": 5, "seed": seed}}
        for seed in (1, 2)
    ]
}


class BatchRequest(Schema):
    requests: list[BatchItem] = Field(min_length=1, fail_fast=True)


class Counts(Result):
    queued: int = 0
    running: int = 0
    succeeded: int = 0
    failed: int = 0
    cancelled: int = 0


class Batch(Result):
    id: str
    created_at: datetime | None
    finished: bool = Field(description="Whether every job has ended.")
    counts: Counts
    jobs: list[str] = Field(description="Their ids, in the order of the requests.")


def _own(db: Connection, owner: str, batch_id: str) -> AnyRow:
    if row := batches.find(db, owner, batch_id):
        return row
    raise Problem(404, f"There is no batch '{batch_id[:64]}'.")


def _view(db: Connection, owner: str, batch_id: str) -> tuple[Batch, list[str]]:
    """The batch, and the ids of its unfinished jobs."""
    row, members = _own(db, owner, batch_id), batches.members(db, batch_id)
    unfinished = [job.id for job in members if job.state not in jobs.ENDED]
    batch = Batch(
        id=row.id,
        created_at=as_time(row.created_at),
        finished=not unfinished,
        counts=Counts(**Counter(jobs.status(job) for job in members)),
        jobs=[job.id for job in members],
    )
    return batch, unfinished


def _read(app: Parts, owner: str, batch_id: str) -> tuple[Batch, list[str]]:
    with app.database.read() as db:
        return _view(db, owner, batch_id)


async def _read_when_finished(app: Parts, owner: str, batch_id: str, seconds: float) -> Batch:
    until = time.monotonic() + seconds
    while True:
        batch, unfinished = await run_in_threadpool(_read, app, owner, batch_id)
        left = until - time.monotonic()
        if batch.finished or left <= 0 or app.watcher.closing:
            return batch
        with app.watcher.watch(unfinished[-1]) as watch:
            await watch.wait(left)


@router.post(
    "",
    status_code=202,
    responses={200: {"model": Batch, "description": "Every job has ended."}, **problems(404, 429)},
)
async def create_batch(
    body: Annotated[BatchRequest, Body(openapi_examples={"Two simulations": {"value": _EXAMPLE}})],
    response: Response,
    app: App,
    owner: Owner,
    wait: WaitSeconds,
    idempotency_key: IdempotencyKey = None,
) -> Batch:
    """Its jobs run after the key's single requests."""

    def accept() -> Batch:
        requests = [(KINDS[item.kind], item.request) for item in body.requests]
        once = Idempotency.of(idempotency_key, "batches", body)
        with submit_batch(app.database, app.settings, owner, requests, once) as (db, batch_id):
            return _view(db, owner, batch_id)[0]

    batch = await run_in_threadpool(accept)
    app.waker.wake(len(batch.jobs))
    if wait:
        with suppress(*UNAVAILABLE):  # the jobs are stored, so this must not become a 503
            batch = await _read_when_finished(app, owner, batch.id, wait)
    response.status_code = 200 if batch.finished else 202
    response.headers["Location"] = f"/v1/batches/{batch.id}"
    return batch


@router.get("/{id}", responses=problems(404))
async def get_batch(id: str, app: App, owner: Owner, wait: WaitSeconds) -> Batch:
    return await _read_when_finished(app, owner, id, wait)


@router.post("/{id}/cancel", responses=problems(404))
def cancel_batch(id: str, app: App, owner: Owner) -> Batch:
    """Cancels every job of the batch that has not ended."""
    with app.database.write(owner) as db:
        for job_id in _view(db, owner, id)[1]:
            transitions.cancel(db, job_id)
        return _view(db, owner, id)[0]
