"""One handler for each kind of job: from a resolved request to a result and tables."""

from worker.context import Handler
from worker.handlers import comparison, filter, forecast, simulation

HANDLERS: dict[str, Handler] = {
    "simulation": simulation.run,
    "filter": filter.run,
    "forecast": forecast.run,
    "comparison": comparison.run,
}
