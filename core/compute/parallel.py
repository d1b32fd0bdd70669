"""Sharing work among threads, with results that do not depend on how many there are."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from itertools import pairwise
from typing import TypeVar

from core.compute.control import Control

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_MOST_THREADS = 256


@functools.cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """Keyed by process, since a fork keeps the pool but not its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="kernel")


def map_blocks(work: Callable[[slice], None], count: int, block: int, control: Control) -> None:
    """Call `work` on slices that cover range(count), each starting at a multiple of `block`.

    `work` writes its own part of the result, and should spend its time in a kernel.
    """
    blocks = -(-count // block)
    threads = min(control.threads(), blocks) if blocks > 1 else 1
    edges = [min(blocks * n // threads * block, count) for n in range(threads + 1)]
    first, *others = (slice(start, stop) for start, stop in pairwise(edges))
    futures = [_pool(os.getpid()).submit(work, part) for part in others]
    try:
        work(first)
    finally:
        for future in futures:
            future.result()


def ordered_map(
    work: Callable[[Task], Answer], tasks: Sequence[Task], control: Control
) -> Iterator[Answer]:
    """Independent tasks, with their results in order. The grant of threads is read again before
    each, as other jobs come and go."""
    pending, begun = deque(tasks), deque[Future[Answer]]()
    with ThreadPoolExecutor(_MOST_THREADS) as pool:  # it starts a thread only when none is idle
        while pending or begun:
            granted = control.threads()
            running = [future for future in begun if not future.done()]
            if not begun and (granted == 1 or len(pending) == 1):
                yield work(pending.popleft())
            elif pending and len(running) < granted and len(begun) < 4 * granted:
                begun.append(pool.submit(copy_context().run, work, pending.popleft()))
            elif begun[0].done():
                yield begun.popleft().result()
            else:
                wait(running, return_when=FIRST_COMPLETED)
