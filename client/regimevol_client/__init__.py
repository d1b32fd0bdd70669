"""The Python client of regimevol. It needs only httpx, and gives data frames if pandas is there.

with Client("http://127.0.0.1:8000") as service:
    fit = service.fit(returns)
    print(fit.parameters, fit.forecast(horizon=10).risk)
"""

from regimevol_client.client import Client
from regimevol_client.datasets import Dataset
from regimevol_client.errors import JobFailed, Refused, ServiceError, ServiceWarning, Unreachable
from regimevol_client.jobs import Job
from regimevol_client.kinds import Comparison, Fit, Forecast, PortfolioFit, PortfolioForecast
from regimevol_client.schedules import Latest, Schedule

__all__ = [
    "Client",
    "Comparison",
    "Dataset",
    "Fit",
    "Forecast",
    "Job",
    "JobFailed",
    "Latest",
    "PortfolioFit",
    "PortfolioForecast",
    "Refused",
    "Schedule",
    "ServiceError",
    "ServiceWarning",
    "Unreachable",
]
