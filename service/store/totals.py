"""Counts and durations of what has happened to jobs, kept for the metrics."""

from bisect import bisect_left
from collections.abc import Sequence

from sqlalchemy import Connection, func, select, text

from service.store.schema import AnyRow, totals

# Upper edges in seconds. Stored rows hold positions in this list, so it can only grow at its end.
BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3600)

# Each owner has rows of their own, so the owner's lock is all that this needs.
_RECORD = text(
    "INSERT INTO totals (account, kind, event, bucket, count, seconds)"
    " VALUES (:account, :kind, :event, :bucket, 1, :seconds)"
    " ON CONFLICT (account, kind, event, bucket)"
    " DO UPDATE SET count = totals.count + 1, seconds = totals.seconds + excluded.seconds"
)


def record(db: Connection, job: AnyRow, event: str, seconds: float = 0.0) -> None:
    row = {"account": job.owner, "kind": job.kind, "event": event, "seconds": seconds}
    db.execute(_RECORD, {**row, "bucket": bisect_left(BUCKETS, seconds)})


def summed(db: Connection) -> Sequence[AnyRow]:
    group = (totals.c.kind, totals.c.event, totals.c.bucket)
    sums = func.sum(totals.c.count).label("jobs"), func.sum(totals.c.seconds).label("seconds")
    return db.execute(select(*group, *sums).group_by(*group)).all()
