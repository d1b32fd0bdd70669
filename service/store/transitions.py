"""Every change of a job's state, each one a conditional UPDATE.

    queued -> running -> succeeded | failed
              running -> queued      handed back, or its worker was lost
              running -> waiting -> queued      around its children
    queued | running | waiting -> cancelled

A worker passes the row that it claimed, and its write counts only while that row's fence
still stands. All but `claim` and `renew` run in `Database.write(owner)`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Update,
    bindparam,
    delete,
    exists,
    func,
    literal,
    select,
    union,
    update,
)

from service.schemas.problems import Problem
from service.store import jobs as job_store
from service.store import outbox, totals
from service.store.database import Now
from service.store.jobs import UNFINISHED, JobRow, NewJob, Priority, State
from service.store.keys import NO_KEY
from service.store.schema import as_time, job_needs, job_parts, jobs, keys

CHECKPOINT = "checkpoint"
CHILDREN_SHARE = 0.95  # of the progress of a job that waits for children

_owners = union(select(keys.c.name), select(literal(NO_KEY))).subquery()
_theirs = jobs.c.owner == _owners.c.name
_claimable = (jobs.c.state == State.QUEUED) & (jobs.c.priority <= bindparam("lowest"))
# Keys take turns: first the one with the fewest running jobs, then the one served longest ago.
_OWNERS_IN_TURN = (
    select(_owners.c.name)
    .where(exists().where(_theirs, _claimable))
    .order_by(
        select(func.count()).where(_theirs, jobs.c.state == State.RUNNING).scalar_subquery(),
        func.coalesce(select(func.max(jobs.c.claimed_at)).where(_theirs).scalar_subquery(), 0),
    )
)
_NEXT = (
    select(jobs.c.seq)
    .where(_claimable, jobs.c.owner == bindparam("whose"))
    .order_by(jobs.c.priority, jobs.c.seq)
    .limit(1)
    .with_for_update(skip_locked=True)
)
_CLAIM = (
    update(jobs)
    .where(jobs.c.seq == bindparam("next"))
    .values(
        state=State.RUNNING,
        stage="starting",
        attempts=jobs.c.attempts + 1,
        fence=jobs.c.fence + 1,
        worker=bindparam("claimant"),
        lease_expires_at=Now() + bindparam("lease"),
        claimed_at=Now(),
        started_at=func.coalesce(jobs.c.started_at, Now()),
    )
    .returning(jobs)
)
_HELD = (
    (jobs.c.id == bindparam("held_id"))
    & (jobs.c.fence == bindparam("held_fence"))
    & (jobs.c.state == State.RUNNING)
)
_NO_WORKER: dict[str, Any] = {"worker": None, "lease_expires_at": None}


def _ending(condition: ColumnElement[bool]) -> Update:
    return update(jobs).where(condition).values(finished_at=Now(), **_NO_WORKER).returning(jobs)


_END_HELD = _ending(_HELD)
_RENEW = update(jobs).where(_HELD).values(lease_expires_at=Now() + bindparam("lease"))
_DROP_NEEDS = delete(job_needs).where(job_needs.c.job_id == bindparam("id"))
_DROP_CHECKPOINT = delete(job_parts).where(
    job_parts.c.job_id == bindparam("id"), job_parts.c.name == CHECKPOINT
)


def _held(job: JobRow) -> dict[str, Any]:
    return {"held_id": job.id, "held_fence": job.fence}


def owners_in_turn(db: Connection, lowest: Priority) -> Sequence[str]:
    """Those who have a queued job of priority `lowest` or better."""
    return db.scalars(_OWNERS_IN_TURN, {"lowest": int(lowest)}).all()


def claim(
    db: Connection, worker: str, lease_seconds: float, lowest: Priority = Priority.BULK
) -> JobRow | None:
    for owner in owners_in_turn(db, lowest):
        if seq := db.scalar(_NEXT, {"whose": owner, "lowest": int(lowest)}):
            lease = {"next": seq, "claimant": worker, "lease": lease_seconds}
            return db.execute(_CLAIM, lease).one()
    return None


def is_held(db: Connection, job: JobRow) -> bool:
    return db.scalar(select(jobs.c.seq).where(_HELD), _held(job)) is not None


def renew(db: Connection, job: JobRow, lease_seconds: float, fraction: float, stage: str) -> bool:
    values = {**_held(job), "lease": lease_seconds, "fraction": fraction, "stage": stage}
    return db.execute(_RENEW, values).rowcount == 1


def save_checkpoint(db: Connection, job: JobRow, content: bytes) -> bool:
    if not is_held(db, job):
        return False
    db.execute(_DROP_CHECKPOINT, {"id": job.id})
    job_store.add_parts(db, job.id, {CHECKPOINT: content})
    return True


def succeed(
    db: Connection, job: JobRow, parts: Mapping[str, bytes], converged: bool | None
) -> bool:
    done = {"state": State.SUCCEEDED, "stage": "done", "fraction": 1, "converged": converged}
    ended = db.execute(_END_HELD, {**_held(job), **done}).first()
    if ended:
        job_store.add_parts(db, job.id, parts)
        _after_end(db, ended)
    return ended is not None


def fail(db: Connection, job: JobRow, problem: Problem) -> bool:
    failed = {"state": State.FAILED, "stage": "failed", "error": problem.as_json()}
    ended = db.execute(_END_HELD, {**_held(job), **failed}).first()
    if ended:
        _after_end(db, ended)
    return ended is not None


def cancel(db: Connection, job_id: str) -> bool:
    """Ends the job and its children at once. A worker finds out at its next heartbeat."""
    unfinished = _ending((jobs.c.id == job_id) & jobs.c.state.in_(UNFINISHED))
    ended = db.execute(unfinished, {"state": State.CANCELLED, "stage": "cancelled"}).first()
    if ended:
        _after_end(db, ended)
        for child in job_store.children(db, job_id):
            cancel(db, child.id)
    return ended is not None


def hand_back(db: Connection, job: JobRow) -> bool:
    """Requeues the job without spending an attempt."""
    return _leave(db, job, state=State.QUEUED, stage="queued", attempts=jobs.c.attempts - 1)


def undo_claim(db: Connection, job: JobRow) -> None:
    """Hands back a job whose claim may not have been committed, and so may be another's now."""
    claimant = select(jobs.c.worker).where(jobs.c.id == job.id).with_for_update()
    if db.scalar(claimant) == job.worker:
        hand_back(db, job)


def retry(db: Connection, job: JobRow, max_attempts: int) -> bool:
    """Requeues a job whose worker was lost, or fails it if that keeps happening."""
    if job.attempts >= max_attempts:
        detail = (
            f"The job lost its worker in each of {job.attempts} attempts, the limit "
            "(REGIMEVOL_MAX_ATTEMPTS). It may need more memory than a worker has."
        )
        return fail(db, job, Problem(500, detail, title="Too many attempts"))
    requeued = _leave(db, job, state=State.QUEUED, stage="queued")
    if requeued:
        totals.record(db, job, "retried")
    return requeued


def spawn(db: Connection, job: JobRow, children: Sequence[NewJob], *, bulk: bool = False) -> bool:
    """Queues the children and frees the worker; the last child to end requeues the parent."""
    if not _leave(db, job, state=State.WAITING, stage="waiting for its jobs"):
        return False
    priority = Priority.BULK if bulk else max(Priority(job.priority), Priority.NORMAL)
    if bulk:  # hundreds of quick jobs would fill the express lane
        children = [replace(child, quick=False) for child in children]
    job_store.add_all(db, job.owner, children, priority, parent_id=job.id)
    needs = [{"job_id": job.id, "resource": "job", "target": c.id, "version": 0} for c in children]
    db.execute(job_needs.insert(), needs)
    return True


def running(db: Connection) -> Sequence[JobRow]:
    """With a column `lease_left`, in seconds, which is negative where the lease has run out."""
    left = (jobs.c.lease_expires_at - Now()).label("lease_left")
    return db.execute(select(jobs, left).where(jobs.c.state == State.RUNNING)).all()


def is_unrenewed(db: Connection, job: JobRow) -> bool:
    """Whether the lease is still as in the row `job`. If so, it stays so until the commit."""
    lease = select(jobs.c.lease_expires_at).where(_HELD).with_for_update()
    return db.scalar(lease, _held(job)) == job.lease_expires_at


def _leave(db: Connection, job: JobRow, **values: Any) -> bool:
    leaving = update(jobs).where(_HELD).values(**_NO_WORKER, **values)
    return db.execute(leaving, _held(job)).rowcount == 1


def _after_end(db: Connection, job: JobRow) -> None:
    db.execute(_DROP_NEEDS, {"id": job.id})
    db.execute(_DROP_CHECKPOINT, {"id": job.id})
    totals.record(db, job, job.state, job.finished_at - (job.started_at or job.finished_at))
    if job.converged is False:
        totals.record(db, job, "unconverged")
    if held := outbox.of_job(db, job.id):
        summary = {
            "id": job.id,
            "kind": job.kind,
            "status": job.state,
            "converged": job.converged,
            "warnings": job_store.warnings(db, job.id),
            "labels": job.labels,
            "error": job.error,
            "finished_at": as_time(job.finished_at),
        }
        outbox.release(db, held, f"job.{job.state}", summary)
    if job.parent_id:
        _update_parent(db, job.parent_id)


def _update_parent(db: Connection, parent_id: str) -> None:
    counts = select(func.count(), func.count(jobs.c.finished_at)).filter_by(parent_id=parent_id)
    children, ended = db.execute(counts).one()
    values: dict[str, Any] = {"fraction": CHILDREN_SHARE * ended / max(children, 1)}
    if ended == children:
        # Taking up a parent again is not a new attempt at it, and is soon done.
        values |= {"state": State.QUEUED, "attempts": jobs.c.attempts - 1, "priority": 0}
    waiting = (jobs.c.id == parent_id) & (jobs.c.state == State.WAITING)
    db.execute(update(jobs).where(waiting).values(values))
