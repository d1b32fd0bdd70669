"""Finds today what would otherwise make a run fail in the night."""

from typing import Any

from sqlalchemy import Connection

from core.errors import InputError
from service.jobs.base import Scope
from service.jobs.inputs.future import check_future
from service.jobs.inputs.panel import check_paths, check_positions, resolve_panel
from service.jobs.kinds import KINDS
from service.jobs.kinds.forecast import check_size
from service.jobs.submission import check_deadline, prepare
from service.scheduling.schema import ScheduleChange, ScheduleRequest, kinds_of
from service.settings import Settings
from service.store.schema import AnyRow
from service.webhooks import guard


def check_schedule(db: Connection, settings: Settings, owner: str, body: ScheduleRequest) -> None:
    if body.webhook:
        guard.check_url(body.webhook.url, settings.webhook_allow)
    portfolio = body.portfolio_fit is not None
    fit_kind, forecast_kind = kinds_of(portfolio)
    fit = getattr(body, fit_kind)
    try:
        prepare(db, settings, owner, KINDS[fit_kind], fit)
    except InputError as error:
        raise InputError((fit_kind, *error.path), str(error)) from None
    if forecast := getattr(body, forecast_kind):
        _check_forecast(Scope(settings, owner, db), portfolio, fit, forecast)


def changed_forecast(
    db: Connection, settings: Settings, schedule: AnyRow, change: ScheduleChange
) -> dict[str, Any] | None:
    """The new forecast request, checked and as it is stored, if `change` has one."""
    fit_kind, forecast_kind = kinds_of(schedule.portfolio)
    _, other_kind = kinds_of(not schedule.portfolio)
    if getattr(change, other_kind) is not None:
        raise InputError((other_kind,), f"this schedule has a {fit_kind}; send {forecast_kind}")
    if (forecast := getattr(change, forecast_kind)) is None:
        return None
    fit = KINDS[fit_kind].request.model_validate(schedule.fit)
    _check_forecast(Scope(settings, schedule.owner, db), schedule.portfolio, fit, forecast)
    return stored_forecast(forecast, schedule.portfolio)


def stored_forecast(forecast: Any, portfolio: bool | None) -> dict[str, Any]:
    """The fields that were given, and one whose default differs from a single request's."""
    given = forecast.model_dump(mode="json", exclude_unset=True, by_alias=True)
    return {"skip_refused": forecast.skip_refused, **given} if portfolio else given


def _check_forecast(scope: Scope, portfolio: bool | None, fit: Any, forecast: Any) -> None:
    try:
        check_deadline(forecast.deadline_seconds, scope.settings)
        check_size(forecast.horizon, forecast.paths, scope.settings)
        if portfolio:
            _, panel = resolve_panel(fit.data, scope)
            check_positions(forecast.portfolios, panel, "fit")
            check_paths(forecast.paths, len(panel), forecast.horizon, scope.settings)
        else:
            family = fit.model.build()
            check_future(family, forecast.future_regressors, forecast.horizon, "future_regressors")
    except InputError as error:
        raise InputError((kinds_of(portfolio)[1], *error.path), str(error)) from None
