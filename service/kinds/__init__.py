"""The kinds of job: for each, a request, a result, and the check between them."""

from service.kinds import backtest, comparison, filter, fit, forecast, simulation
from service.kinds.base import Kind

_ALL: list[Kind] = [
    fit.KIND,
    simulation.KIND,
    filter.KIND,
    forecast.KIND,
    backtest.KIND,
    comparison.KIND,
]

KINDS = {kind.name: kind for kind in _ALL}
