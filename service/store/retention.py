"""Deletes what ended longer ago than REGIMEVOL_RETENTION_DAYS, unless something needs it."""

import logging

from sqlalchemy import ColumnElement, delete, exists, select

from service.settings import Settings
from service.store import jobs as job_store
from service.store import outbox
from service.store.database import Database, Now
from service.store.schedules import runs_to_keep
from service.store.schema import batches, deliveries, job_needs, jobs
from service.store.schema import schedule_runs as runs

log = logging.getLogger(__name__)

# Small transactions, so that submissions get their turn in between.
CHUNK = 100
DAY = 86_400


def pause(settings: Settings) -> float:
    return max(1, min(600, (settings.retention_days or 1) * DAY / 4))


def purge(database: Database, settings: Settings) -> int:
    """Returns the number of jobs deleted."""
    if settings.retention_days is None:
        return 0
    cutoff = Now() - settings.retention_days * DAY
    deleted = _purge_jobs(database, cutoff)
    with database.write() as db:
        db.execute(delete(runs).where(runs.c.finished_at < cutoff, ~runs_to_keep()))
        has_jobs = exists().where(jobs.c.batch_id == batches.c.id)
        db.execute(delete(batches).where(batches.c.created_at < cutoff, ~has_jobs))
        settled = deliveries.c.state.in_((outbox.DELIVERED, outbox.FAILED))
        has_job = exists().where(jobs.c.id == deliveries.c.job_id)
        db.execute(delete(deliveries).where(settled, deliveries.c.due_at < cutoff, ~has_job))
    if deleted:
        log.info("old jobs deleted", extra={"jobs": deleted})
    return deleted


def _purge_jobs(database: Database, cutoff: ColumnElement[float]) -> int:
    kept_runs = select(runs.c.fit_id, runs.c.forecast_id).where(runs_to_keep())
    parent = jobs.alias()
    expired = select(jobs.c.id, jobs.c.owner).where(
        jobs.c.finished_at < cutoff,
        ~exists().where(job_needs.c.target == jobs.c.id),
        ~exists().where(parent.c.id == jobs.c.parent_id),
    )
    with database.read() as db:
        candidates = db.execute(expired.order_by(jobs.c.owner)).all()
        spared = {job_id for run in db.execute(kept_runs) for job_id in run}
    by_owner: dict[str, list[str]] = {}
    for job in candidates:
        if job.id not in spared:
            by_owner.setdefault(job.owner, []).append(job.id)
    deleted = 0
    for owner, ids in by_owner.items():
        for start in range(0, len(ids), CHUNK):
            with database.write(owner) as db:
                still = db.scalars(expired.where(jobs.c.id.in_(ids[start : start + CHUNK]))).all()
                job_store.remove(db, still)
            deleted += len(still)
    return deleted
