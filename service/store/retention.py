"""Deletes what is past REGIMEVOL_RETENTION_DAYS or `keep_runs`, unless something needs it."""

import logging

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select

from service.settings import Settings
from service.store import jobs as job_store
from service.store import outbox, schedules
from service.store.database import UNAVAILABLE, Database, Now, is_full
from service.store.schedules import runs_to_keep
from service.store.schema import AnyRow, batches, deliveries, job_needs, jobs
from service.store.schema import schedule_runs as runs
from service.store.schema import schedules as schedule_table

log = logging.getLogger(__name__)

# Small transactions, so that submissions get their turn in between.
CHUNK = 100
RUNS_AT_ONCE = 10
DAY = 86_400


def pause(settings: Settings) -> float:
    return max(1, min(600, (settings.retention_days or 1) * DAY / 4))


def purge(database: Database, settings: Settings) -> int:
    """Returns the number of jobs deleted for their age."""
    _trim_schedules(database)
    has_job = exists().where(jobs.c.id == deliveries.c.job_id)
    with database.write() as db:  # no route and no metric shows these
        db.execute(delete(deliveries).where(deliveries.c.state == outbox.DELIVERED, ~has_job))
    if settings.retention_days is None:
        return 0
    cutoff = Now() - settings.retention_days * DAY
    deleted = _purge_jobs(database, cutoff)
    with database.write() as db:
        db.execute(delete(runs).where(runs.c.finished_at < cutoff, ~runs_to_keep()))
        has_jobs = exists().where(jobs.c.batch_id == batches.c.id)
        db.execute(delete(batches).where(batches.c.created_at < cutoff, ~has_jobs))
        failed = deliveries.c.state == outbox.FAILED
        db.execute(delete(deliveries).where(failed, deliveries.c.due_at < cutoff, ~has_job))
    if deleted:
        log.info("old jobs deleted", extra={"jobs": deleted})
    return deleted


def trim_runs(db: Connection, schedule: AnyRow) -> int:
    """Deletes a few runs beyond the newest `keep_runs` that have ended, with their jobs.

    The last good run stays, because `latest` serves it. Returns the number of runs deleted.
    """
    if schedule.keep_runs is None:
        return 0
    ended = select(runs.c.seq).filter_by(schedule_id=schedule.id)
    ended = ended.where(runs.c.state != schedules.RunState.RUNNING).order_by(runs.c.seq.desc())
    newest_surplus = db.scalar(ended.offset(schedule.keep_runs).limit(1))
    if newest_surplus is None:
        return 0
    good = schedules.last_good_run(db, schedule.id)
    surplus = select(runs).where(
        runs.c.schedule_id == schedule.id,
        runs.c.seq <= newest_surplus,
        runs.c.seq != (good.seq if good else -1),
        ~exists().where(job_needs.c.target == runs.c.fit_id),
        ~exists().where(job_needs.c.target == runs.c.forecast_id),
    )
    old = db.execute(surplus.order_by(runs.c.seq).limit(RUNS_AT_ONCE)).all()
    ids = [job for run in old for job in (run.fit_id, run.forecast_id) if job]
    job_store.remove_with_assets(db, ids)
    db.execute(delete(runs).where(runs.c.seq.in_([run.seq for run in old])))
    return len(old)


def trim_all_runs(database: Database, owner: str, schedule_id: str) -> None:
    deleted = RUNS_AT_ONCE
    while deleted == RUNS_AT_ONCE:
        with database.write(owner) as db:
            schedule = schedules.find(db, owner, schedule_id)
            deleted = trim_runs(db, schedule) if schedule else 0


def _trim_schedules(database: Database) -> None:
    """Catches up on runs that were too many for one transaction, or were needed at the time."""
    stored = select(func.count()).where(runs.c.schedule_id == schedule_table.c.id)
    over = select(schedule_table).where(schedule_table.c.keep_runs < stored.scalar_subquery())
    with database.read() as db:
        surplus = db.execute(over).all()
    for schedule in surplus:
        trim_all_runs(database, schedule.owner, schedule.id)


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

    def remove(owner: str, ids: list[str]) -> int:
        try:
            with database.write(owner) as db:
                still = db.scalars(expired.where(jobs.c.id.in_(ids))).all()
                job_store.remove(db, still)
        except UNAVAILABLE as error:
            if len(ids) == 1 or not is_full(error):
                raise
            return sum(remove(owner, [job_id]) for job_id in ids)  # a small transaction may fit
        return len(still)

    return sum(
        remove(owner, ids[start : start + CHUNK])
        for owner, ids in by_owner.items()
        for start in range(0, len(ids), CHUNK)
    )
