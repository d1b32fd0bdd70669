"""Webhook deliveries, written in the same transaction as the event that they report."""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, Select, bindparam, insert, select, update

from service.store.database import Now
from service.store.schema import AnyRow, deliveries, new_id

HELD, PENDING, DELIVERED, FAILED = "held", "pending", "delivered", "failed"


class Target(NamedTuple):
    url: str
    secret: str


_OF_JOB = select(deliveries).where(deliveries.c.job_id == bindparam("id"))


def _payload(event: str, data: Mapping[str, Any]) -> bytes:
    message = {"type": event, "timestamp": datetime.now(UTC), "data": data}
    return orjson.dumps(message, option=orjson.OPT_UTC_Z)


def hold(db: Connection, owner: str, job_id: str, target: Target) -> None:
    row = {"id": new_id(), "owner": owner, "job_id": job_id, "state": HELD, "attempts": 0}
    db.execute(insert(deliveries), row | target._asdict())


def of_job(db: Connection, job_id: str) -> AnyRow | None:
    return db.execute(_OF_JOB, {"id": job_id}).first()


def release(db: Connection, held: AnyRow, event: str, data: Mapping[str, Any]) -> None:
    due = {"state": PENDING, "due_at": Now(), "payload": _payload(event, data)}
    db.execute(update(deliveries).where(deliveries.c.id == held.id).values(due))


def send(db: Connection, owner: str, target: Target, event: str, data: Mapping[str, Any]) -> None:
    due = {"state": PENDING, "due_at": Now(), "payload": _payload(event, data)}
    row = {"id": new_id(), "owner": owner, "attempts": 0, **due, **target._asdict()}
    db.execute(insert(deliveries).values(row))


def _oldest_due(skip: Collection[str]) -> Select[str]:
    due = (deliveries.c.state == PENDING) & (deliveries.c.due_at <= Now())
    query = select(deliveries.c.id).where(due, deliveries.c.owner.not_in(skip))
    return query.order_by(deliveries.c.due_at).limit(1)


def any_due(db: Connection, skip: Collection[str] = ()) -> bool:
    return db.scalar(_oldest_due(skip)) is not None


def take(db: Connection, lease_seconds: float, skip: Collection[str] = ()) -> AnyRow | None:
    """Takes a due delivery of an owner not in `skip`. It falls due again after the lease."""
    oldest = db.scalar(_oldest_due(skip).with_for_update(skip_locked=True))
    return db.execute(
        update(deliveries)
        .where(deliveries.c.id == oldest)
        .values(due_at=Now() + lease_seconds, attempts=deliveries.c.attempts + 1)
        .returning(deliveries)
    ).first()


def settle(db: Connection, taken: AnyRow, error: str | None, retry_in: float | None) -> None:
    values: dict[str, Any] = {"last_error": error, "due_at": Now() + (retry_in or 0)}
    if error is None or retry_in is None:
        values |= {"state": FAILED if error else DELIVERED, "secret": None, "payload": None}
    still_ours = (deliveries.c.id == taken.id) & (deliveries.c.attempts == taken.attempts)
    db.execute(update(deliveries).where(still_ours).values(values))
