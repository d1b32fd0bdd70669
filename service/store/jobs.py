"""Adding, finding and removing jobs. Changes of state are in `transitions`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, delete, exists, func, insert, select

from service import logs
from service.store import outbox
from service.store.compression import decompressed
from service.store.database import Now
from service.store.schema import AnyRow, job_labels, job_needs, job_parts, jobs, new_id

JobRow = AnyRow


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    WAITING = "waiting"  # for its children, without a worker; clients see "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (State.QUEUED, State.RUNNING, State.WAITING)
ENDED = (State.SUCCEEDED, State.FAILED, State.CANCELLED)


class Priority(IntEnum):
    QUICK = 0
    NORMAL = 1
    BULK = 2


class Need(NamedTuple):
    resource: Literal["job", "dataset"]
    target: str
    version: int = 0


@dataclass
class NewJob:
    kind: str
    request: bytes
    seed: int
    quick: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    inputs: Mapping[str, bytes] = field(default_factory=dict)
    needs: set[Need] = field(default_factory=set)
    webhook: outbox.Target | None = None
    id: str = field(default_factory=new_id)
    request_id: str | None = field(default_factory=logs.request_id.get)

    def size(self) -> int:
        return len(self.request) + sum(map(len, self.inputs.values()))


def status(row: JobRow) -> str:
    return "running" if row.state == State.WAITING else row.state


_ADD = (
    insert(jobs)
    .values(state=State.QUEUED, stage="queued", fraction=0, attempts=0, fence=0, created_at=Now())
    .returning(jobs, sort_by_parameter_order=True)
)
_FIND = select(jobs).where(jobs.c.id == bindparam("id"))
_PART = select(job_parts.c.content).where(
    job_parts.c.job_id == bindparam("id"), job_parts.c.name == bindparam("name")
)
_QUEUED = select(func.count()).where(
    jobs.c.state == State.QUEUED, jobs.c.owner == bindparam("owner")
)


def add(
    db: Connection, owner: str, job: NewJob, priority: Priority = Priority.NORMAL, **links: str
) -> JobRow:
    return add_all(db, owner, [job], priority, **links)[0]


def add_all(
    db: Connection,
    owner: str,
    new: Sequence[NewJob],
    priority: Priority = Priority.NORMAL,
    **links: str,
) -> Sequence[JobRow]:
    """In order, with one statement a table. `links` may set parent_id, batch_id or schedule_id."""
    values = [
        {
            "id": job.id,
            "owner": owner,
            "kind": job.kind,
            "priority": int(Priority.QUICK if job.quick else priority),
            "labels": dict(job.labels),
            "seed": job.seed,
            "request_id": job.request_id,
            **links,
        }
        for job in new
    ]
    rows = db.execute(_ADD, values).all() if values else []
    parts, labels, needs = [], [], []
    for job, row in zip(new, rows, strict=True):
        named = {"request": job.request} | {f"blob/{k}": v for k, v in job.inputs.items()}
        parts += [{"job_id": job.id, "name": k, "content": v} for k, v in named.items()]
        of_job = {"job_id": job.id, "job_seq": row.seq}
        labels += [{**of_job, "name": k, "value": v} for k, v in job.labels.items()]
        needs += [{"job_id": job.id, **need._asdict()} for need in job.needs]
        if job.webhook:
            outbox.hold(db, owner, job.id, job.webhook)
    for table, entries in ((job_parts, parts), (job_labels, labels), (job_needs, needs)):
        if entries:
            db.execute(insert(table), entries)
    return rows


def add_parts(db: Connection, job_id: str, parts: Mapping[str, bytes]) -> None:
    rows = [{"job_id": job_id, "name": name, "content": part} for name, part in parts.items()]
    db.execute(insert(job_parts), rows)


def remove_part(db: Connection, job_id: str, name: str) -> None:
    db.execute(delete(job_parts).where(job_parts.c.job_id == job_id, job_parts.c.name == name))


def part(db: Connection, job_id: str, name: str) -> bytes | None:
    stored = db.scalar(_PART, {"id": job_id, "name": name})
    return decompressed(stored) if stored and name == "result" else stored


def warnings(db: Connection, job_id: str) -> list[dict[str, str]]:
    """Those of the job's result; none if it has no result."""
    result = part(db, job_id, "result")
    return orjson.loads(result).get("warnings", []) if result else []


def part_names(db: Connection, job_id: str) -> Sequence[str]:
    return db.scalars(select(job_parts.c.name).where(job_parts.c.job_id == job_id)).all()


def find(db: Connection, owner: str, job_id: str) -> JobRow | None:
    row = db.execute(_FIND, {"id": job_id}).first()
    return row if row and row.owner == owner else None


def children(db: Connection, job_id: str) -> Sequence[JobRow]:
    return db.execute(select(jobs).where(jobs.c.parent_id == job_id).order_by(jobs.c.seq)).all()


def page(
    db: Connection,
    owner: str,
    *,
    limit: int,
    before: int | None = None,
    labels: Iterable[tuple[str, str]] = (),
    status: str | None = None,
    **equal: str | None,
) -> Sequence[JobRow]:
    """Newest first. `equal` holds columns that must have the given value, unless it is None."""
    query = select(jobs).filter_by(owner=owner, **{k: v for k, v in equal.items() if v is not None})
    if status == State.RUNNING:
        # As a subquery, or SQLite walks all of the owner's jobs to spare itself a sort.
        at_work = jobs.alias()
        states = at_work.c.state.in_((State.RUNNING, State.WAITING))
        query = query.where(jobs.c.seq.in_(select(at_work.c.seq).where(states)))
    elif status:
        query = query.where(jobs.c.state == status)
    position = jobs.c.seq
    for name, value in labels:
        label = job_labels.alias()
        query = query.join(label, label.c.job_seq == jobs.c.seq)
        query = query.where(label.c.name == name, label.c.value == value)
        position = label.c.job_seq
    if before is not None:
        query = query.where(position < before)
    return db.execute(query.order_by(position.desc()).limit(limit)).all()


def marks(db: Connection, ids: Sequence[str]) -> dict[str, tuple[str, float, str]]:
    """State, fraction and stage of many jobs: enough to tell that one has changed."""
    columns = select(jobs.c.id, jobs.c.state, jobs.c.fraction, jobs.c.stage)
    return {
        row.id: (row.state, row.fraction, row.stage)
        for start in range(0, len(ids), 900)
        for row in db.execute(columns.where(jobs.c.id.in_(ids[start : start + 900])))
    }


def count_queued(db: Connection, owner: str) -> int:
    return db.execute(_QUEUED, {"owner": owner}).scalar_one()


def is_needed(db: Connection, resource: str, target: str, version: int | None = None) -> bool:
    """Whether an unfinished job will read this job or dataset."""
    wanted = exists().where(job_needs.c.resource == resource, job_needs.c.target == target)
    if version is not None:
        wanted = wanted.where(job_needs.c.version == version)
    return bool(db.scalar(select(wanted)))


def remove(db: Connection, ids: Sequence[str]) -> None:
    db.execute(delete(jobs).where(jobs.c.id.in_(ids)))


def remove_with_assets(db: Connection, ids: Sequence[str]) -> None:
    """Also the fits of a portfolio fit's assets, but for any that an unfinished job will read."""
    parent = jobs.alias()
    portfolios = select(parent.c.id).where(parent.c.id.in_(ids), parent.c.kind == "portfolio_fit")
    needed = exists().where(job_needs.c.resource == "job", job_needs.c.target == jobs.c.id)
    db.execute(delete(jobs).where(jobs.c.parent_id.in_(portfolios), ~needed))
    remove(db, ids)
