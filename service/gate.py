"""What every request passes: who is calling and how much they send, then one line of log."""

import ipaddress
import logging
import re
import secrets
import time
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import logs, metrics
from service.grouping import Grouped
from service.problems import Problem
from service.routes.errors import problem_response
from service.store import keys
from service.store.database import UNAVAILABLE, Database

log = logging.getLogger(__name__)

_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_PROBES = ("/health", "/ready", "/metrics")
_METHODS = ("GET", "POST", "PATCH", "DELETE")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _foreign_header(headers: Headers) -> str | None:
    """A web page can reach loopback too, by a cross-site request or by rebinding its name."""
    host = headers.get("host", "localhost")
    try:
        if "@" in host or not is_loopback(urlsplit(f"//{host}").hostname or ""):
            return "Host"
    except ValueError:
        return "Host"
    own = (None, f"http://{host}", f"https://{host}")
    return None if headers.get("origin") in own else "Origin"


def _token(headers: Headers) -> str | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


class Gate:
    def __init__(self, app: ASGIApp, database: Database, max_body_bytes: int) -> None:
        self._app, self._database, self._max_body_bytes = app, database, max_body_bytes
        self._owner = Grouped(self._owners)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, began, status = Headers(scope=scope), time.perf_counter(), 0
        given = headers.get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            await self._admit(scope, headers)
            await self._app(scope, self._limited(receive), send_marked)
        except Exception as error:
            if status:
                raise
            await problem_response(error)(scope, receive, send_marked)
        finally:
            _record(scope, status, time.perf_counter() - began)

    async def _admit(self, scope: Scope, headers: Headers) -> None:
        foreign = _foreign_header(headers)
        if scope["path"].startswith("/v1"):
            owner = scope["owner"] = await self._owner(None, _token(headers))
            if owner is None:
                detail = "Send a valid key as 'Authorization: Bearer TOKEN'."
                raise Problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
            refused = foreign and owner == keys.NO_KEY
        else:
            refused = foreign and await run_in_threadpool(self._is_keyless)
        if refused:
            detail = f"A service without keys refuses a foreign {foreign}. Create a key first."
            raise Problem(403, detail)
        if "\0" in scope["path"] or b"%00" in scope["query_string"]:
            raise Problem(422, "An address may not hold the character U+0000.")
        if int(headers.get("content-length", 0)) > self._max_body_bytes:
            raise self._too_large()

    def _owners(self, _: None, tokens: list[str | None]) -> list[str | None]:
        with self._database.read() as db:
            known = {token: keys.owner_of(db, token) for token in set(tokens)}
        return [known[token] for token in tokens]

    def _is_keyless(self) -> bool:
        try:
            with self._database.read() as db:
                return not keys.ever_created(db)
        except UNAVAILABLE:
            return False  # /health must answer a cluster's probe while the database is down

    def _limited(self, receive: Receive) -> Receive:
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._max_body_bytes:
                raise self._too_large()
            return message

        return receive_within_limit

    def _too_large(self) -> Problem:
        limit = f"{self._max_body_bytes} bytes (REGIMEVOL_MAX_BODY_BYTES)"
        return Problem(413, f"The limit for a body is {limit}.")


def _record(scope: Scope, status: int, seconds: float) -> None:
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    metrics.REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    fields = {
        "method": scope["method"],
        "path": scope["path"],
        "status": status,
        "ms": round(seconds * 1000, 1),
        "key": scope.get("owner") or None,
        "job_id": scope["path_params"].get("id") if route.startswith("/v1/jobs/") else None,
    }
    log.log(logging.DEBUG if route in _PROBES else logging.INFO, "request", extra=fields)
