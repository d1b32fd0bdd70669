"""Reads JSON bodies within bounds, whatever content type they were sent with."""

import re
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from pydantic_core import from_json

from service.schemas.problems import Problem

# Parsed, "[]," takes twenty times its three bytes, so the size of a body alone bounds nothing.
MAX_CONTAINERS = 500_000
MAX_VALUES = 10_000_000
MAX_MEMBERS = 200_000
_NUL = re.compile(rb"(?<!\\)(?:\\\\)*+\\u0000")
_OFF_THE_LOOP_BYTES = 256 * 1024


def parse_json(body: bytes) -> Any:
    """NaN and Infinity are let through, so that validation can say where they stand."""
    for count, limit, what in (
        (body.count(b"[") + body.count(b"{"), MAX_CONTAINERS, "arrays and objects"),
        (body.count(b":"), MAX_MEMBERS, "fields"),
        (body.count(b","), MAX_VALUES, "values"),
    ):
        if count > limit:
            raise Problem(422, f"The limit is {limit} {what} in a body. Send fewer at a time.")
    if b"\\u0000" in body and _NUL.search(body):
        raise Problem(422, "Text may not hold the character U+0000.")
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        if "recursion" in str(error):
            raise Problem(422, "The body is nested too deeply: the limit is 200 levels.") from None
        raise Problem(422, f"The body is not valid JSON: {error}.") from None


class _ParsedRequest(Request):
    content: bytes
    document: Any

    async def body(self) -> bytes:
        return self.content

    async def json(self) -> Any:
        return self.document


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle

        async def parse_and_handle(request: Request) -> Response:
            # `curl -d` labels everything as a form.
            headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
            request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
            parsed = _ParsedRequest(request.scope, request.receive)
            parsed.content = body = await request.body()
            large = len(body) > _OFF_THE_LOOP_BYTES
            parsed.document = (
                await run_in_threadpool(parse_json, body) if large else parse_json(body)
            )
            return await handle(parsed)

        return parse_and_handle
