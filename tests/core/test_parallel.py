import threading

import pytest

from core.compute.parallel import ordered_map
from tests.core.threads import Threads


def test_tasks_run_side_by_side_and_come_back_in_order():
    together = threading.Barrier(3, timeout=30)

    def work(task):
        if task < 3:
            together.wait()
        return task * task

    assert list(ordered_map(work, range(50), Threads(3))) == [n * n for n in range(50)]


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda task: 1 / (task - 4), range(9), Threads(2)))
