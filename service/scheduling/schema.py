"""What a client sends to make or change a schedule."""

import time
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from core.errors import InputError
from service.jobs.kinds.fit import FitRequest
from service.jobs.kinds.forecast import ForecastRequest
from service.jobs.kinds.portfolio_fit import PortfolioFitRequest
from service.jobs.kinds.portfolio_forecast import PortfolioForecastRequest
from service.scheduling.cron import next_tick, time_zones
from service.schemas.base import Schema
from service.schemas.fields import optional
from service.webhooks.schema import Webhook


def _fires(cron: str) -> str:
    if next_tick(cron, "UTC", time.time()) is None:
        raise ValueError("this never fires; write it like '30 18 * * MON-FRI'")
    return cron


def _known(timezone: str) -> str:
    if timezone not in time_zones():
        raise ValueError("unknown time zone; give an IANA name such as Europe/Zurich")
    return timezone


Cron = Annotated[
    str,
    Field(
        max_length=200,
        description="Minute, hour, day, month and weekday; a sixth field in front is the second.",
        examples=["30 18 * * MON-FRI"],
    ),
    AfterValidator(_fires),
]
TimeZone = Annotated[str, Field(examples=["Europe/Zurich"]), AfterValidator(_known)]
KeepRuns = Annotated[
    int | None,
    Field(ge=1, lt=2**31, description="Older runs are deleted with their jobs. Null keeps all."),
]

_SET_BY_THE_RUN = ("fit", "data", "model", "parameters", "webhook")


def _scheduled(name: str, request: type[Schema], **changed: Any) -> Any:
    fields: dict[str, Any] = {
        name: (field.annotation, field)
        for name, field in request.model_fields.items()
        if name not in _SET_BY_THE_RUN
    }
    description = "A forecast request without its source, which is the run's fit."
    return create_model(name, __base__=Schema, __doc__=description, **fields | changed)


ScheduledForecast: Any = _scheduled("ScheduledForecast", ForecastRequest)
# One asset's failure in the night should not leave the other desks without figures.
_skipping = Field(True, description="Otherwise a portfolio with a failed asset fails the run.")
ScheduledPortfolioForecast: Any = _scheduled(
    "ScheduledPortfolioForecast", PortfolioForecastRequest, skip_refused=(bool, _skipping)
)


class ScheduleRequest(Schema):
    """With `fit` and optionally `forecast`, or `portfolio_fit` and `portfolio_forecast`."""

    cron: Cron
    timezone: TimeZone = "UTC"
    fit: FitRequest | None = Field(default=None, description="Its data must be a dataset.")
    forecast: ScheduledForecast | None = None
    portfolio_fit: PortfolioFitRequest | None = optional()
    portfolio_forecast: ScheduledPortfolioForecast | None = optional()
    webhook: Webhook | None = Field(default=None, description="Called when a run ends.")
    paused: bool = False
    keep_runs: KeepRuns = None

    @model_validator(mode="after")
    def _follows_a_dataset(self) -> Self:
        portfolio = self.portfolio_fit is not None
        fit_kind, forecast_kind = kinds_of(portfolio)
        if (fit := self.portfolio_fit or self.fit) is None:
            raise InputError(("fit",), "give fit, or portfolio_fit for a dataset of many series")
        for name in kinds_of(not portfolio):
            if getattr(self, name) is not None:
                raise InputError((name,), f"{fit_kind} goes with {forecast_kind}; remove this")
        if not fit.data.dataset:
            raise InputError((fit_kind, "data"), "a schedule refits a dataset; give its id here")
        if fit.data.version:
            raise InputError((fit_kind, "data", "version"), "a run takes the newest; remove this")
        if fit.webhook:
            raise InputError((fit_kind, "webhook"), "move it up, beside cron")
        return self


def kinds_of(portfolio: bool | None) -> tuple[str, str]:
    """Those of a run's two jobs, which are also the fields of the request."""
    return ("portfolio_fit", "portfolio_forecast") if portfolio else ("fit", "forecast")


class ScheduleChange(Schema):
    """What is left out stays as it is."""

    paused: bool | None = None
    cron: Cron | None = None
    timezone: TimeZone | None = None
    keep_runs: KeepRuns = None
    forecast: ScheduledForecast | None = optional("Replaces the whole request, for later runs.")
    portfolio_forecast: ScheduledPortfolioForecast | None = optional("As `forecast`.")
