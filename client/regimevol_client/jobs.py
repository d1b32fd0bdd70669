"""What every kind of job can do."""

import html
import os
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from regimevol_client.connection import path_of
from regimevol_client.errors import JobFailed, Json, ServiceError, warn
from regimevol_client.frames import Frame, frame
from regimevol_client.progress import Progress, showing
from regimevol_client.values import Stored

if TYPE_CHECKING:
    from regimevol_client.client import Client

# The service holds each answer until the job ends or this time is up. Proxies allow a minute.
REDRAW_SECONDS, POLL_SECONDS = 0.5, 30.0
# After Ctrl-C the user wants the prompt back, even if the service is down.
BRIEFLY: Json = {"patience": 2, "timeout": 10}


class Job(Stored):
    """`info` is the job as the API last gave it."""

    def __init__(self, client: "Client", info: Json, *, ours: bool = False) -> None:
        self.client, self.info = client, info
        self._ours, self._has_warned = ours, False
        self._path = path_of("jobs", self.id)

    def __repr__(self) -> str:
        doubt = ", NOT CONVERGED" if self.info["converged"] is False else ""
        return f"<{self.kind} {self.id}: {self.status}{doubt}>"

    @property
    def kind(self) -> str:
        return self.info["kind"]

    @property
    def status(self) -> str:
        """As last seen. `refresh` asks again."""
        return self.info["status"]

    @property
    def result(self) -> Json:
        """The result as the API gives it. This waits for a job that has not ended."""
        return self.wait().info["result"]

    @property
    def converged(self) -> bool | None:
        return self.result.get("converged")

    @property
    def warnings(self) -> list[Json]:
        return self.result.get("warnings", [])

    @property
    def request(self) -> Json:
        """With its seed and defaults. Sending it again repeats the job."""
        return self.client.request("GET", f"{self._path}/request")

    def refresh(self) -> Self:
        self.info = self.client.request("GET", self._path)
        return self

    def wait(self, timeout: float | None = None, *, progress: Progress = None) -> Self:
        """Returns once the job has succeeded, and raises its warnings the first time.

        Raises `JobFailed`, or `TimeoutError` while the job goes on. Ctrl-C cancels a job that this
        client submitted, and leaves alone one that it only looked up.
        """
        try:
            self._poll(timeout, self.client.progress if progress is None else progress)
        except KeyboardInterrupt:
            if self._ours:
                with suppress(ServiceError):
                    self.cancel(**BRIEFLY)
            raise
        if self.status != "succeeded":
            error = self.info["error"]
            outcome = f"failed: {error['detail']}" if error else "was cancelled"
            raise JobFailed(f"the {self.kind.replace('_', ' ')} {outcome}", error)
        if not self._has_warned:
            self._has_warned = True
            warn(self.warnings)
        return self

    def _poll(self, timeout: float | None, progress: Progress) -> None:
        end = time.monotonic() + (float("inf") if timeout is None else timeout)
        with showing(progress) as show:
            # A listing has no results, so even a job that has ended may need reading.
            while self.info["finished_at"] is None or "result" not in self.info:
                if show and self.info["finished_at"] is None:
                    show(self.info)
                left = max(0, end - time.monotonic())
                seconds = min(left, REDRAW_SECONDS if show else POLL_SECONDS)
                self.info = self.client.connection.json("GET", self._path, wait=seconds)
                if self.info["finished_at"] is None and not left:
                    raise TimeoutError(f"The {self.kind} {self.id} is still {self.status}.")

    def cancel(self, **sending: Any) -> Self:
        """A job that has ended stays as it is."""
        self.info = self.client.connection.json("POST", f"{self._path}/cancel", **sending)
        return self

    def delete(self) -> None:
        self.client.request("DELETE", self._path)

    def table(self, name: str, *columns: str) -> dict[str, list[Any]]:
        """`draws`, `series` or `paths` as the API gives it, with these columns or with all."""
        return self.client.request("GET", f"{self.wait()._path}/{name}", columns=columns)

    @cached_property
    def series(self) -> Frame:
        """A row for each day, by date where the data have dates."""
        return frame(self.table("series"), ["portfolio", "date"])

    @cached_property
    def paths(self) -> Frame:
        """The simulated returns."""
        return frame(self.table("paths"), ["path", "step"])

    def report(
        self, file: str | os.PathLike[str] | None = None, *, forecast: "Job | None" = None
    ) -> str:
        """The HTML page, which is also saved if a file is given. A fit's can show a forecast."""
        query = {"forecast": forecast.wait().id} if forecast else {}
        page = self.client.connection.send("GET", f"{self.wait()._path}/report", params=query)
        if file is not None:
            Path(file).expanduser().write_bytes(page.content)
        return page.text

    def _repr_html_(self) -> str | None:
        """A notebook shows the report, in a frame that keeps its styles from the notebook's."""
        if self.status == "succeeded":
            with suppress(ServiceError):
                page, style = html.escape(self.report()), "width:100%;height:800px;border:0"
                return f'<div><iframe sandbox style="{style}" srcdoc="{page}"></iframe></div>'
        return None
