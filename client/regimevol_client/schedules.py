"""A fit and a forecast that the service repeats on a timetable."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from regimevol_client.connection import path_of
from regimevol_client.errors import JobFailed, Json, warn
from regimevol_client.jobs import Job
from regimevol_client.values import Stored

if TYPE_CHECKING:
    from regimevol_client.client import Client

_NOT_CURRENT = {
    "newest_run_failed": "The newest run was not good, so any figures are those of an older one.",
    "stale": "The newest run found no new data.",
    "behind": "The dataset has changed since these figures were made.",
}
_PARTS = ("fit", "forecast")
_STEP_SECONDS = 0.2  # between a run's fit and its forecast


@dataclass(frozen=True)
class Latest:
    """The jobs of a schedule's last good run, or None before one. `info` is the API's answer."""

    fit: Any
    forecast: Any
    info: Json

    @property
    def current(self) -> bool:
        """Whether the newest run was good, on new data, and the dataset has not changed since."""
        return self.fit is not None and not any(self.info[flag] for flag in _NOT_CURRENT)


class Schedule(Stored):
    """`info` is the schedule as the API last gave it."""

    def __init__(self, client: "Client", info: Json) -> None:
        self.client, self.info = client, info
        self._path = path_of("schedules", self.id)

    def __repr__(self) -> str:
        return f"<schedule {self.id}: {self.info['cron']} {self.info['timezone']}>"

    def change(self, **fields: Any) -> Self:
        self.info = self.client.request("PATCH", self._path, fields)
        return self

    def delete(self) -> None:
        """Its jobs stay."""
        self.client.request("DELETE", self._path)

    def jobs(self) -> Iterator[Job]:
        """Its fits and forecasts, newest first."""
        return map(self.client.job_of, self.client.connection.pages(f"{self._path}/jobs", {}))

    def start(self) -> Job:
        """Starts a run now, and returns its fit without waiting."""
        return self.client.submit(f"schedules/{self.id}/run", {})

    def run(self) -> Latest:
        """Runs now and waits. Raises `JobFailed` unless the run was good."""
        fit = self.start().wait()
        while True:
            self.info = self.client.request("GET", self._path)
            run = self.info["newest_run"]
            if run["finished_at"] or run["fit"] != fit.id:
                break
            if run["forecast"]:
                with suppress(JobFailed):  # the run will tell of it
                    self.client.job(run["forecast"]).wait()
            time.sleep(_STEP_SECONDS)
        if run["fit"] == fit.id and run["status"] != "succeeded":
            reason = f": {run['error']['detail']}" if run["error"] else ""
            raise JobFailed(f"the run ended as {run['status']}{reason}", run["error"])
        return self.latest()

    def latest(self) -> Latest:
        """Warns if the figures are not current."""
        info = self.client.request("GET", f"{self._path}/latest")
        warn({"code": flag, "message": text} for flag, text in _NOT_CURRENT.items() if info[flag])
        fit, forecast = (info[part] and self.client.job_of(info[part]) for part in _PARTS)
        return Latest(fit, forecast, info)
