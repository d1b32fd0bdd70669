"""HTTP: the key, retries that cannot make anything twice, and error answers as exceptions."""

import secrets
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import httpx

from regimevol_client.errors import Json, Refused, ServiceError, Unreachable

_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_TEMPORARY = (429, 502, 503, 504)
_OUTAGES = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# An address that has never answered is more likely wrong than down.
_FIRST_CONTACT_SECONDS = 1.0
_TIMEOUT = httpx.Timeout(300, connect=10)  # reading the largest file takes under a minute


def new_key() -> str:
    return secrets.token_hex(16)


def path_of(collection: str, item: str) -> str:
    return f"/v1/{collection}/{quote(item, safe='')}"


class Connection:
    """For `patience` seconds, a service that is down or busy is asked again."""

    def __init__(self, url: str, token: str, patience: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self.patience, self._has_answered = patience, False
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("The token has characters that no token has. Copy it again.")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=_TIMEOUT,
                # A proxy cannot reach this machine's loopback.
                trust_env=httpx.URL(self.url).host not in _LOOPBACK,
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise ValueError(f"The URL is malformed: {error}") from None

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        method: str,
        path: str,
        *,
        key: str | None = None,
        wait: float | None = None,
        patience: float | None = None,
        **more: Any,
    ) -> httpx.Response:
        """Each attempt at a POST has the same idempotency `key`. `more` goes to httpx."""
        if self._http.is_closed:
            raise Unreachable("The client is closed. Read what you need inside its `with` block.")
        headers = dict(more.pop("headers", {}))
        if method == "POST":
            headers["Idempotency-Key"] = key or new_key()
        if wait:
            headers["Prefer"] = f"wait={wait:.3f}"
        failed_at, pause = None, _FIRST_PAUSE
        while True:
            limit = self.patience if patience is None else patience
            try:
                response = self._http.request(method, path, headers=headers, **more)
            except httpx.RequestError as error:
                failure: ServiceError = Unreachable(f"cannot reach {self.url}: {error}")
                if not isinstance(error, _OUTAGES):
                    raise failure from None
                if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                    limit = limit if self._has_answered else min(limit, _FIRST_CONTACT_SECONDS)
            else:
                self._has_answered = True
                # A DELETE whose answer was lost has left nothing to delete.
                gone = method == "DELETE" and response.status_code == 404 and failed_at is not None
                if response.is_success or gone:
                    return response
                failure = self._error_of(response)
                if response.status_code not in _TEMPORARY:
                    raise failure
                if (asked := response.headers.get("retry-after", "")).isdecimal():
                    pause = max(pause, float(asked))
            failed_at = failed_at or time.monotonic()
            if time.monotonic() + pause > failed_at + limit:
                raise failure
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def json(self, method: str, path: str, **more: Any) -> Any:
        response = self.send(method, path, **more)
        try:
            return response.json()
        except ValueError:
            raise self._stranger(response) from None

    def pages(self, path: str, query: Json) -> Iterator[Json]:
        """Every item of a listing, newest first."""
        while True:
            page = self.json("GET", path, params=query)
            yield from page["items"]
            if not page["next_cursor"]:
                return
            query = query | {"cursor": page["next_cursor"]}

    def _error_of(self, response: httpx.Response) -> ServiceError:
        if not response.headers.get("content-type", "").startswith("application/problem+json"):
            return self._stranger(response)
        problem = response.json()
        faults = [f"{e['pointer']}: {e['detail']}" for e in problem.get("errors") or ()]
        message = "\n".join(faults) if len(faults) > 1 else problem["detail"]
        refused = response.status_code in (413, 422)
        return (Refused if refused else ServiceError)(message, problem)

    def _stranger(self, response: httpx.Response) -> ServiceError:
        status = response.status_code
        return ServiceError(f"{self.url} answered {status}; is it a regimevol service?")
