"""The kinds of job: for each, a request, a result, and the check between them."""

from service.jobs.base import Kind
from service.jobs.kinds import (
    backtest,
    comparison,
    filter,
    fit,
    forecast,
    portfolio_backtest,
    portfolio_fit,
    portfolio_forecast,
    simulation,
)

_ALL: list[Kind] = [
    fit.KIND,
    simulation.KIND,
    filter.KIND,
    forecast.KIND,
    backtest.KIND,
    comparison.KIND,
    portfolio_fit.KIND,
    portfolio_forecast.KIND,
    portfolio_backtest.KIND,
]

KINDS = {kind.name: kind for kind in _ALL}
