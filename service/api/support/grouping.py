"""Blocking calls that arrive together share one trip to a thread.

A thread for each request spends more on passing the GIL around than on the work, and each would
wait for its own commit. A lone call starts at once.
"""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_PATIENCE_SECONDS = 0.05  # after which a slow group no longer holds up the next
_MOST_ITEMS = 32


class Grouped(Generic[Key, Item, Answer]):
    """`work` gives each item of one key its answer or its error. If it raises, all of them fail."""

    def __init__(self, work: Callable[[Key, list[Item]], Sequence[Answer | Exception]]) -> None:
        self._work = work
        self._waiting: dict[Key, list[tuple[Item, asyncio.Future[Answer]]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # the loop holds a task only weakly

    async def __call__(self, key: Key, item: Item) -> Answer:
        if key not in self._waiting:
            self._waiting[key] = []
            self._keep(asyncio.create_task(self._drain(key)))
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting[key].append((item, answer))
        return await answer

    async def _drain(self, key: Key) -> None:
        waiting = self._waiting[key]
        try:
            while waiting:
                group, waiting[:] = waiting[:_MOST_ITEMS], waiting[_MOST_ITEMS:]
                self._keep(task := asyncio.create_task(self._serve(key, group)))
                await asyncio.wait([task], timeout=_PATIENCE_SECONDS)
        finally:
            del self._waiting[key]

    async def _serve(self, key: Key, group: list[tuple[Item, asyncio.Future[Answer]]]) -> None:
        try:
            outcomes = await run_in_threadpool(self._work, key, [item for item, _ in group])
        except Exception as error:
            outcomes = [error] * len(group)
        for (_, answer), outcome in zip(group, outcomes, strict=True):
            if answer.cancelled():
                continue
            if isinstance(outcome, Exception):
                answer.set_exception(outcome)
            else:
                answer.set_result(outcome)

    def _keep(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
