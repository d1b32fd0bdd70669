"""The service's errors and warnings, as Python's."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

Json = dict[str, Any]
_MOST_MESSAGES = 3  # of one code. A file of 500 series can repeat a warning for each.


class ServiceError(Exception):
    """`problem` is the service's own account, if it gave one, and `status` its HTTP status."""

    def __init__(self, message: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem: Json = dict(problem or {})
        self.status: int | None = self.problem.get("status")

    @property
    def errors(self) -> list[Json]:
        """Each fault of the request, with its `pointer` and its `detail`."""
        return self.problem.get("errors") or [{"pointer": "", "detail": str(self)}]


class Unreachable(ServiceError):
    """The service did not answer."""


class Refused(ServiceError, ValueError):
    """The service found fault with the request, and stored nothing."""


class JobFailed(ServiceError):
    """The job failed or was cancelled."""


class ServiceWarning(UserWarning):
    """One of a result's warnings. `code` is stable, for programs."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def warn(found: Iterable[Mapping[str, Any]]) -> None:
    """Raises one Python warning for each code, at the line that called this package."""
    by_code: dict[str, dict[str, None]] = {}
    for warning in found:
        by_code.setdefault(warning["code"], {})[warning["message"]] = None
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for code, messages in by_code.items():
        shown = list(messages)[:_MOST_MESSAGES]
        if more := len(messages) - len(shown):
            shown.append(f"There are {more} more like these in `warnings`.")
        warnings.warn(ServiceWarning(f"{code}: {' '.join(shown)}", code), stacklevel=level)
