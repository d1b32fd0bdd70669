"""Independent tasks on as many threads as are granted, with their results in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from core.control import Control

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_MOST_THREADS = 256


def ordered_map(
    work: Callable[[Task], Answer], tasks: Sequence[Task], control: Control
) -> Iterator[Answer]:
    """The grant is read again before each task, as other jobs come and go."""
    pending, begun = deque(tasks), deque[Future[Answer]]()
    with ThreadPoolExecutor(_MOST_THREADS) as pool:  # it starts a thread only when none is idle
        while pending or begun:
            granted = control.threads()
            running = [future for future in begun if not future.done()]
            if not begun and (granted == 1 or len(pending) == 1):
                yield work(pending.popleft())
            elif pending and len(running) < granted and len(begun) < 4 * granted:
                begun.append(pool.submit(work, pending.popleft()))
            elif begun[0].done():
                yield begun.popleft().result()
            else:
                wait(running, return_when=FIRST_COMPLETED)
