"""How a long computation talks to whoever runs it."""


class Control:
    """Receives progress and grants threads. This base runs alone, silently, on one thread."""

    def checkpoint(self, fraction: float, stage: str) -> None:
        """Called often, between chunks of work. May raise to stop the computation."""

    def poll(self) -> None:
        """A checkpoint for code that does not know how far the whole has come."""

    def threads(self) -> int:
        """How many threads the next chunk may use. Results never depend on the answer."""
        return 1


class Span(Control):
    """Maps a sub-task's progress from 0..1 onto start..end of its parent's."""

    def __init__(self, parent: Control, start: float, end: float) -> None:
        self.parent, self.start, self.end = parent, start, end
        self._last: tuple[float, str] | None = None

    def checkpoint(self, fraction: float, stage: str) -> None:
        self._last = self.start + fraction * (self.end - self.start), stage
        self.parent.checkpoint(*self._last)

    def poll(self) -> None:
        if self._last is None:
            self.parent.poll()
        else:
            self.parent.checkpoint(*self._last)

    def threads(self) -> int:
        return self.parent.threads()
