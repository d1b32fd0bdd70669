"""From a valid request to a queued job."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import Context, copy_context
from dataclasses import dataclass, field

from sqlalchemy import Connection

from core.errors import InputError
from service.broker import MAX_BACKLOG
from service.jobs.base import JobRequest, Kind, Scope
from service.schemas.problems import MAX_ERRORS, FieldError, Problem, invalid, pointer
from service.settings import Settings
from service.store import batches, disk, jobs, outbox
from service.store.database import UNAVAILABLE, Database
from service.store.idempotency import Idempotency
from service.store.jobs import JobRow, NewJob, Priority
from service.webhooks import guard


def check_deadline(seconds: float | None, settings: Settings) -> float:
    limit = settings.max_deadline_seconds
    if (seconds or 0) > limit:
        detail = f"the limit is {limit:g} seconds (REGIMEVOL_MAX_DEADLINE_SECONDS)"
        raise InputError(("deadline_seconds",), detail)
    return seconds or limit


def prepare(
    db: Connection, settings: Settings, owner: str, kind: Kind, request: JobRequest
) -> NewJob:
    """Checks and resolves a request. Raises InputError, and writes nothing."""
    deadline = check_deadline(request.deadline_seconds, settings)
    webhook = request.webhook
    if webhook:
        guard.check_url(webhook.url, settings.webhook_allow)
    # 32 bits pass unharmed through clients that hold every number as a double.
    seed = secrets.randbits(32) if request.seed is None else request.seed
    common = {"seed": seed, "deadline_seconds": deadline, "webhook": None}
    scope = Scope(settings, owner, db)
    resolved = kind.resolve(request.model_copy(update=common), scope)
    return NewJob(
        kind=kind.name,
        request=resolved.request.model_dump_json(by_alias=True).encode(),
        seed=seed,
        quick=resolved.quick,
        labels=request.labels,
        inputs=resolved.inputs,
        needs=scope.needs,
        webhook=outbox.Target(webhook.url, webhook.secret) if webhook else None,
    )


def admit(
    db: Connection, settings: Settings, owner: str, new: Sequence[NewJob], queued: int | None = None
) -> None:
    """The checks that only hold under the owner's lock. Pass `queued` if it has been counted."""
    disk.require_room(db, settings, sum(job.size() for job in new))
    queued = jobs.count_queued(db, owner) if queued is None else queued
    if queued + len(new) > settings.max_queued:
        detail = (
            f"The limit is {settings.max_queued} queued jobs for one key (REGIMEVOL_MAX_QUEUED). "
            "Try again when some have run."
        )
        raise Problem(429, detail, headers={"Retry-After": "10"})
    for target in {need.target for job in new for need in job.needs if need.resource == "job"}:
        if jobs.find(db, owner, target) is None:
            raise Problem(422, f"The job '{target}' has just been deleted.")


@dataclass
class Submission:
    kind: Kind
    request: JobRequest
    idempotency_key: str | None
    context: Context = field(default_factory=copy_context)  # holds the request's id


def submit(
    database: Database,
    settings: Settings,
    wake: Callable[[int], None],
    owner: str,
    group: Sequence[Submission],
) -> list[JobRow | Exception]:
    """For each: its new job, the first one made with its idempotency key, or why it is refused.

    One commit stores them all, so a database that fails accepts none.
    """
    outcomes: dict[int, JobRow | Exception] = {}
    ready: dict[int, tuple[NewJob, Idempotency | None]] = {}
    with database.read() as db:
        for n, item in enumerate(group):
            try:
                once = Idempotency.of(item.idempotency_key, item.kind.route, item.request)
                if first := _repeated(db, owner, once):
                    outcomes[n] = first
                    continue
                job = item.context.run(prepare, db, settings, owner, item.kind, item.request)
                ready[n] = job, once
            except UNAVAILABLE:
                raise
            except Exception as error:
                outcomes[n] = error
    if ready:
        with database.write(owner) as db:
            queued = jobs.count_queued(db, owner)
            outcomes |= _store(db, settings, owner, ready, queued)
        # Behind a queue every worker is awake already, and only the express lane may be idle.
        if urgent := sum(job.quick or queued < MAX_BACKLOG for job, _ in ready.values()):
            wake(urgent)
    return [outcomes[n] for n in range(len(group))]


def _store(
    db: Connection,
    settings: Settings,
    owner: str,
    ready: Mapping[int, tuple[NewJob, Idempotency | None]],
    queued: int,
) -> dict[int, JobRow | Exception]:
    outcomes: dict[int, JobRow | Exception] = {}
    plain: dict[int, NewJob] = {}
    for n, (job, once) in ready.items():
        try:
            if first := _repeated(db, owner, once):
                outcomes[n] = first
                continue
            admit(db, settings, owner, [job], queued)
        except Problem as refusal:
            outcomes[n] = refusal
            continue
        queued += 1
        if once:  # at once, since the group may hold its repeat
            outcomes[n] = jobs.add(db, owner, job)
            once.record(db, owner, job_id=job.id)
        else:
            plain[n] = job
    return outcomes | dict(zip(plain, jobs.add_all(db, owner, list(plain.values())), strict=True))


def _repeated(db: Connection, owner: str, once: Idempotency | None) -> JobRow | None:
    return once.earlier_job(db, owner) if once else None


@contextmanager
def submit_batch(
    database: Database,
    settings: Settings,
    owner: str,
    requests: Sequence[tuple[Kind, JobRequest]],
    once: Idempotency | None,
) -> Iterator[tuple[Connection, str]]:
    """Yields the batch's id inside the transaction that stores all of its jobs."""
    with database.read() as db:
        if once and (earlier := once.earlier(db, owner)):
            yield db, earlier.batch_id
            return
        new = _prepare_all(db, settings, owner, requests)
    with database.write(owner) as db:
        if once and (earlier := once.earlier(db, owner)):
            yield db, earlier.batch_id
            return
        admit(db, settings, owner, new)
        batch_id = batches.add(db, owner)
        jobs.add_all(db, owner, new, Priority.BULK, batch_id=batch_id)
        if once:
            once.record(db, owner, batch_id=batch_id)
        yield db, batch_id


def _prepare_all(
    db: Connection, settings: Settings, owner: str, requests: Sequence[tuple[Kind, JobRequest]]
) -> list[NewJob]:
    if len(requests) > settings.max_batch:
        detail = f"the limit is {settings.max_batch} requests in a batch (REGIMEVOL_MAX_BATCH)"
        raise InputError(("requests",), detail)
    new: list[NewJob] = []
    errors: list[FieldError] = []
    # A few bytes can name a long dataset, so what the requests resolve to has a bound too.
    room = limit = 8 * settings.max_body_bytes
    for index, (kind, request) in enumerate(requests):
        try:
            new.append(job := prepare(db, settings, owner, kind, request))
        except InputError as error:
            place = pointer(("requests", index, "request", *error.path))
            errors.append(FieldError(pointer=place, detail=str(error)))
            if len(errors) == MAX_ERRORS:
                break
            continue
        room -= job.size()
        if room < 0:
            detail = f"with their data these pass the limit of {limit} bytes; split the batch"
            raise InputError(("requests",), detail)
    if errors:
        raise invalid(errors)
    return new
