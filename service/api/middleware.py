"""What every request passes: who is calling and how much they send, then one line of log."""

import asyncio
import ipaddress
import logging
import re
import secrets
import time
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import logs
from service.api.support import metrics
from service.api.support.errors import problem_response
from service.api.support.grouping import Grouped
from service.schemas.problems import Problem
from service.settings import Settings
from service.store import keys
from service.store.database import PROBE_SECONDS, UNAVAILABLE, Database

log = logging.getLogger(__name__)

STATIC_FOLDER = "static-offline-docs"
KEYLESS_SECONDS = 2  # to learn whether a key exists, for a route that needs none
_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_PROBES = ("/health", "/ready", "/metrics")
_METHODS = ("GET", "POST", "HEAD", "PATCH", "DELETE")
_FIRST_SEGMENTS = ("", "v1", "health", "ready", "metrics", "docs", "openapi.json", STATIC_FOLDER)
_PROXY_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_OPEN_TO_THE_PROXY = (
    "the service has no key and seems to be behind a proxy, so it is open to all who can reach "
    "the proxy; run `regimevol keys create NAME`"
)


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
    same_origin = (None, f"http://{host}", f"https://{host}")
    return None if headers.get("origin") in same_origin else "Origin"


def _token(headers: Headers) -> str | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _without_prefix(path: str, prefix: str) -> str:
    """A proxy may pass the prefix on or strip it, and a probe comes without it."""
    if prefix and f"{path}/".startswith(f"{prefix}/"):
        rest = path.removeprefix(prefix) or "/"
        if rest.split("/")[1] in _FIRST_SEGMENTS:
            return rest
    return path


class RequestMiddleware:
    def __init__(self, app: ASGIApp, database: Database, settings: Settings) -> None:
        self._app, self._database = app, database
        self._max_body_bytes, self._prefix = settings.max_body_bytes, settings.root_path
        self._owner = Grouped(self._owners)
        self._any_key = Grouped(self._any_keys)
        self._has_keys = False  # once true it stays so, since a revoked key counts
        self._warned_of_proxy = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # The router and the key check must read the same path, so it is settled here for both.
        path, method = _without_prefix(scope["path"], self._prefix), scope["method"]
        scope = {**scope, "root_path": self._prefix, "path": self._prefix + path}
        if method == "HEAD":  # the server has its own scope, and drops the body
            scope |= {"method": "GET", "head": True}
        headers, began, status = Headers(scope=scope), time.perf_counter(), 0
        given = headers.get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *map(self._with_prefix, message.get("headers", ())),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            await self._admit(scope, path, headers)
            await self._app(scope, self._limited(receive), send_marked)
        except Exception as error:
            if status:
                raise
            await problem_response(error)(scope, receive, send_marked)
        finally:
            _record(scope, method, status, time.perf_counter() - began)

    def _with_prefix(self, header: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
        name, value = header
        if name == b"location" and value.startswith(b"/"):
            return name, self._prefix.encode() + value
        return header

    async def _admit(self, scope: Scope, path: str, headers: Headers) -> None:
        if path == "/health":  # it tells nothing, and must not wait for the database
            return
        foreign = _foreign_header(headers)
        if path.startswith("/v1"):
            owner = scope["owner"] = await self._owner(None, _token(headers))
            if owner is None:
                detail = "Send a valid key as 'Authorization: Bearer TOKEN'."
                raise Problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
            refused = foreign and owner == keys.NO_KEY
            if owner == keys.NO_KEY and not self._warned_of_proxy:
                self._warn_if_proxied(scope, headers)
        else:
            refused = foreign and await self._is_keyless()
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

    def _warn_if_proxied(self, scope: Scope, headers: Headers) -> None:
        # By default nginx adds no header, but it speaks HTTP/1.0, which clients no longer do.
        forwarded = any(name in headers for name in _PROXY_HEADERS)
        if forwarded or self._prefix or scope["http_version"] == "1.0":
            self._warned_of_proxy = True
            log.warning(_OPEN_TO_THE_PROXY)

    async def _is_keyless(self) -> bool:
        if not self._has_keys:
            try:
                self._has_keys = await asyncio.wait_for(self._any_key(None, None), KEYLESS_SECONDS)
            except (TimeoutError, *UNAVAILABLE):
                return False  # /ready and /metrics must be able to say that the database is down
        return not self._has_keys

    def _any_keys(self, _: None, calls: list[None]) -> list[bool]:
        with self._database.read(timeout=PROBE_SECONDS) as db:
            return [keys.ever_created(db)] * len(calls)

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


def _record(scope: Scope, method: str, status: int, seconds: float) -> None:
    route = getattr(scope.get("route"), "path", "other")
    label = method if method in _METHODS else "other"
    metrics.REQUEST_SECONDS.labels(label, route, status).observe(seconds)
    fields = {
        "method": method,
        "path": scope["path"],
        "status": status,
        "ms": round(seconds * 1000, 1),
        "key": scope.get("owner") or None,
        "job_id": scope["path_params"].get("id") if route.startswith("/v1/jobs/") else None,
    }
    log.log(logging.DEBUG if route in _PROBES else logging.INFO, "request", extra=fields)
