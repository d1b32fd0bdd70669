"""Runs `regimevol risk`: reads the files, fits, forecasts, and shows or saves the answer."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from regimevol_client import Client, Dataset, Job
from service.cli import fit_output, output, risk_data, risk_output, session
from service.cli.inputs import BadInput, check_levels, check_report, explain, read
from service.reading.positions import Portfolios
from service.schemas import portfolio

_POINTERS = {
    "method": "/method",
    "seed": "/seed",
    "start": "/data/start",
    "end": "/data/end",
    "last": "/data/last",
    "horizon": "/horizon",
    "level": "/levels",
    "positions": "/portfolios",
}
ALL_DESKS = "all desks"


@dataclass(frozen=True)
class Plan:
    file: Path
    positions: Path | None
    reading: Mapping[str, Any]
    period: Mapping[str, Any]
    method: str | None
    seed: int | None
    horizon: int
    levels: list[float]
    as_json: bool
    report: Path | None

    def fit_request(self, dataset: Dataset) -> dict[str, Any]:
        """Without a `model`, the service takes the recommended one."""
        period = {name: value for name, value in self.period.items() if value is not None}
        request: dict[str, Any] = {"data": {"dataset": dataset.id, **period}, "seed": self.seed}
        return request | ({"method": {"type": self.method}} if self.method else {})

    def forecast_request(self, fit: Job) -> dict[str, Any]:
        request = {"fit": fit.id, "seed": fit.info["seed"], "horizon": self.horizon}
        return request | ({"levels": self.levels} if self.levels else {})


def run(plan: Plan, url: str | None, token: str | None) -> int:
    """The exit code."""

    def work() -> int:
        check_report(plan.report, plan.file, plan.positions)
        check_levels(plan.levels)
        if str(plan.file) == str(plan.positions) == "-":
            raise BadInput("--positions: only one of the two files can come from stdin")
        desks = None
        if plan.positions:
            desks = risk_data.load_positions(plan.positions, plan.reading["decimal"])
        content = read(plan.file)
        with session.connect(url, token) as client:
            if desks:
                dataset, desks = risk_data.upload_held(
                    client, plan.file, content, plan.reading, desks
                )
            else:
                dataset = risk_data.upload_all(client, plan.file, content, plan.reading)
            output.show_reading(dataset.info)
            if desks or len(dataset.symbols) > 1:
                return _many(client, plan, dataset, desks, lasting=url is not None)
            return _one(client, plan, dataset, lasting=url is not None)

    return session.exit_code(work, lambda error: explain(error, _POINTERS, plan.file))


def _one(client: Client, plan: Plan, dataset: Dataset, *, lasting: bool) -> int:
    with session.removed_if_refused(dataset):
        fit = session.run_job(client, "Fitting", "fits", plan.fit_request(dataset))
    forecast = session.run_job(client, "Forecasting", "forecasts", plan.forecast_request(fit))
    if plan.as_json:
        print(json.dumps(forecast.info, indent=2))
    else:
        fit_output.show_answer(fit, forecast, dataset.info["kind"], parameters=False)
    output.show_warnings(dataset, fit, forecast, to_stderr=plan.as_json)
    session.offer_report(fit, forecast, plan.report, lasting=lasting)
    return session.verdict(fit)


def _many(
    client: Client, plan: Plan, dataset: Dataset, desks: Portfolios | None, *, lasting: bool
) -> int:
    with session.removed_if_refused(dataset):
        portfolios = _checked(_with_total(desks)) if desks else _each_alone(dataset)
        fit = session.run_job(client, "Fitting", "portfolio-fits", plan.fit_request(dataset))
    request = plan.forecast_request(fit) | {"portfolios": portfolios, "skip_refused": True}
    forecast = session.run_job(client, "Forecasting", "portfolio-forecasts", request)
    if plan.as_json:
        print(json.dumps(forecast.info, indent=2))
    else:
        risk_output.show_answer(fit.result, forecast.result, in_money=bool(desks))
    risk_output.show_warnings(dataset, forecast, in_money=bool(desks), to_stderr=plan.as_json)
    if not desks:
        output.note("For the risk of these series together, in money, give --positions FILE.")
    session.offer_report(forecast, None, plan.report, lasting=lasting)
    if desks and (refused := forecast.result["refused"]):
        lines = (f"--positions: {x['portfolio']!r} has no figures" for x in refused)
        return output.complain(session.BAD_INPUT, *lines)
    return session.verdict(fit)


def _with_total(desks: Portfolios) -> Portfolios:
    total: dict[str, float] = {}
    for held in desks.values():
        for symbol, amount in held.items():
            total[symbol] = total.get(symbol, 0) + amount
    # Desks that offset each other exactly have no risk together, and no portfolio may be empty.
    wanted = len(desks) > 1 and ALL_DESKS not in desks and any(total.values())
    return desks | {ALL_DESKS: total} if wanted else desks


def _checked(portfolios: Portfolios) -> Portfolios:
    """What the service would refuse only after the fit."""
    try:
        return TypeAdapter(portfolio.Portfolios).validate_python(portfolios)
    except ValidationError as error:
        raise BadInput(
            f"--positions: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
        ) from None


def _each_alone(dataset: Dataset) -> Portfolios:
    """A position of 100 in a price loses so many percent, and one of 1 the series' own unit."""
    if len(dataset.symbols) > portfolio.MAX_PORTFOLIOS:
        raise BadInput(
            f"the file has {len(dataset.symbols):,} series, and up to {portfolio.MAX_PORTFOLIOS:,} "
            "can be shown one by one. Give --positions, or choose some with --symbol."
        )
    unit = 100.0 if dataset.info["kind"] == "prices" else 1.0
    return _checked({symbol: {symbol: unit} for symbol in dataset.symbols})
