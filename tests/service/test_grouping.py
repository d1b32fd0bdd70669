"""Requests that arrive together are served together, and each still gets its own answer."""

import asyncio
import threading
from contextvars import copy_context

import pytest

from core.errors import InputError
from service import logs
from service.api.support.grouping import Grouped
from service.jobs.kinds import KINDS, examples
from service.jobs.submission import Submission, submit
from service.settings import Settings
from service.store import jobs


def gathered(grouped, calls):
    async def together():
        return await asyncio.gather(*(grouped(*call) for call in calls), return_exceptions=True)

    return asyncio.run(together())


def test_each_key_has_its_own_groups_and_each_call_its_own_outcome():
    groups = []

    def work(key, items):
        groups.append((key, items))
        if key == "down":
            raise ConnectionError
        return [ValueError(item) if item == 3 else 10 * item for item in items]

    calls = [("a", 1), ("b", 2), ("a", 3), ("down", 4), ("a", 5), ("down", 6)]
    outcomes = gathered(Grouped(work), calls)
    assert sorted(groups) == [("a", [1, 3, 5]), ("b", [2]), ("down", [4, 6])]
    kinds = [type(outcome) if isinstance(outcome, Exception) else outcome for outcome in outcomes]
    assert kinds == [10, 20, ValueError, ConnectionError, 50, ConnectionError]


def test_a_slow_group_does_not_hold_up_the_next():
    begun, overtaken = threading.Event(), threading.Event()

    def work(_, items):
        (begun if items == ["slow"] else overtaken).set()
        return [overtaken.wait(30)]

    async def race():
        grouped = Grouped(work)
        slow = asyncio.ensure_future(grouped("a", "slow"))
        await asyncio.to_thread(begun.wait)
        return await asyncio.gather(slow, grouped("a", "quick"))

    assert asyncio.run(race()) == [True, True]


def submission(seed, key=None, **changes):
    kind, context = KINDS["simulation"], copy_context()
    body = {**examples.BAUWENS, "length": 10, "seed": seed, "labels": {"n": str(seed)}, **changes}
    context.run(logs.request_id.set, f"request-{seed}")
    return Submission(kind, kind.request.model_validate(body), key, context)


def test_a_group_is_judged_as_if_its_requests_had_come_one_by_one(database):
    group = [
        submission(1),
        submission(2, deadline_seconds=1e9),
        submission(3, "k"),
        submission(3, "k"),
        submission(4, "k"),
        submission(5),
        submission(6),
    ]
    woken = []
    outcomes = submit(database, Settings(max_queued=3), woken.append, "", group)
    first, late, keyed, repeat, clash, last, beyond = outcomes
    assert isinstance(late, InputError)
    assert (repeat.id, clash.status, beyond.status) == (keyed.id, 422, 429)
    for row, seed in ((first, 1), (keyed, 3), (last, 5)):
        assert (row.seed, row.labels, row.request_id) == (seed, {"n": str(seed)}, f"request-{seed}")
    with database.read() as db:
        assert jobs.count_queued(db, "") == 3
    assert woken


def test_a_group_that_cannot_be_stored_whole_leaves_nothing(database, monkeypatch):
    group = [submission(1, "k"), submission(2), submission(3)]
    monkeypatch.setattr("service.store.schema.secrets.token_hex", lambda _: "same")
    with pytest.raises(Exception, match=r"(?i)unique"):
        submit(database, Settings(), print, "", group)
    with database.read() as db:
        assert jobs.count_queued(db, "") == 0
