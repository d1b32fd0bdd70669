"""Nothing here connects to anything but the test's own receiver."""

import base64
import hashlib
import hmac
import ipaddress
import socket

import pytest
from sqlalchemy import select
from standardwebhooks import Webhook

from core.errors import InputError
from service.settings import Settings
from service.store import outbox
from service.store.schema import deliveries
from service.webhooks import guard
from service.webhooks.sender import AT_ONCE_FOR_A_KEY, Sender, signed_headers
from tests.receiver import SECRET, Receiver
from tests.running import until


def test_a_call_is_signed_retried_and_never_redirected(probed):
    with Receiver(500, 307) as receiver:
        job = probed.run("probes", {"webhook": receiver.webhook})
        status = f"/v1/jobs/{job['id']}/webhook"
        until(lambda: probed.get(status).json()["status"] == "delivered")
    assert [path for path, _, _ in receiver.calls] == ["/hook"] * 3
    assert len({headers["webhook-id"] for _, headers, _ in receiver.calls}) == 1
    _, headers, body = receiver.calls[-1]
    message = Webhook(SECRET).verify(body, headers)
    assert (message["type"], message["data"]["id"]) == ("job.succeeded", job["id"])
    assert message["data"]["warnings"] == []
    request = probed.get(f"/v1/jobs/{job['id']}/request")
    assert request.json()["webhook"] == {"url": receiver.webhook["url"]}
    assert SECRET[6:] not in request.text + str(job) + probed.log.read_text()


def test_a_plain_text_secret_signs_as_its_bytes():
    headers = signed_headers("msg_1", "correct horse", b"{}")
    signed = f"msg_1.{headers['webhook-timestamp']}.{{}}".encode()
    digest = hmac.digest(b"correct horse", signed, hashlib.sha256)
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


def test_by_default_a_loopback_address_is_refused_before_a_job_exists(service):
    with Receiver() as receiver:
        body = {
            "data": {"returns": [1.0]},
            "model": {"family": "haas"},
            "webhook": receiver.webhook,
        }
        assert "REGIMEVOL_WEBHOOK_ALLOW" in service.refused("fits", body)["/webhook/url"]


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "10.1.2.3", "172.16.0.9", "192.168.0.9", "169.254.7.7", "100.64.0.9"),
        *("0.0.0.0", "224.0.0.9", "::1", "::", "fe80::9", "fd12::9", "fec0::9"),
        *("::ffff:10.1.2.3", "64:ff9b::a01:203", "2002:a01:203::", "::10.1.2.3"),
    ],
)
def test_the_rule_refuses_what_is_not_public(address):
    assert not guard.is_allowed(ipaddress.ip_address(address), [])


def test_the_rule_lets_public_and_allowed_addresses_through():
    assert guard.is_allowed(ipaddress.ip_address("100.128.0.0"), [])  # just past 100.64.0.0/10
    allowed = Settings(webhook_allow="10.0.0.0/8, ::1").webhook_allow
    assert guard.is_allowed(ipaddress.ip_address("10.1.2.3"), allowed)
    assert not guard.is_allowed(ipaddress.ip_address("192.168.0.9"), allowed)


@pytest.mark.parametrize("host", ["localhost", "a.localhost.", "2130706433", "0x7f.1", "[::1]"])
def test_other_spellings_of_loopback_are_known(host):
    with pytest.raises(InputError):
        guard.check_url(f"http://{host}/", [])


def deliver(database, receiver, **settings):
    """To a name that only the fake resolver knows. Returns the settled row and the look-ups."""
    looked_up = []

    def resolver(host, port):
        looked_up.append(host)
        return ["127.0.0.1"]

    with database.write() as db:
        target = outbox.Target(f"http://hooks.invalid:{receiver.server_port}/hook", SECRET)
        outbox.send(db, "", target, "job.succeeded", {})
    sender = Sender(database, Settings(webhook_backoff_seconds=0.01, **settings), resolver)

    def settled():
        sender.send_due()
        with database.read() as db:
            return db.execute(select(deliveries).where(deliveries.c.state != "pending")).first()

    return until(settled), looked_up


def test_a_name_that_resolves_to_loopback_is_not_called(database):
    with Receiver() as receiver:
        row, _ = deliver(database, receiver)
    assert (row.state, row.attempts, receiver.calls) == ("failed", 1, [])
    assert "loopback" in row.last_error


def test_the_checked_address_is_the_one_connected_to(database):
    with Receiver() as receiver:
        row, looked_up = deliver(database, receiver, webhook_allow="127.0.0.1")
    assert (row.state, looked_up) == ("delivered", ["hooks.invalid"])
    assert receiver.calls[0][1]["host"] == f"hooks.invalid:{receiver.server_port}"


def test_one_keys_hanging_calls_do_not_hold_up_anothers(database):
    with socket.create_server(("127.0.0.1", 0), backlog=128) as deaf, Receiver() as receiver:
        hanging = outbox.Target(f"http://127.0.0.1:{deaf.getsockname()[1]}/", SECRET)
        with database.write() as db:
            for _ in range(100):
                outbox.send(db, "careless", hanging, "job.succeeded", {})
        with database.write() as db:
            outbox.send(db, "punctual", outbox.Target(**receiver.webhook), "job.succeeded", {})
        Sender(database, Settings(webhook_allow="127.0.0.1")).send_due()
        until(lambda: receiver.calls)
        with database.read() as db:
            tried = db.scalars(select(deliveries.c.owner).where(deliveries.c.attempts > 0)).all()
    assert tried.count("careless") == AT_ONCE_FOR_A_KEY


def test_attempts_are_capped(database):
    with Receiver(*[503] * 5) as receiver:
        row, _ = deliver(database, receiver, webhook_allow="127.0.0.1", webhook_attempts=3)
    assert (row.state, row.last_error) == ("failed", "the receiver answered 503")
    assert len(receiver.calls) == 3
