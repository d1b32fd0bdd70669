"""What routes share: the application's parts, the caller, and common parameters."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Query, Request

from service.api.support.grouping import Grouped
from service.api.support.readiness import Readiness
from service.api.support.watcher import Watcher
from service.broker import Broker, Waker
from service.jobs.submission import Submission
from service.schemas.problems import ProblemDetails
from service.settings import Settings
from service.store.database import Database
from service.store.jobs import JobRow


@dataclass(frozen=True)
class Parts:
    settings: Settings
    database: Database
    broker: Broker
    waker: Waker
    watcher: Watcher
    readiness: Readiness
    submit: Grouped[str, Submission, JobRow]  # by owner


async def _parts(request: Request) -> Parts:
    return request.app.state.parts


async def _owner(request: Request) -> str:
    return request.scope["owner"]


_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)', re.IGNORECASE)


async def _wait_seconds(
    request: Request,
    prefer: Annotated[
        str | None,
        Header(description="`wait=SECONDS` holds the answer until the job ends or time is up."),
    ] = None,
) -> float:
    # RFC 7240: a preference that is not understood is ignored.
    match = _WAIT.search(",".join(request.headers.getlist("prefer"))) if prefer else None
    return min(float(match[1]), request.app.state.parts.settings.max_wait_seconds) if match else 0


App = Annotated[Parts, Depends(_parts)]
Owner = Annotated[str, Depends(_owner)]
WaitSeconds = Annotated[float, Depends(_wait_seconds)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="Repeating it returns the first answer."),
]
Limit = Annotated[int, Query(ge=1, le=1000, description="Items on a page.")]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,18}$", description="The last page's `next_cursor`.")
]


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the errors it gives beyond those that every route can."""
    return {status: {"model": ProblemDetails} for status in statuses}
