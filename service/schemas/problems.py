"""Errors in the shape of RFC 9457, for responses and for failed jobs alike."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import Field

from core.errors import InputError
from service.schemas.base import Result

Path = tuple[str | int, ...]
MAX_ERRORS = 20


class FieldError(Result):
    pointer: str = Field(description="A JSON pointer into the body; empty for the whole of it.")
    detail: str
    parameter: str | None = Field(
        default=None, description="The query parameter or header at fault."
    )
    choices: list[str] | None = Field(default=None, description="Values that would settle it.")


class ProblemDetails(Result):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = None


class Problem(Exception):
    """Raised anywhere under a route or a handler; becomes the response or the job's error."""

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        errors: list[FieldError] | None = None,
        headers: Mapping[str, str] | None = None,
        title: str | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers
        if status == 422 and not errors:
            errors = [FieldError(pointer="", detail=detail)]
        title = title or HTTPStatus(status).phrase
        self.details = ProblemDetails(title=title, status=status, detail=detail, errors=errors)

    def as_json(self) -> dict[str, Any]:
        return self.details.model_dump(exclude_none=True)


def pointer(path: Iterable[str | int]) -> str:
    """RFC 6901."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


def invalid(errors: list[FieldError]) -> Problem:
    first = errors[0]
    place = first.parameter or first.pointer
    detail = f"{place}: {first.detail}" if place else first.detail
    if len(errors) > 1:
        detail += " (more under errors)"
    return Problem(422, detail, errors=errors[:MAX_ERRORS])


def invalid_parameter(name: str, detail: str) -> Problem:
    return invalid([FieldError(pointer=f"/{name}", parameter=name, detail=detail)])


def from_input_error(error: InputError) -> Problem:
    return invalid([FieldError(pointer=pointer(error.path), detail=str(error))])


def locate(error: Mapping[str, Any], location: Sequence[str | int], body: Any) -> tuple[Path, str]:
    """The place in `body` of one of Pydantic's errors, and what to say about it."""
    path: list[str | int] = []
    for index, part in enumerate(location):
        is_last = index == len(location) - 1
        in_object = isinstance(body, dict) and part in body
        if in_object or (isinstance(body, list) and isinstance(part, int) and part < len(body)):
            body = body[part]
            path.append(part)
        elif is_last and error["type"] == "missing":
            path.append(part)
        # Any other part names a member of a union, which is no place in the document.
    context = error.get("ctx") or {}
    if isinstance(cause := context.get("error"), InputError):
        path.extend(cause.path)
    if error["type"] in ("union_tag_invalid", "union_tag_not_found"):
        tag = str(context.get("discriminator", "")).strip("'")
        path.append(tag if tag.isidentifier() else "type")
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        message = "Input should be a JSON object"
    return tuple(path), message[:2000]
