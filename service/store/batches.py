"""Jobs that were accepted together."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from service.store.database import Now
from service.store.schema import AnyRow, batches, jobs, new_id


def add(db: Connection, owner: str) -> str:
    batch_id = new_id()
    db.execute(insert(batches).values(id=batch_id, owner=owner, created_at=Now()))
    return batch_id


def find(db: Connection, owner: str, batch_id: str) -> AnyRow | None:
    return db.execute(select(batches).filter_by(id=batch_id, owner=owner)).first()


def members(db: Connection, batch_id: str) -> Sequence[AnyRow]:
    """Id and state, in the order of the requests."""
    query = select(jobs.c.id, jobs.c.state).where(jobs.c.batch_id == batch_id)
    return db.execute(query.order_by(jobs.c.seq)).all()
