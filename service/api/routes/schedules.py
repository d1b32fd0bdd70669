"""Refitting a dataset on a timetable."""

import time
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field
from sqlalchemy import Connection

from core.errors import InputError
from service.api.routes import job_view
from service.api.routes.deps import (
    App,
    Cursor,
    IdempotencyKey,
    Limit,
    Owner,
    Parts,
    WaitSeconds,
    problems,
)
from service.api.routes.job_view import JOB_MODELS, JobPage, tagged_by_kind
from service.api.routes.json_body import JsonRoute
from service.api.routes.submit import accepted
from service.scheduling.checks import changed_forecast, check_schedule, stored_forecast
from service.scheduling.cron import next_tick
from service.scheduling.runs import Scheduler, describe
from service.scheduling.schema import ScheduleChange, ScheduleRequest, kinds_of
from service.schemas.base import Result
from service.schemas.problems import Problem, ProblemDetails
from service.schemas.results import ResultWarning
from service.settings import Settings
from service.store import datasets, disk, jobs, retention, schedules
from service.store.database import UNAVAILABLE
from service.store.idempotency import Idempotency
from service.store.schedules import RunState
from service.store.schema import AnyRow, as_time

router = APIRouter(prefix="/v1/schedules", tags=["Schedules"], route_class=JsonRoute)

FitJob: Any = tagged_by_kind([JOB_MODELS["fit"], JOB_MODELS["portfolio_fit"]], None)
ForecastJob: Any = tagged_by_kind([JOB_MODELS["forecast"], JOB_MODELS["portfolio_forecast"]], None)


class Run(Result):
    status: RunState
    due_at: datetime | None = Field(description="The tick; null for a run started by hand.")
    started_at: datetime
    finished_at: datetime | None
    dataset_version: int | None
    stale: bool = Field(description="The dataset had not changed since the good run before.")
    fit: str | None
    forecast: str | None
    warnings: list[ResultWarning] = Field(description="Those of its fit and its forecast.")
    error: ProblemDetails | None


class WebhookAddress(Result):
    url: str


class Schedule(Result):
    id: str
    cron: str
    timezone: str
    paused: bool
    keep_runs: int | None
    fit: dict[str, Any] = Field(description="The request of a run's fit, of either kind.")
    forecast: dict[str, Any] | None
    portfolio_fit: dict[str, Any] | None = Field(None, description="`fit`, if it is of this kind.")
    portfolio_forecast: dict[str, Any] | None = None
    webhook: WebhookAddress | None
    created_at: datetime
    next_run_at: datetime | None
    newest_run: Run | None


class SchedulePage(Result):
    items: list[Schedule]
    next_cursor: str | None


class Latest(Result):
    fit: FitJob | None = Field(description="Of the last good run; null until there is one.")
    forecast: ForecastJob | None
    warnings: list[ResultWarning] = Field(description="Those of this fit and this forecast.")
    run: Run | None = Field(description="The last good run.")
    newest_run: Run | None = Field(description="The newest run that has ended, good or not.")
    newest_run_failed: bool = Field(description="If so, the figures are those of an older run.")
    stale: bool = Field(description="The newest run found no new data.")
    behind: bool = Field(description="The dataset has changed since the last good run.")


def _own(db: Connection, owner: str, schedule_id: str) -> AnyRow:
    if row := schedules.find(db, owner, schedule_id):
        return row
    raise Problem(404, f"There is no schedule '{schedule_id[:64]}'.")


def _view(db: Connection, row: AnyRow) -> Schedule:
    run = schedules.newest_run(db, row.id)
    times = {"created_at": as_time(row.created_at), "next_run_at": as_time(row.next_run_at)}
    newest_run = run and describe(db, run)
    requests = dict(zip(kinds_of(row.portfolio), (row.fit, row.forecast), strict=True))
    return Schedule.model_validate({**row._mapping, **times, **requests, "newest_run": newest_run})


def _timing(db: Connection, cron: str, timezone: str, paused: bool) -> dict[str, Any]:
    following = None if paused else next_tick(cron, timezone, schedules.now(db))
    return {"cron": cron, "timezone": timezone, "paused": paused, "next_run_at": following}


_EXAMPLE = {
    "cron": "30 18 * * MON-FRI",
    "timezone": "America/New_York",
    "fit": {"data": {"dataset": "the id from POST /v1/datasets"}, "model": {"family": "haas"}},
    "forecast": {"horizon": 10},
}
_Request = Annotated[ScheduleRequest, Body(openapi_examples={"Nightly": {"value": _EXAMPLE}})]


@router.post("", status_code=201, responses=problems(404, 429))
def create_schedule(
    body: _Request,
    response: Response,
    app: App,
    owner: Owner,
    idempotency_key: IdempotencyKey = None,
) -> Schedule:
    """Each tick refits the dataset's newest version from the last good fit, then forecasts."""
    once = Idempotency.of(idempotency_key, "schedules", body)

    def repeated(db: Connection) -> Schedule | None:
        earlier = once and once.earlier(db, owner)
        return _view(db, _own(db, owner, earlier.schedule_id)) if earlier else None

    with app.database.read() as db:
        if not (schedule := repeated(db)):
            check_schedule(db, app.settings, owner, body)
    if not schedule:
        with app.database.write(owner) as db:
            if not (schedule := repeated(db)):
                schedule = _view(db, _add(db, app.settings, owner, body))
                if once:
                    once.record(db, owner, schedule_id=schedule.id)
    response.headers["Location"] = f"/v1/schedules/{schedule.id}"
    return schedule


def _add(db: Connection, settings: Settings, owner: str, body: ScheduleRequest) -> AnyRow:
    given = body.model_dump(mode="json", exclude_unset=True, by_alias=True)
    portfolio = body.portfolio_fit is not None
    fit, forecast = given[kinds_of(portfolio)[0]], body.portfolio_forecast or body.forecast
    dataset = fit["data"]["dataset"]
    if datasets.newest_version(db, owner, dataset) is None:
        raise InputError(
            (kinds_of(portfolio)[0], "data", "dataset"), "this dataset has just been deleted"
        )
    if schedules.count(db, owner) >= settings.max_queued:
        limit = f"{settings.max_queued} schedules for one key (REGIMEVOL_MAX_QUEUED)"
        raise Problem(429, f"The limit is {limit}.", headers={"Retry-After": "3600"})
    disk.require_room(db, settings)
    parts = {name: given.get(name) for name in ("webhook", "keep_runs")}
    parts |= {"fit": fit, "portfolio": portfolio}
    parts["forecast"] = forecast and stored_forecast(forecast, portfolio)
    timing = _timing(db, body.cron, body.timezone, body.paused)
    return schedules.add(db, owner, dataset_id=dataset, **parts, **timing)


@router.get("")
def list_schedules(
    app: App, owner: Owner, limit: Limit = 50, cursor: Cursor = None
) -> SchedulePage:
    with app.database.read() as db:
        rows = schedules.page(db, owner, limit + 1, int(cursor) if cursor else None)
        items = [_view(db, row) for row in rows[:limit]]
    return SchedulePage(items=items, next_cursor=job_view.next_cursor(rows, limit))


@router.get("/{id}", responses=problems(404))
def get_schedule(id: str, app: App, owner: Owner) -> Schedule:
    with app.database.read() as db:
        return _view(db, _own(db, owner, id))


@router.patch("/{id}", responses=problems(404))
def change_schedule(id: str, body: ScheduleChange, app: App, owner: Owner) -> Schedule:
    """Ticks that pass while a schedule is paused are not made up for."""
    with app.database.read() as db:
        forecast = changed_forecast(db, app.settings, _own(db, owner, id), body)
    with app.database.write(owner) as db:
        row = _own(db, owner, id)
        if forecast is not None:
            row = schedules.change(db, id, forecast=forecast)
        before = {"cron": row.cron, "timezone": row.timezone, "paused": row.paused}
        after = before | body.model_dump(exclude_none=True, include=set(before))
        if after != before:
            row = schedules.change(db, id, **_timing(db, **after))
        if "keep_runs" in body.model_fields_set:
            row = schedules.change(db, id, keep_runs=body.keep_runs)
        schedule = _view(db, row)
    if body.keep_runs:
        retention.trim_all_runs(app.database, owner, id)
    return schedule


@router.delete("/{id}", status_code=204, responses=problems(404))
def delete_schedule(id: str, app: App, owner: Owner) -> None:
    """Its jobs stay."""
    with app.database.write(owner) as db:
        schedules.remove(db, _own(db, owner, id).id)


def _scheduler(app: Parts) -> Scheduler:
    return Scheduler(app.database, app.settings, app.broker)


@router.post(
    "/{id}/run",
    status_code=202,
    response_model=FitJob,
    responses={200: {"model": FitJob, "description": "The fit has ended."}, **problems(404, 409)},
)
async def run_schedule(
    id: str, app: App, owner: Owner, wait: WaitSeconds, idempotency_key: IdempotencyKey = None
) -> Response:
    """Starts a run now, even if the schedule is paused, and answers with its fit.

    `Prefer: wait` waits for the run's forecast too, so that `latest` then has this run.
    """

    def start() -> jobs.JobRow:
        with app.database.read() as db:
            schedule = _own(db, owner, id)
        once = Idempotency.of(idempotency_key, f"schedules/{id}/run")
        return _scheduler(app).run_now(schedule, once)

    fit = await run_in_threadpool(start)
    app.waker.wake()
    until = time.monotonic() + wait
    response = await accepted(app, fit, wait)
    if wait and response.status_code == 200:
        # The run is stored, so a database that fails now must not make this a 503.
        with suppress(Problem, *UNAVAILABLE):
            await _await_forecast(app, id, fit, until)
    return response


async def _await_forecast(app: Parts, schedule_id: str, fit: jobs.JobRow, until: float) -> None:
    def started() -> str | None:
        if _scheduler(app).advance(schedule_id):
            app.waker.wake()
        with app.database.read() as db:
            run = schedules.newest_run(db, schedule_id)
        return run.forecast_id if run and run.fit_id == fit.id else None

    if forecast := await run_in_threadpool(started):
        await job_view.read_when_ended(app, fit.owner, forecast, max(until - time.monotonic(), 0))


@router.get("/{id}/jobs", response_model=JobPage, responses=problems(404))
def list_schedule_jobs(
    id: str, app: App, owner: Owner, limit: Limit = 50, cursor: Cursor = None
) -> Response:
    with app.database.read() as db:
        _own(db, owner, id)
        before = int(cursor) if cursor else None
        rows = jobs.page(db, owner, limit=limit + 1, before=before, schedule_id=id)
    return job_view.page(rows, limit)


@router.get("/{id}/latest", response_model=Latest, responses=problems(404))
def get_schedule_latest(id: str, app: App, owner: Owner) -> Response:
    """The fit and forecast of the last good run, never of a failed or unconverged one."""
    with app.database.read() as db:
        schedule = _own(db, owner, id)
    if _scheduler(app).advance(id):  # so that a job seen to have ended is already counted
        app.waker.wake()
    with app.database.read() as db:
        newest, good = schedules.newest_run(db, id, ended=True), schedules.last_good_run(db, id)
        version = datasets.newest_version(db, owner, schedule.dataset_id)
        run, newest_run = (describe(db, row) if row else None for row in (good, newest))
    return job_view.respond(
        {
            "fit": good and job_view.read(app.database, owner, good.fit_id),
            "forecast": good
            and good.forecast_id
            and job_view.read(app.database, owner, good.forecast_id),
            "warnings": run["warnings"] if run else [],
            "run": run,
            "newest_run": newest_run,
            "newest_run_failed": bool(newest and newest.state != RunState.SUCCEEDED),
            "stale": bool(newest and newest.stale),
            "behind": bool(good and good.dataset_version != version),
        }
    )
