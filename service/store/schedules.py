"""Schedules and their runs. A run is one fit, and the forecast that follows it."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from service.store.database import Now
from service.store.jobs import UNFINISHED
from service.store.keys import NO_KEY
from service.store.schema import AnyRow, jobs, keys, new_id, schedules
from service.store.schema import schedule_runs as runs


class RunState(StrEnum):
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    UNCONVERGED = "unconverged"
    FAILED = "failed"
    CANCELLED = "cancelled"


def _stored(job_id: ColumnElement[str]) -> ColumnElement[bool]:
    job = jobs.alias()
    return exists().where(job.c.id == job_id)


_GOOD = (
    (runs.c.state == RunState.SUCCEEDED)
    & _stored(runs.c.fit_id)
    & (runs.c.forecast_id.is_(None) | _stored(runs.c.forecast_id))
)
_IN_PROGRESS = runs.c.state == RunState.RUNNING


def now(db: Connection) -> float:
    return db.execute(select(Now())).scalar_one()


def add(db: Connection, owner: str, **values: Any) -> AnyRow:
    row = insert(schedules).values(id=new_id(), owner=owner, created_at=Now(), **values)
    return db.execute(row.returning(schedules)).one()


def find(db: Connection, owner: str, schedule_id: str) -> AnyRow | None:
    return db.execute(select(schedules).filter_by(id=schedule_id, owner=owner)).first()


def count(db: Connection, owner: str) -> int:
    return db.execute(select(func.count()).where(schedules.c.owner == owner)).scalar_one()


def page(db: Connection, owner: str, limit: int, before: int | None) -> Sequence[AnyRow]:
    query = select(schedules).filter_by(owner=owner).order_by(schedules.c.seq.desc()).limit(limit)
    return db.execute(query if before is None else query.where(schedules.c.seq < before)).all()


def change(db: Connection, schedule_id: str, **values: Any) -> AnyRow:
    changed = update(schedules).filter_by(id=schedule_id).values(values)
    return db.execute(changed.returning(schedules)).one()


def remove(db: Connection, schedule_id: str) -> None:
    db.execute(delete(schedules).filter_by(id=schedule_id))


def uses_dataset(db: Connection, dataset_id: str) -> bool:
    return bool(db.scalar(select(exists().where(schedules.c.dataset_id == dataset_id))))


def due(db: Connection, limit: int) -> Sequence[AnyRow]:
    """A tick waits for the run before it. The schedules of a revoked key rest."""
    live_key = exists().where(keys.c.name == schedules.c.owner, keys.c.revoked_at.is_(None))
    query = select(schedules).where(
        schedules.c.next_run_at <= Now(),
        ~exists().where(runs.c.schedule_id == schedules.c.id, _IN_PROGRESS),
        (schedules.c.owner == NO_KEY) | live_key,
    )
    return db.execute(query.order_by(schedules.c.next_run_at).limit(limit)).all()


def add_run(db: Connection, schedule_id: str, **values: Any) -> AnyRow:
    row = insert(runs).values(schedule_id=schedule_id, state=RunState.RUNNING, started_at=Now())
    return db.execute(row.values(values).returning(runs)).one()


def change_run(db: Connection, run: AnyRow, **values: Any) -> AnyRow | None:
    """None if another scheduler has moved the run on since it was read."""
    as_read = update(runs).filter_by(seq=run.seq, state=run.state, forecast_id=run.forecast_id)
    return db.execute(as_read.values(values).returning(runs)).first()


def _newest_first(schedule_id: str) -> Select[*tuple[Any, ...]]:
    return select(runs).filter_by(schedule_id=schedule_id).order_by(runs.c.seq.desc())


def newest_run(db: Connection, schedule_id: str, *, ended: bool = False) -> AnyRow | None:
    query = _newest_first(schedule_id).limit(1)
    return db.execute(query.where(~_IN_PROGRESS) if ended else query).first()


def last_good_run(db: Connection, schedule_id: str) -> AnyRow | None:
    return db.execute(_newest_first(schedule_id).where(_GOOD).limit(1)).first()


def runs_to_advance(db: Connection, schedule_id: str | None = None) -> Sequence[AnyRow]:
    """Those whose current job has ended or is gone; with a column `owner`."""
    current = func.coalesce(runs.c.forecast_id, runs.c.fit_id)
    at_work = exists().where(jobs.c.id == current, jobs.c.state.in_(UNFINISHED))
    query = select(runs, schedules.c.owner).join(schedules).where(_IN_PROGRESS, ~at_work)
    return db.execute(query.where(schedules.c.id == schedule_id) if schedule_id else query).all()


def runs_to_keep() -> ColumnElement[bool]:
    """Of each schedule: the newest run, the newest that ended, and the last good one."""
    newest = select(func.max(runs.c.seq)).group_by(runs.c.schedule_id).correlate(None)
    return (
        runs.c.seq.in_(newest)
        | runs.c.seq.in_(newest.where(~_IN_PROGRESS))
        | runs.c.seq.in_(newest.where(_GOOD))
    )
