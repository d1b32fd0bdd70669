"""Sharing a batch among threads, with results that do not depend on how many there are."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from core.control import Control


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
