"""A job's report."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

from service.api.routes.deps import App, Owner, problems
from service.report.page import CONTENT_POLICY, Page, render
from service.report.subject import Subject
from service.schemas.problems import Problem, invalid_parameter
from service.store.stored import StoredJob

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


@router.get("/{id}/report", response_class=HTMLResponse, responses=problems(404, 409))
def get_job_report(
    id: str,
    app: App,
    owner: Owner,
    forecast: Annotated[
        str | None, Query(description="For a fit: the id of a forecast from it, to show as well.")
    ] = None,
) -> HTMLResponse:
    """One page that loads nothing, for any kind of job but a simulation."""
    subject = Subject(app.database, owner, StoredJob.find(app.database, owner, id))
    if subject.job.status != "succeeded":
        raise Problem(409, f"The job has no report, because its status is {subject.job.status}.")
    companion = subject.other(forecast) if forecast else None
    is_forecast = companion and companion.job.kind in ("forecast", "portfolio_forecast")
    if forecast and not (companion and is_forecast and companion.result["fit"] == id):
        raise invalid_parameter("forecast", "give the id of a forecast that was made from this fit")
    if companion and companion.job.kind == "portfolio_forecast":
        subject = companion  # whose page has the fit's warnings and correlations too
    page = render(_page(subject, companion), subject)
    return HTMLResponse(page, headers={"Content-Security-Policy": CONTENT_POLICY})


def _page(subject: Subject, forecast: Subject | None) -> Page:
    # Matplotlib is slow to import, and most processes never draw.
    from service.report import backtest_page, comparison_page, fit_page, forecast_page
    from service.report.portfolio import backtest_page as portfolio_backtest
    from service.report.portfolio import fit_page as portfolio_fit
    from service.report.portfolio import forecast_page as portfolio_forecast

    if subject.job.kind == "fit":
        return fit_page.fit_page(subject, forecast)
    pages = {
        "filter": fit_page.filter_page,
        "forecast": forecast_page.forecast_page,
        "backtest": backtest_page.backtest_page,
        "comparison": comparison_page.comparison_page,
        "portfolio_fit": portfolio_fit.fit_page,
        "portfolio_forecast": portfolio_forecast.forecast_page,
        "portfolio_backtest": portfolio_backtest.backtest_page,
    }
    if subject.job.kind not in pages:
        raise Problem(404, f"A {subject.job.kind} has no report. Read its result and its tables.")
    return pages[subject.job.kind](subject)
