"""Runs `regimevol fit`: uploads the file, fits, forecasts, and shows or saves the answer."""

import json
import signal
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from service.cli import fit_output
from service.cli.client import Client, Job, Refusal, ServiceError
from service.cli.fit_plan import BadInput, Plan
from service.runtime.private import private_service
from service.runtime.startup import StartupError

CONVERGED, SERVICE_FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def run(plan: Plan, url: str | None, token: str | None) -> int:
    """The exit code."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        plan.check()
        request, content = plan.fit_request(), plan.content()
        for line in plan.ignored():
            fit_output.note(line)
        with ExitStack() as stack:
            if url is None:
                with fit_output.progress("Starting"):
                    client = Client(stack.enter_context(private_service()), None)
            else:
                client = Client(url, token)
            return _fit(client, plan, request, content, lasting=url is not None)
    except BadInput as error:
        return fit_output.complain(BAD_INPUT, str(error))
    except Refusal as refusal:
        return fit_output.complain(BAD_INPUT, *map(plan.explain, refusal.errors))
    except (ServiceError, StartupError) as error:
        return fit_output.complain(SERVICE_FAILED, str(error))
    except KeyboardInterrupt:
        return fit_output.complain(INTERRUPTED, "cancelled")


def _fit(
    client: Client, plan: Plan, request: dict[str, Any], content: bytes | None, *, lasting: bool
) -> int:
    dataset = None if content is None else _upload(client, plan, content)
    if dataset:
        request["data"]["dataset"] = dataset["id"]
        fit_output.show_reading(dataset)
    try:
        with fit_output.progress("Fitting") as show:
            fit = client.run("/v1/fits", request, show)
    except Refusal:
        if dataset:
            with suppress(ServiceError):
                client.request("DELETE", f"/v1/datasets/{dataset['id']}")
        raise
    kind = dataset["kind"] if dataset else _kind(client, request["data"])
    forecast = None
    try:
        forecast = _forecast(client, plan, fit)
    finally:  # a fit is worth showing even if its forecast is refused
        if plan.as_json:
            print(json.dumps(fit, indent=2))
        else:
            fit_output.show_answer(fit, _series(client, fit), forecast, kind)
        fit_output.show_warnings(dataset, fit, forecast, to_stderr=plan.as_json)
    page = f"/v1/jobs/{fit['id']}/report" + (f"?forecast={forecast['id']}" if forecast else "")
    if plan.report:
        try:
            plan.report.write_bytes(client.request("GET", page).content)
        except OSError as error:
            raise BadInput(f"--report: cannot write {plan.report}: {error.strerror}") from None
    if plan.report or lasting:
        fit_output.note(f"Report: {plan.report or client.url + page}")
    if not fit["result"]["converged"]:
        return fit_output.complain(NOT_CONVERGED, "the fit did not converge; do not rely on it")
    return CONVERGED


def _kind(client: Client, data: dict[str, Any]) -> str:
    if data.get("dataset"):
        return client.request("GET", f"/v1/datasets/{data['dataset']}").json()["kind"]
    return next(name for name in ("prices", "levels", "returns") if data.get(name))


def _upload(client: Client, plan: Plan, content: bytes) -> dict[str, Any]:
    name = plan.file.name.encode(errors="replace").decode()[:256] if plan.file else "-"
    query = {key: value for key, value in plan.reading.items() if value}
    query["name"] = "stdin" if name == "-" else name
    with fit_output.progress("Reading"):
        return client.request("POST", "/v1/datasets", content=content, params=query).json()


def _forecast(client: Client, plan: Plan, fit: Job) -> Job | None:
    if not plan.horizon or (plan.as_json and not plan.report):
        return None
    model = fit["result"]["model"]
    needed = [x for part in ("mean", "variance", "transitions") for x in model[part]["regressors"]]
    if needed and not plan.future:
        fit_output.note(f"No forecast: it needs --future {needed[0]}=VALUE for each regressor.")
        return None
    with fit_output.progress("Forecasting") as show:
        return client.run("/v1/forecasts", plan.forecast_request(fit), show)


def _series(client: Client, fit: Job) -> dict[str, np.ndarray]:
    table = client.request("GET", f"/v1/jobs/{fit['id']}/series").json()
    return {name: np.array(v, "M8[D]" if name == "date" else float) for name, v in table.items()}
