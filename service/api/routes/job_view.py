"""A job as clients see it."""

import functools
import operator
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

import orjson
from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, create_model

from service.api.routes.deps import Parts
from service.jobs.base import Kind
from service.jobs.kinds import KINDS
from service.schemas.base import Result
from service.schemas.problems import ProblemDetails
from service.store import jobs
from service.store.database import Database
from service.store.schema import as_time
from service.store.stored import no_such_job

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Progress(Result):
    fraction: float
    stage: str


class JobSummary(Result):
    id: str
    kind: str
    status: Status
    progress: Progress
    attempts: int
    seed: int
    labels: dict[str, str]
    converged: bool | None = Field(description="The result's own flag, where it has one.")
    parent: str | None = Field(description="The comparison or portfolio fit that made this job.")
    batch: str | None
    schedule: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: ProblemDetails | None


class JobPage(Result):
    items: list[JobSummary]
    next_cursor: str | None


def _job_model(kind: Kind) -> Any:
    fields: dict[str, Any] = {"kind": Literal[kind.name], "result": kind.result | None}
    return create_model(f"{kind.title}Job", __base__=JobSummary, **fields)


JOB_MODELS = {name: _job_model(kind) for name, kind in KINDS.items()}


def tagged_by_kind(models: Sequence[Any], otherwise: Any) -> Any:
    if len(models) < 2:
        return models[0] if models else otherwise
    return Annotated[functools.reduce(operator.or_, models), Field(discriminator="kind")]


AnyJob = tagged_by_kind(list(JOB_MODELS.values()), JobSummary)


def summary(row: jobs.JobRow) -> dict[str, Any]:
    return {
        "id": row.id,
        "kind": row.kind,
        "status": jobs.status(row),
        "progress": {"fraction": float(row.fraction), "stage": row.stage},
        "attempts": row.attempts,
        "seed": row.seed,
        "labels": row.labels,
        "converged": row.converged,
        "parent": row.parent_id,
        "batch": row.batch_id,
        "schedule": row.schedule_id,
        "created_at": as_time(row.created_at),
        "started_at": as_time(row.started_at),
        "finished_at": as_time(row.finished_at),
        "error": row.error,
    }


def next_cursor(rows: Sequence[Any], limit: int) -> str | None:
    """`rows` holds one more than `limit` if there is another page."""
    return str(rows[limit - 1].seq) if len(rows) > limit else None


def page(rows: Sequence[jobs.JobRow], limit: int) -> Response:
    items = [summary(row) for row in rows[:limit]]
    return respond({"items": items, "next_cursor": next_cursor(rows, limit)})


def read(database: Database, owner: str, job_id: str) -> dict[str, Any]:
    """With its result, which passes through as the bytes that the worker stored."""
    with database.read() as db:
        row = jobs.find(db, owner, job_id)
        succeeded = row is not None and row.state == jobs.State.SUCCEEDED
        result = jobs.part(db, job_id, "result") if succeeded else b"null"
    if row is None or result is None:
        raise no_such_job(job_id)
    return {**summary(row), "result": orjson.Fragment(result)}


async def read_when_ended(app: Parts, owner: str, job_id: str, seconds: float) -> dict[str, Any]:
    until = time.monotonic() + seconds
    with app.watcher.watch(job_id) as watch:
        while True:
            job = await run_in_threadpool(read, app.database, owner, job_id)
            left = until - time.monotonic()
            if job["status"] in jobs.ENDED or left <= 0 or app.watcher.closing:
                return job
            await watch.wait(left)


def encode(content: Any) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_UTC_Z)


def respond(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encode(content), status, headers, media_type="application/json")
