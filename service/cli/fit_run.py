"""Runs `regimevol fit`: uploads the file, fits, forecasts, and shows or saves the answer."""

import json
from typing import Any

from regimevol_client import Client, Job
from service.cli import fit_output, output, session
from service.cli.fit_plan import Plan


def run(plan: Plan, url: str | None, token: str | None) -> int:
    """The exit code."""

    def work() -> int:
        plan.check()
        request, content = plan.fit_request(), plan.content()
        for line in plan.ignored():
            output.note(line)
        with session.connect(url, token) as client:
            return _fit(client, plan, request, content, lasting=url is not None)

    return session.exit_code(work, plan.explain)


def _fit(
    client: Client, plan: Plan, request: dict[str, Any], content: bytes | None, *, lasting: bool
) -> int:
    dataset = None
    if plan.file and content is not None:
        dataset = session.upload(client, plan.file, content, plan.reading)
        request["data"]["dataset"] = dataset.id
        output.show_reading(dataset.info)
    with session.removed_if_refused(dataset):
        fit = session.run_job(client, "Fitting", "fits", request)
    kind = dataset.info["kind"] if dataset else _kind(client, request["data"])
    forecast = None
    try:
        forecast = _forecast(client, plan, fit)
    finally:  # a fit is worth showing even if its forecast is refused
        if plan.as_json:
            print(json.dumps(fit.info, indent=2))
        else:
            fit_output.show_answer(fit, forecast, kind)
        output.show_warnings(dataset, fit, forecast, to_stderr=plan.as_json)
    session.offer_report(fit, forecast, plan.report, lasting=lasting)
    return session.verdict(fit)


def _kind(client: Client, data: dict[str, Any]) -> str:
    if data.get("dataset"):
        return client.dataset(data["dataset"]).info["kind"]
    return next(name for name in ("prices", "levels", "returns") if data.get(name))


def _forecast(client: Client, plan: Plan, fit: Job) -> Job | None:
    if not plan.horizon or (plan.as_json and not plan.report):
        return None
    model = fit.result["model"]
    needed = [x for part in ("mean", "variance", "transitions") for x in model[part]["regressors"]]
    if needed and not plan.future:
        output.note(f"No forecast: it needs --future {needed[0]}=VALUE for each regressor.")
        return None
    return session.run_job(client, "Forecasting", "forecasts", plan.forecast_request(fit.info))
