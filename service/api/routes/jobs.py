"""Reading, listing, cancelling and deleting jobs."""

from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from service.api.routes import job_view
from service.api.routes.deps import App, Cursor, Limit, Owner, Parts, WaitSeconds, problems
from service.api.routes.job_view import AnyJob, JobPage, Status
from service.api.routes.tables import TABLE_RESPONSES, TableQuery, table_response
from service.jobs.kinds import KINDS
from service.schemas.base import Result
from service.schemas.problems import Problem, invalid_parameter
from service.store import jobs, outbox, transitions
from service.store.database import UNAVAILABLE
from service.store.stored import StoredJob, no_such_job

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])

KEEP_ALIVE_SECONDS = 15
TABLES = {
    "draws": "A fit's posterior draws",
    "series": "The day-by-day table of a fit, a filter, a backtest or a portfolio job",
    "paths": "A simulation's paths, or a portfolio forecast's joint scenarios",
}


@router.get("", response_model=JobPage)
def list_jobs(
    app: App,
    owner: Owner,
    status: Status | None = None,
    kind: Annotated[str | None, Query(json_schema_extra={"enum": list(KINDS)})] = None,
    label: Annotated[
        list[str] | None, Query(max_length=32, description="`name:value`; all must match.")
    ] = None,
    batch: str | None = None,
    parent: str | None = None,
    limit: Limit = 50,
    cursor: Cursor = None,
) -> Response:
    """Newest first, without results."""
    if kind is not None and kind not in KINDS:
        raise invalid_parameter("kind", f"the kinds are {', '.join(KINDS)}")
    if any(":" not in pair for pair in label or ()):
        raise invalid_parameter("label", "write it as name:value")
    with app.database.read() as db:
        rows = jobs.page(
            db,
            owner,
            limit=limit + 1,
            before=int(cursor) if cursor else None,
            labels=[pair.partition(":")[::2] for pair in label or ()],
            status=status,
            kind=kind,
            batch_id=batch,
            parent_id=parent,
        )
    return job_view.page(rows, limit)


@router.get("/{id}", response_model=AnyJob, responses=problems(404))
async def get_job(id: str, app: App, owner: Owner, wait: WaitSeconds) -> Response:
    return job_view.respond(await job_view.read_when_ended(app, owner, id, wait))


def _own(db: Connection, owner: str, job_id: str) -> jobs.JobRow:
    if row := jobs.find(db, owner, job_id):
        return row
    raise no_such_job(job_id)


@router.post("/{id}/cancel", response_model=AnyJob, responses=problems(404))
def cancel_job(id: str, app: App, owner: Owner) -> Response:
    """A job that has already ended is left as it is."""
    with app.database.write(owner) as db:
        transitions.cancel(db, _own(db, owner, id).id)
    return job_view.respond(job_view.read(app.database, owner, id))


@router.delete("/{id}", status_code=204, responses=problems(404, 409))
def delete_job(id: str, app: App, owner: Owner) -> None:
    """Cancels the job if it has not ended, and removes it with its result and tables.

    A portfolio fit takes its assets' fits with it.
    """
    with app.database.write(owner) as db:
        _own(db, owner, id)
        if jobs.is_needed(db, "job", id):
            raise Problem(409, "An unfinished job needs this one. Wait for it, or cancel it.")
        transitions.cancel(db, id)
        jobs.remove_with_assets(db, [id])


@router.get("/{id}/request", response_model=dict[str, Any], responses=problems(404))
def get_job_request(id: str, app: App, owner: Owner) -> Response:
    """The request as it was resolved: with its seed and defaults, without its webhook's secret."""
    request = StoredJob.find(app.database, owner, id).request()
    with app.database.read() as db:
        if delivery := outbox.of_job(db, id):
            request["webhook"] = {"url": delivery.url}
    return job_view.respond(request)


class Delivery(Result):
    url: str
    status: Literal["held", "pending", "delivered", "failed"]
    attempts: int
    last_error: str | None


@router.get("/{id}/webhook", responses=problems(404))
def get_job_webhook(id: str, app: App, owner: Owner) -> Delivery:
    """How the delivery of the job's webhook stands. It is `held` until the job ends."""
    with app.database.read() as db:
        row = outbox.of_job(db, _own(db, owner, id).id)
    if row is None:
        raise Problem(404, "This job has no webhook.")
    return Delivery(url=row.url, status=row.state, attempts=row.attempts, last_error=row.last_error)


_EVENT = {
    "type": "object",
    "properties": {
        "event": {"type": "string", "enum": ["progress", *jobs.ENDED]},
        "data": {"type": "string", "contentMediaType": "application/json"},
    },
}
_EVENT_STREAM = {"text/event-stream": {"schema": _EVENT}}


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": _EVENT_STREAM}, **problems(404)},
)
async def get_job_events(id: str, request: Request, app: App, owner: Owner) -> Response:
    """Server-sent events, each holding the job: `progress` until one named by its last status."""
    await run_in_threadpool(StoredJob.find, app.database, owner, id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    events = () if request.scope.get("head") else _events(app, owner, id)
    return StreamingResponse(events, 200, headers, "text/event-stream")


async def _events(app: Parts, owner: str, job_id: str) -> AsyncIterator[bytes]:
    sent = None
    with app.watcher.watch(job_id, progress=True) as watch:
        while not app.watcher.closing:
            try:
                job = await run_in_threadpool(job_view.read, app.database, owner, job_id)
            except (Problem, *UNAVAILABLE):
                return  # a client that reconnects is told why
            ended, data = job["status"] in jobs.ENDED, job_view.encode(job)
            event = job["status"] if ended else "progress"
            yield (
                b": alive\n\n"
                if data == sent
                else b"event: %b\ndata: %b\n\n" % (event.encode(), data)
            )
            if ended:
                return
            sent = data
            await watch.wait(KEEP_ALIVE_SECONDS)


def _add_table_route(name: str, summary: str) -> None:
    @router.get(
        f"/{{id}}/{name}", name=f"get_job_{name}", summary=summary, responses=TABLE_RESPONSES
    )
    def get_table(id: str, app: App, owner: Owner, query: TableQuery) -> Response:
        table = StoredJob.find(app.database, owner, id).arrow_table(name)
        return table_response(table, query, name)


for _name, _summary in TABLES.items():
    _add_table_route(_name, _summary)
