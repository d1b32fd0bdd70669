"""One handler for each kind of job: from a resolved request to a result and tables."""

from worker.context import Handler

HANDLERS: dict[str, Handler] = {}
