"""Starts and advances runs. Every step is a compare-and-swap, so schedulers need no leader."""

import logging
from typing import Any, NamedTuple

from pydantic import ValidationError
from sqlalchemy import Connection

from core.errors import InputError
from service.broker import Broker
from service.jobs.kinds import KINDS
from service.jobs.submission import prepare
from service.scheduling.cron import next_tick
from service.scheduling.schema import kinds_of
from service.schemas.problems import Problem, from_input_error
from service.settings import Settings
from service.store import datasets, disk, jobs, outbox, retention, schedules
from service.store.database import UNAVAILABLE, Database, Now
from service.store.idempotency import Idempotency
from service.store.jobs import JobRow, NewJob, Priority, State
from service.store.schedules import RunState
from service.store.schema import AnyRow, as_time

log = logging.getLogger(__name__)

# Then runs in progress get their turn, while a thousand schedules fire in the same minute.
TICKS_AT_ONCE = 50


class _Plan(NamedTuple):
    fit: NewJob | Problem
    dataset_version: int | None
    stale: bool


def _warnings(db: Connection, run: AnyRow) -> list[dict[str, str]]:
    """The fit's and then the forecast's, each once."""
    if run.warnings is not None:
        return run.warnings
    warnings = [w for job in (run.fit_id, run.forecast_id) if job for w in jobs.warnings(db, job)]
    return list({(w["code"], w["message"]): w for w in warnings}.values())


def describe(db: Connection, run: AnyRow) -> dict[str, Any]:
    return {
        "status": run.state,
        "due_at": as_time(run.due_at),
        "started_at": as_time(run.started_at),
        "finished_at": as_time(run.finished_at),
        "dataset_version": run.dataset_version,
        "stale": run.stale,
        "fit": run.fit_id,
        "forecast": run.forecast_id,
        "warnings": _warnings(db, run),
        "error": run.error,
    }


class Scheduler:
    def __init__(self, database: Database, settings: Settings, broker: Broker) -> None:
        self._database, self._settings, self._broker = database, settings, broker

    def step(self) -> None:
        queued = self.advance()
        with self._database.read() as db:
            due = schedules.due(db, TICKS_AT_ONCE)
        queued += sum(self._tick(schedule) for schedule in due)
        if queued:
            self._broker.wake(queued)

    def run_now(self, schedule: AnyRow, once: Idempotency | None = None) -> JobRow:
        """The run's fit, or that of the run which this idempotency key started before."""
        with self._database.read() as db:
            if once and (first := once.earlier_job(db, schedule.owner)):
                return first
        self.advance(schedule.id)
        plan = self._plan(schedule)
        if isinstance(plan.fit, Problem):
            raise plan.fit
        with self._database.write(schedule.owner) as db:
            if once and (first := once.earlier_job(db, schedule.owner)):
                return first
            if not schedules.find(db, schedule.owner, schedule.id):
                raise Problem(404, "The schedule has just been deleted.")
            if _is_running(db, schedule):
                raise Problem(409, "The last run has not ended. Wait for it, or cancel its job.")
            _record(db, schedule, plan, due_at=None)
            fit = jobs.add(db, schedule.owner, plan.fit, schedule_id=schedule.id)
            if once:
                once.record(db, schedule.owner, job_id=fit.id)
            return fit

    def advance(self, schedule_id: str | None = None) -> int:
        """Follows a good fit with its forecast, and ends runs. Returns the jobs queued."""
        with self._database.read() as db:
            runs = schedules.runs_to_advance(db, schedule_id)
        return sum(self._advance(run) for run in runs)

    def _tick(self, schedule: AnyRow) -> bool:
        plan = self._plan(schedule)
        with self._database.write(schedule.owner) as db:
            if schedules.find(db, schedule.owner, schedule.id) != schedule:
                return False  # fired by another scheduler, changed or deleted
            if _is_running(db, schedule):
                return False
            # Counting from now, and not from the tick, folds all missed ticks into this one.
            following = next_tick(schedule.cron, schedule.timezone, schedules.now(db))
            schedules.change(db, schedule.id, next_run_at=following)
            run = _record(db, schedule, plan, due_at=schedule.next_run_at)
            if isinstance(plan.fit, Problem):
                _end(db, schedule, run, RunState.FAILED, plan.fit.as_json())
                return False
            jobs.add(db, schedule.owner, plan.fit, Priority.BULK, schedule_id=schedule.id)
        log.info("schedule fired", extra={"schedule_id": schedule.id, "job_id": plan.fit.id})
        return True

    def _plan(self, schedule: AnyRow) -> _Plan:
        with self._database.read() as db:
            good = schedules.last_good_run(db, schedule.id)
            version = datasets.newest_version(db, schedule.owner, schedule.dataset_id)
            cold = {**schedule.fit, "data": {**schedule.fit["data"], "version": version}}
            fit: NewJob | Problem | None = None
            kind, _ = kinds_of(schedule.portfolio)
            if good:
                method = {**cold.get("method", {}), "start": {"fit": good.fit_id}}
                fit = self._prepare(db, schedule, kind, {**cold, "method": method})
            if not isinstance(fit, NewJob):  # a start only saves time
                fit = self._prepare(db, schedule, kind, cold)
        return _Plan(fit, version, stale=good is not None and good.dataset_version == version)

    def _prepare(
        self, db: Connection, schedule: AnyRow, name: str, body: dict[str, Any]
    ) -> NewJob | Problem:
        kind = KINDS[name]
        try:
            request = kind.request.model_validate(body)
            job = prepare(db, self._settings, schedule.owner, kind, request)
            if name.endswith("fit"):  # the forecast belongs to a run that was accepted
                disk.require_room(db, self._settings, job.size())
            return job
        except InputError as error:
            return from_input_error(InputError((name, *error.path), str(error)))
        except ValidationError as error:
            return Problem(422, f"The schedule's {name} is not valid: {error.errors()[0]['msg']}")
        except Problem as problem:
            return problem
        except UNAVAILABLE:
            raise
        except Exception:  # one broken schedule must not hold up the others
            log.exception("a run could not start", extra={"schedule_id": schedule.id})
            return Problem(500, f"The {name} could not be prepared. The log has the cause.")

    def _advance(self, run: AnyRow) -> bool:
        with self._database.read() as db:
            if not (schedule := schedules.find(db, run.owner, run.schedule_id)):
                return False
            state, error = _verdict(jobs.find(db, run.owner, run.forecast_id or run.fit_id))
            forecast = None
            if (
                state == RunState.SUCCEEDED
                and schedule.forecast is not None
                and not run.forecast_id
            ):
                body = {"labels": schedule.fit.get("labels", {}), **schedule.forecast}
                _, kind = kinds_of(schedule.portfolio)
                forecast = self._prepare(db, schedule, kind, {**body, "fit": run.fit_id})
        if isinstance(forecast, Problem):
            state, error = RunState.FAILED, forecast.as_json()
        with self._database.write(run.owner) as db:
            if not isinstance(forecast, NewJob):
                _end(db, schedule, run, state, error)
            elif schedules.change_run(db, run, forecast_id=forecast.id):
                jobs.add(db, run.owner, forecast, schedule_id=schedule.id)
                return True
        return False


def _is_running(db: Connection, schedule: AnyRow) -> bool:
    newest = schedules.newest_run(db, schedule.id)
    return newest is not None and newest.state == RunState.RUNNING


def _record(db: Connection, schedule: AnyRow, plan: _Plan, due_at: float | None) -> AnyRow:
    return schedules.add_run(
        db,
        schedule.id,
        due_at=due_at,
        dataset_version=plan.dataset_version,
        stale=plan.stale,
        fit_id=plan.fit.id if isinstance(plan.fit, NewJob) else None,
    )


def _verdict(job: JobRow | None) -> tuple[RunState, dict[str, Any] | None]:
    if job is None or job.state == State.CANCELLED:
        return RunState.CANCELLED, None
    if job.state == State.FAILED:
        return RunState.FAILED, job.error
    # Among hundreds of assets one is often unconverged. The forecast names it, and flags its desks.
    unconverged = job.converged is False and job.kind != "portfolio_fit"
    return RunState.UNCONVERGED if unconverged else RunState.SUCCEEDED, None


def _end(
    db: Connection, schedule: AnyRow, run: AnyRow, state: RunState, error: dict[str, Any] | None
) -> None:
    outcome = {"state": state, "error": error, "warnings": _warnings(db, run)}
    ended = schedules.change_run(db, run, **outcome, finished_at=Now())
    if not ended:
        return
    if schedule.webhook:
        data = {"schedule": schedule.id, **describe(db, ended)}
        target = outbox.Target(**schedule.webhook)
        outbox.send(db, schedule.owner, target, f"schedule.{state}", data)
    if current := schedules.find(db, schedule.owner, schedule.id):  # keep_runs may have changed
        retention.trim_runs(db, current)
