"""Which workers are alive, and how much they have to do."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, func, insert, select

from service.store.database import Now
from service.store.jobs import UNFINISHED, State
from service.store.schema import AnyRow, jobs, workers

SILENCE_SECONDS = 6
_alive = workers.c.seen_at > Now() - SILENCE_SECONDS


def report(db: Connection, worker: str, slots: int) -> None:
    retire(db, worker)
    db.execute(insert(workers).values(id=worker, slots=slots, seen_at=Now()))


def retire(db: Connection, worker: str) -> None:
    db.execute(delete(workers).where(workers.c.id == worker))


def listing(db: Connection) -> Sequence[AnyRow]:
    return db.execute(select(workers.c.id, _alive.label("alive"))).all()


def slots(db: Connection) -> int:
    return db.scalar(select(func.sum(workers.c.slots)).where(_alive)) or 0


def idle_slots(db: Connection) -> int:
    busy = select(func.count()).where(jobs.c.state == State.RUNNING)
    return slots(db) - db.execute(busy).scalar_one()


def load(db: Connection) -> Sequence[AnyRow]:
    """For each kind and unfinished state: how many jobs, and the age of the oldest."""
    figures = func.count().label("jobs"), (Now() - func.min(jobs.c.created_at)).label("age")
    query = select(jobs.c.kind, jobs.c.state, *figures).where(jobs.c.state.in_(UNFINISHED))
    return db.execute(query.group_by(jobs.c.kind, jobs.c.state)).all()
