"""The entry to the service: one method for each kind of job, and for each thing that it keeps."""

import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from regimevol_client.connection import Connection, new_key, path_of
from regimevol_client.data import as_upload
from regimevol_client.datasets import Dataset, send_rows
from regimevol_client.errors import Json, ServiceError, warn
from regimevol_client.jobs import BRIEFLY, Job
from regimevol_client.kinds import (
    BY_KIND,
    Comparison,
    Fit,
    Forecast,
    PortfolioFit,
    PortfolioForecast,
)
from regimevol_client.local import LocalService, installed_command
from regimevol_client.progress import Progress
from regimevol_client.requests import prepared
from regimevol_client.schedules import Schedule
from regimevol_client.values import encode, plain

_JSON = {"Content-Type": "application/json"}


class Client:
    """A connection to a service. `token` is its key, by default from REGIMEVOL_TOKEN.

    A job's method takes the data, and then the fields of the API's request as keywords. It waits
    for the result unless `wait=False`. The data are a Series, an array or a list of returns (or
    what `kind` says), a DataFrame, a file, a `Dataset`, or the API's own `data`.

    `progress` turns the bar on or off, or is a function that is called with the running job.
    `patience` is how many seconds an outage may last.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        token: str | None = None,
        *,
        progress: Progress = None,
        patience: float = 60,
    ) -> None:
        token = os.environ.get("REGIMEVOL_TOKEN", "") if token is None else token
        self.connection = Connection(url, token, patience)
        self.url, self.progress = self.connection.url, progress
        self._stop_service: Callable[[], object] = lambda: None

    @classmethod
    def local(
        cls,
        *,
        workers: int | None = None,
        data_dir: str | os.PathLike[str] | None = None,
        command: Sequence[str] | None = None,
        progress: Progress = None,
    ) -> Self:
        """Starts a private service, which ends with this client or with this process.

        What it stores is removed then, unless it is given a `data_dir`.
        """
        flags = ["--workers", str(workers)] if workers else []
        flags += ["--data-dir", os.fspath(data_dir)] if data_dir else []
        service = LocalService(command or installed_command(), flags)
        client = cls(service.url, "", progress=progress)
        client._stop_service = weakref.finalize(client, service.stop)
        return client

    def close(self) -> None:
        self.connection.close()
        self._stop_service()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<regimevol at {self.url}>"

    def fit(self, data: Any, **request: Any) -> Fit:
        """Estimates `model`, or the recommended one."""
        return self._job("fit", data, request)

    def filter(self, data: Any = None, **request: Any) -> Job:
        """Runs `model` at known `parameters`, or a `fit`, over the data."""
        return self._job("filter", data, request)

    def forecast(self, data: Any = None, **request: Any) -> Forecast:
        return self._job("forecast", data, request)

    def simulate(self, data: Any = None, **request: Any) -> Job:
        return self._job("simulation", data, request)

    def backtest(self, data: Any, **request: Any) -> Job:
        return self._job("backtest", data, request)

    def compare(self, data: Any, **request: Any) -> Comparison:
        """Fits each of `models`, and ranks them."""
        return self._job("comparison", data, request)

    def portfolio_fit(self, data: Any, **request: Any) -> PortfolioFit:
        """Fits each series of a DataFrame, a file or a dataset, and then their dependence."""
        return self._job("portfolio_fit", data, request)

    def portfolio_forecast(self, portfolios: Any, **request: Any) -> PortfolioForecast:
        request["portfolios"] = portfolios
        return self._job("portfolio_forecast", request.pop("data", None), request)

    def portfolio_backtest(self, data: Any, portfolios: Any, **request: Any) -> Job:
        return self._job("portfolio_backtest", data, request | {"portfolios": portfolios})

    def stationarity(self, **request: Any) -> Json:
        """The conditions and moments of `model` at `parameters`. This needs no job."""
        return self.request("POST", "/v1/stationarity", request)

    def batch(self, requests: Iterable[tuple[str, Mapping[str, Any]]]) -> list[Job]:
        """Submits pairs of a kind and its request, all or none, and does not wait for the jobs."""
        with prepared(self) as prepare:
            items = [{"kind": kind, "request": prepare(kind, body)} for kind, body in requests]
            batch = self.request("POST", "/v1/batches", {"requests": items})
        listed = self.connection.pages("/v1/jobs", {"batch": batch["id"], "limit": 1000})
        jobs = {info["id"]: self.job_of(info, ours=True) for info in listed}
        return [jobs[job_id] for job_id in batch["jobs"]]

    def job(self, job_id: str) -> Any:
        """A stored job, as the class of its kind."""
        return self.job_of(self.request("GET", path_of("jobs", job_id)))

    def jobs(self, **filters: Any) -> Iterator[Job]:
        """Newest first. The filters are `status`, `kind`, `label`, `batch` and `parent`."""
        return map(self.job_of, self.connection.pages("/v1/jobs", _query(filters)))

    def upload(self, data: Any, **reading: Any) -> Dataset:
        """Stores data as a dataset. `symbols="*"` reads every series of a table."""
        content, name = as_upload(data, named=bool(plain(reading.get("symbols"))))
        info = send_rows(self.connection, "/v1/datasets", content, {"name": name} | reading)
        warn(info["warnings"])
        return Dataset(self, info)

    def dataset(self, dataset_id: str) -> Dataset:
        return Dataset(self, self.request("GET", path_of("datasets", dataset_id)))

    def datasets(self, name: str | None = None) -> Iterator[Dataset]:
        listed = self.connection.pages("/v1/datasets", _query({"name": name}))
        return (Dataset(self, info) for info in listed)

    def create_schedule(self, cron: str, **request: Any) -> Schedule:
        """Takes `fit` and `forecast`, or `portfolio_fit` and `portfolio_forecast`."""
        with prepared(self) as prepare:
            for kind in BY_KIND:
                if request.get(kind) is not None:
                    request[kind] = prepare(kind, request[kind])
            return Schedule(self, self.request("POST", "/v1/schedules", {"cron": cron, **request}))

    def schedule(self, schedule_id: str) -> Schedule:
        return Schedule(self, self.request("GET", path_of("schedules", schedule_id)))

    def schedules(self) -> Iterator[Schedule]:
        return (Schedule(self, info) for info in self.connection.pages("/v1/schedules", {}))

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Calls any route, and returns its JSON."""
        sending: Json = {"params": _query(query) or None}
        if body is not None:
            sending |= {"content": encode(body), "headers": _JSON}
        if method == "DELETE":
            self.connection.send(method, path, **sending)
            return None
        return self.connection.json(method, path, **sending)

    def submit(self, route: str, body: Mapping[str, Any], key: str | None = None) -> Any:
        """Posts a request as it is to a route such as `fits`, and returns the job at once.

        With the same idempotency `key` and request, a later call returns the same job.
        """
        sending: Json = {"key": key or new_key(), "content": encode(body), "headers": _JSON}
        try:
            return self.job_of(self.connection.json("POST", f"/v1/{route}", **sending), ours=True)
        except KeyboardInterrupt:
            with suppress(ServiceError):  # the same key finds the job that may have been made
                made = self.connection.json("POST", f"/v1/{route}", **sending, **BRIEFLY)
                self.job_of(made).cancel(**BRIEFLY)
            raise

    def job_of(self, info: Json, *, ours: bool = False) -> Any:
        """A job's JSON, as the class of its kind."""
        return BY_KIND.get(info["kind"], Job)(self, info, ours=ours)

    def _job(self, kind: str, data: Any, request: Json) -> Any:
        wait, key = request.pop("wait", True), request.pop("idempotency_key", None)
        with prepared(self, key) as prepare:
            body = prepare(kind, request | {"data": data})
            job = self.submit(f"{kind.replace('_', '-')}s", body, key)
        return job.wait() if wait else job


def _query(given: Mapping[str, Any]) -> Json:
    return {name: value for name, value in plain(given).items() if value is not None}
