"""Sends what is due in the outbox, signed by the Standard Webhooks scheme."""

import asyncio
import logging
import random
import ssl
import threading
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache

import httpx
from standardwebhooks import Webhook

from service.settings import Settings
from service.store import outbox
from service.store.database import UNAVAILABLE, Database
from service.store.schema import AnyRow
from service.webhooks import guard
from service.webhooks.schema import SECRET_PREFIX, decode_secret

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10
LEASE_SECONDS = 30
# Calls in progress from one process. Past the total, each key may still have one.
AT_ONCE_FOR_A_KEY = 16
AT_ONCE = 128
LONGEST_PAUSE_SECONDS = 6 * 3600


def signed_headers(message_id: str, secret: str, payload: bytes) -> dict[str, str]:
    """A secret without the prefix can be read as base64 or as text, so both readings sign."""
    readings = [
        decode_secret(secret),
        None if secret.startswith(SECRET_PREFIX) else secret.encode(),
    ]
    now = datetime.now(UTC)
    return {
        "content-type": "application/json",
        "user-agent": "regimevol",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(
            Webhook(key).sign(message_id, now, payload) for key in readings if key
        ),
    }


@cache
def _system_certificates() -> ssl.SSLContext:
    return ssl.create_default_context()


async def _post(url: httpx.URL, addresses: list[str], headers: dict[str, str], body: bytes) -> int:
    """Connects to a checked address under the URL's name. No proxy, no redirect, no body read."""
    client = httpx.AsyncClient(
        verify=_system_certificates(), trust_env=False, timeout=httpx.Timeout(None, connect=4)
    )
    async with asyncio.timeout(TIMEOUT_SECONDS), client:
        for address in addresses:
            request = client.build_request(
                "POST",
                url.copy_with(host=address),
                content=body,
                headers={**headers, "host": url.netloc.decode()},
                extensions={"sni_hostname": url.raw_host.decode()},
            )
            with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                response = await client.send(request, stream=True)
                await response.aclose()
                return response.status_code
    raise ConnectionError


class Sender:
    def __init__(
        self, database: Database, settings: Settings, resolver: guard.Resolver = guard.resolve
    ) -> None:
        self._database, self._settings, self._resolver = database, settings, resolver
        self._in_progress: Counter[str] = Counter()  # by owner
        self._lock = threading.Lock()

    def send_due(self) -> None:
        """Each in a thread, so that a slow receiver does not hold up the others."""
        while delivery := self._take():
            with self._lock:
                self._in_progress[delivery.owner] += 1
            threading.Thread(target=self._deliver, args=(delivery,), daemon=True).start()

    def _take(self) -> AnyRow | None:
        with self._lock:
            most = AT_ONCE_FOR_A_KEY if self._in_progress.total() < AT_ONCE else 1
            at_their_limit = [owner for owner, calls in self._in_progress.items() if calls >= most]
        with self._database.read() as db:
            if not outbox.any_due(db, at_their_limit):
                return None
        with self._database.write() as db:
            return outbox.take(db, LEASE_SECONDS, at_their_limit)

    def _deliver(self, delivery: AnyRow) -> None:
        try:
            self._settle(delivery, *self._try(delivery))
        finally:
            with self._lock:
                self._in_progress[delivery.owner] -= 1

    def _settle(self, delivery: AnyRow, error: str | None, hopeless: bool) -> None:
        pause = None
        if error and not hopeless and delivery.attempts < self._settings.webhook_attempts:
            growing = self._settings.webhook_backoff_seconds * 3 ** min(delivery.attempts - 1, 20)
            pause = min(growing, LONGEST_PAUSE_SECONDS) * random.uniform(0.9, 1.1)
        fields = {"job_id": delivery.job_id, "attempt": delivery.attempts, "error": error}
        log.log(logging.WARNING if error else logging.INFO, "webhook sent", extra=fields)
        with suppress(*UNAVAILABLE), self._database.write() as db:
            outbox.settle(db, delivery, error, pause)

    def _try(self, delivery: AnyRow) -> tuple[str | None, bool]:
        """What went wrong, if anything, and whether trying again is pointless."""
        try:
            url = httpx.URL(delivery.url)
            port = url.port or (443 if url.scheme == "https" else 80)
            allowed = self._settings.webhook_allow
            addresses = guard.allowed_addresses(
                url.raw_host.decode(), port, allowed, self._resolver
            )
            headers = signed_headers(f"msg_{delivery.id}", delivery.secret, delivery.payload)
            status = asyncio.run(_post(url, addresses, headers, delivery.payload))
        except guard.Forbidden as refusal:
            return str(refusal), True
        except (httpx.InvalidURL, ValueError):
            return "the address is not valid", True
        except (OSError, httpx.HTTPError) as error:
            return f"the receiver could not be reached ({type(error).__name__})", False
        return (None if 200 <= status < 300 else f"the receiver answered {status}"), status == 410
