"""What a client sends to make or change a schedule."""

import time
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from core.errors import InputError
from service.jobs.kinds.fit import FitRequest
from service.jobs.kinds.forecast import ForecastRequest
from service.scheduling.cron import next_tick, time_zones
from service.schemas.base import Schema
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
_forecast_fields: dict[str, Any] = {
    name: (field.annotation, field)
    for name, field in ForecastRequest.model_fields.items()
    if name not in _SET_BY_THE_RUN
}
ScheduledForecast: Any = create_model(
    "ScheduledForecast",
    __base__=Schema,
    __doc__="A forecast request without its source, which is the run's fit.",
    **_forecast_fields,
)


class ScheduleRequest(Schema):
    cron: Cron
    timezone: TimeZone = "UTC"
    fit: FitRequest = Field(description="Its data must be a dataset.")
    forecast: ScheduledForecast | None = None
    webhook: Webhook | None = Field(default=None, description="Called when a run ends.")
    paused: bool = False
    keep_runs: KeepRuns = None

    @model_validator(mode="after")
    def _follows_a_dataset(self) -> Self:
        if not self.fit.data.dataset:
            raise InputError(("fit", "data"), "a schedule refits a dataset; give its id here")
        if self.fit.data.version:
            raise InputError(("fit", "data", "version"), "a run takes the newest; remove this")
        if self.fit.webhook:
            raise InputError(("fit", "webhook"), "move it up, beside cron")
        return self


class ScheduleChange(Schema):
    """What is left out stays as it is."""

    paused: bool | None = None
    cron: Cron | None = None
    timezone: TimeZone | None = None
    keep_runs: KeepRuns = None
