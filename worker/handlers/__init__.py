"""One handler for each kind of job: from a resolved request to a result and tables."""

from worker.attempt.context import Handler
from worker.handlers import (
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

HANDLERS: dict[str, Handler] = {
    "fit": fit.run,
    "simulation": simulation.run,
    "filter": filter.run,
    "forecast": forecast.run,
    "backtest": backtest.run,
    "comparison": comparison.run,
    "portfolio_fit": portfolio_fit.run,
    "portfolio_forecast": portfolio_forecast.run,
    "portfolio_backtest": portfolio_backtest.run,
}
