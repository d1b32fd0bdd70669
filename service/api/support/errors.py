"""Turns every exception into an application/problem+json response."""

import logging
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from core.errors import InputError
from service.schemas import problems
from service.schemas.problems import MAX_ERRORS, FieldError, Problem
from service.store.database import UNAVAILABLE, is_full

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


def as_problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, InputError):
        return problems.from_input_error(error)
    if isinstance(error, RequestValidationError):
        return problems.invalid([_field(e, error.body) for e in error.errors()[: MAX_ERRORS + 1]])
    if isinstance(error, HTTPException):
        if isinstance(error.__cause__, Problem):  # FastAPI wraps what is raised while it reads
            return error.__cause__
        return Problem(error.status_code, str(error.detail), headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return Problem(400, "The connection closed before the whole body had arrived.")
    if isinstance(error, UNAVAILABLE):
        state = "The database's disk is full" if is_full(error) else "The database is unavailable"
        detail = f"{state}. Try again, with an Idempotency-Key."
        return Problem(503, detail, headers={"Retry-After": "2"})
    log.error("a request failed", exc_info=error)
    return Problem(500, "The service failed. Its log has the cause, under this X-Request-Id.")


def _field(error: dict[str, Any], body: Any) -> FieldError:
    source, *location = error["loc"]
    if source == "body":
        path, message = problems.locate(error, location, body)
        return FieldError(pointer=problems.pointer(path), detail=message)
    name = str(location[0]) if location else source
    return FieldError(pointer=f"/{name}", parameter=name, detail=error["msg"])


def problem_response(error: Exception) -> Response:
    problem = as_problem(error)
    return JSONResponse(problem.as_json(), problem.status, problem.headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """Replaces FastAPI's two handlers. Everything else reaches the middleware."""

    async def handle(_: Request, error: Exception) -> Response:
        return problem_response(error)

    app.add_exception_handler(RequestValidationError, handle)
    app.add_exception_handler(HTTPException, handle)
