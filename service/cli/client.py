"""The command's side of the HTTP API."""

import json
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import httpx

Job = dict[str, Any]
_OUTAGE_SECONDS = 60  # a job survives a restart of the service, so its client should too


class ServiceError(Exception):
    """The service cannot be reached, or failed: exit code 1."""


class Refusal(Exception):
    """The service found fault with the request."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        self.errors = problem.get("errors") or [{"pointer": "", "detail": problem["detail"]}]


class Client:
    def __init__(self, url: str, token: str | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        try:
            local = httpx.URL(self.url).host in ("127.0.0.1", "::1", "localhost")
            self._http = httpx.Client(
                base_url=self.url,
                headers=headers,
                timeout=httpx.Timeout(300, connect=10),
                trust_env=not local,  # a proxy cannot reach this machine's loopback
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise Refusal({"detail": f"--url or --token is malformed: {error}"}) from None

    def request(
        self, method: str, path: str, *, patience: float = 0, **more: Any
    ) -> httpx.Response:
        """For `patience` seconds, a service that is down is asked again."""
        give_up = time.monotonic() + patience
        while True:
            try:
                response = self._http.request(method, path, **more)
                if response.status_code not in (502, 503, 504) or time.monotonic() >= give_up:
                    return self._checked(response)
            except httpx.TransportError as error:
                if time.monotonic() >= give_up:
                    raise ServiceError(f"cannot reach {self.url}: {error}") from None
            time.sleep(1)

    def _checked(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            return response
        if response.headers.get("content-type") != "application/problem+json":
            raise ServiceError(
                f"{self.url} answered {response.status_code}; is it a regimevol service?"
            )
        if response.status_code == 401:
            raise ServiceError(f"{self.url} needs a valid key: set REGIMEVOL_TOKEN or --token")
        if response.status_code in (413, 422):
            raise Refusal(response.json())
        raise ServiceError(
            f"{self.url} answered {response.status_code}: {response.json()['detail']}"
        )

    def run(self, route: str, body: Mapping[str, Any], show: Callable[[Job], None]) -> Job:
        """The job, succeeded. Ctrl-C cancels it."""
        headers = {"Idempotency-Key": secrets.token_hex(16)}

        def submit() -> Job:
            return self.request("POST", route, content=json.dumps(body), headers=headers).json()

        job = None
        try:
            job = submit()
            while job["finished_at"] is None:
                show(job)
                path, wait = f"/v1/jobs/{job['id']}", {"Prefer": "wait=0.5"}
                job = self.request("GET", path, headers=wait, patience=_OUTAGE_SECONDS).json()
        except KeyboardInterrupt:
            # Interrupted within the POST, the same key finds the job that it may have made.
            with suppress(Refusal):
                self.request("POST", f"/v1/jobs/{(job or submit())['id']}/cancel", timeout=10)
            raise
        if job["status"] == "succeeded":
            return job
        if job["error"] and job["error"]["status"] == 422:
            raise Refusal(job["error"])
        outcome = f"failed: {job['error']['detail']}" if job["error"] else "was cancelled"
        raise ServiceError(f"the {job['kind']} {outcome}")
