"""One POST route for each kind of job."""

import logging
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from service.api.routes import job_view
from service.api.routes.deps import App, IdempotencyKey, Owner, Parts, WaitSeconds, problems
from service.api.routes.json_body import JsonRoute
from service.jobs.base import Kind
from service.jobs.kinds import KINDS
from service.jobs.submission import Submission
from service.store import jobs
from service.store.database import UNAVAILABLE

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1", tags=["Submit"], route_class=JsonRoute)


async def accepted(app: Parts, row: jobs.JobRow, wait: float) -> Response:
    """The answer to a request that made a job."""
    log.info("job accepted", extra={"job_id": row.id, "kind": row.kind})
    job = {**job_view.summary(row), "result": None}
    if wait or row.state in jobs.ENDED:
        # The job is stored, so a database that fails now must not make this a 503.
        with suppress(*UNAVAILABLE):
            job = await job_view.read_when_ended(app, row.owner, row.id, wait)
    status = 200 if job["status"] in jobs.ENDED else 202
    return job_view.respond(job, status, {"Location": f"/v1/jobs/{row.id}"})


def _add_route(kind: Kind) -> None:
    async def create(
        body: Any, app: App, owner: Owner, wait: WaitSeconds, idempotency_key: IdempotencyKey = None
    ) -> Response:
        row = await app.submit(owner, Submission(kind, body, idempotency_key))
        return await accepted(app, row, wait)

    examples: Any = {title: {"value": value} for title, value in kind.examples.items()}
    create.__annotations__["body"] = Annotated[kind.request, Body(openapi_examples=examples)]
    job = job_view.JOB_MODELS[kind.name]
    router.post(
        f"/{kind.route}",
        name=f"create_{kind.name}",
        summary=kind.summary,
        status_code=202,
        response_model=job,
        response_description="The job is queued or running.",
        responses={200: {"model": job, "description": "The job has ended."}, **problems(404, 429)},
    )(create)


for _kind in KINDS.values():
    _add_route(_kind)
