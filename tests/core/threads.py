from itertools import cycle

from core.compute.control import Control


class Threads(Control):
    """Grants each of these counts in turn, as a worker does while other jobs come and go."""

    def __init__(self, *counts):
        self._counts, self.asked = cycle(counts), 0

    def threads(self):
        self.asked += 1
        return next(self._counts)
