"""`regimevol fit`: its flags. The work is in `fit_run`, which --help does not import."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from core.distributions import distribution_names
from core.families import FAMILIES
from core.families.garch.recursions import RECURSIONS


def _option(panel: str, text: str, default: str = "", *names: str, **more: Any) -> Any:
    """The service has the defaults, so that a flag overrides `--request` only when it is given."""
    text += f" By default, {default}." if default else ""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


def _choices(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}."


_FAMILIES, _RECURSIONS = _choices(FAMILIES), _choices(RECURSIONS)
_DISTRIBUTIONS = _choices(distribution_names())
_SYMBOL = ("--symbol", "--symbols")  # the second is the upload's own spelling
_NAME = {"metavar": "NAME"}


def fit(
    file: Annotated[
        Path | None,
        typer.Argument(
            help="Prices, returns or levels: CSV, a workbook, Parquet or JSON; - for stdin.",
            metavar="FILE",
        ),
    ] = None,
    family: Annotated[str | None, _option("Model", _FAMILIES, "path_dependent", **_NAME)] = None,
    regimes: Annotated[int | None, _option("Model", "How many regimes.", "2")] = None,
    variance: Annotated[str | None, _option("Model", _RECURSIONS, "garch", **_NAME)] = None,
    distribution: Annotated[str | None, _option("Model", _DISTRIBUTIONS, "normal", **_NAME)] = None,
    arch: Annotated[int | None, _option("Model", "Lagged shocks in the variance.", "1")] = None,
    garch: Annotated[int | None, _option("Model", "Lagged variances.", "1")] = None,
    ar: Annotated[int | None, _option("Model", "Lagged returns in the mean.", "0")] = None,
    ma: Annotated[int | None, _option("Model", "Lagged shocks in the mean.", "0")] = None,
    in_mean: Annotated[
        Literal["variance", "volatility"] | None, _option("Model", "Adds this to the mean.")
    ] = None,
    leverage: Annotated[
        bool | None,
        _option("Model", "For sv: falls may raise the variance more.", "", "--leverage"),
    ] = None,
    min_duration: Annotated[
        float | None, _option("Model", "The least mean length of a regime.", metavar="STEPS")
    ] = None,
    shared: Annotated[
        list[str] | None, _option("Model", "A parameter that does not switch. Repeatable.", **_NAME)
    ] = None,
    regressor: Annotated[
        list[str] | None, _option("Model", "A column to put in the mean. Repeatable.", **_NAME)
    ] = None,
    method: Annotated[
        Literal["mcmc", "ml", "em"] | None, _option("Model", "The estimator.", "mcmc")
    ] = None,
    seed: Annotated[int | None, _option("Model", "Gives the same numbers again.")] = None,
    request: Annotated[
        Path | None, _option("Model", "A fit request in JSON. Flags override it.", metavar="FILE")
    ] = None,
    horizon: Annotated[
        int, _option("Forecast", "Steps ahead; 0 for no forecast.", "10", min=0, metavar="N")
    ] = 10,
    level: Annotated[
        list[float] | None,
        _option("Forecast", "Of VaR and ES. Repeatable.", "0.99 and 0.975", metavar="LEVEL"),
    ] = None,
    future: Annotated[
        list[str] | None,
        _option(
            "Forecast", "A regressor's value on the days ahead. Repeatable.", metavar="NAME=VALUE"
        ),
    ] = None,
    column: Annotated[
        str | None, _option("File", "The series' name, or its position from 1.", **_NAME)
    ] = None,
    symbol: Annotated[
        str | None,
        _option("File", "The series to take from a file of many.", "", *_SYMBOL, **_NAME),
    ] = None,
    symbol_column: Annotated[
        str | None, _option("File", "The column of a long file that has the symbols.", **_NAME)
    ] = None,
    kind: Annotated[
        Literal["prices", "returns", "levels"] | None,
        _option("File", "What the column holds. Levels, such as rates, are differenced."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _option("File", "How to read 01/02/03.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, _option("File", "The decimal mark.")
    ] = None,
    date_column: Annotated[str | None, _option("File", "Where there are several.", **_NAME)] = None,
    sheet: Annotated[str | None, _option("File", "Or a file in a zip.", **_NAME)] = None,
    encoding: Annotated[str | None, _option("File", "Such as cp1250.", **_NAME)] = None,
    start: Annotated[
        str | None, _option("File", "The first date to use.", metavar="YYYY-MM-DD")
    ] = None,
    end: Annotated[
        str | None, _option("File", "The last date to use.", metavar="YYYY-MM-DD")
    ] = None,
    last: Annotated[int | None, _option("File", "Use only so many of the newest returns.")] = None,
    as_json: Annotated[
        bool, _option("Output", "Print the fit's job alone on stdout.", "", "--json")
    ] = False,
    report: Annotated[
        Path | None, _option("Output", "Save the report, one HTML page.", metavar="FILE")
    ] = None,
    url: Annotated[
        str | None, _option("Service", "Without it, a service is started for this run.")
    ] = None,
    token: Annotated[
        str | None, _option("Service", "Its access key.", envvar="REGIMEVOL_TOKEN")
    ] = None,
) -> None:
    """Fit a model to a file of prices, returns or levels, and forecast its risk.

    Exits with 0 if the fit converged, 3 if it did not, 2 for bad input and 1 if the service failed.
    """
    from service.cli.fit_plan import Plan
    from service.cli.fit_run import run

    plan = Plan(
        file=file,
        request_file=request,
        reading={
            "column": column,
            "symbols": symbol,
            "symbol_column": symbol_column,
            "kind": kind,
            "date_order": date_order,
            "decimal": decimal,
            "date_column": date_column,
            "sheet": sheet,
            "encoding": encoding,
        },
        flags={
            "family": family,
            "regimes": regimes,
            "variance": variance,
            "distribution": distribution,
            "arch": arch,
            "garch": garch,
            "ar": ar,
            "ma": ma,
            "in_mean": in_mean,
            "leverage": leverage,
            "min_duration": min_duration,
            "shared": shared,
            "regressor": regressor,
            "method": method,
            "seed": seed,
            "start": start,
            "end": end,
            "last": last,
        },
        horizon=horizon,
        levels=level or [],
        future=future or [],
        as_json=as_json,
        report=report,
    )
    raise typer.Exit(run(plan, url, token))
