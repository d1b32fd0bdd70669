"""`regimevol fit`: its flags. The work is in `fit_run`, which --help does not import."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import typer

from core.distributions import distribution_names
from core.families import FAMILIES
from core.families.garch.recursions import RECURSIONS
from service.cli import flags
from service.cli.flags import NAME, SYMBOL, option


def _choices(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}."


_FAMILIES, _RECURSIONS = _choices(FAMILIES), _choices(RECURSIONS)
_DISTRIBUTIONS = _choices(distribution_names())


def fit(
    file: Annotated[
        Path | None,
        typer.Argument(
            help="Prices, returns or levels: CSV, a workbook, Parquet or JSON; - for stdin.",
            metavar="FILE",
        ),
    ] = None,
    family: Annotated[str | None, option("Model", _FAMILIES, "path_dependent", **NAME)] = None,
    regimes: Annotated[int | None, option("Model", "How many regimes.", "2")] = None,
    variance: Annotated[str | None, option("Model", _RECURSIONS, "garch", **NAME)] = None,
    distribution: Annotated[str | None, option("Model", _DISTRIBUTIONS, "normal", **NAME)] = None,
    arch: Annotated[int | None, option("Model", "Lagged shocks in the variance.", "1")] = None,
    garch: Annotated[int | None, option("Model", "Lagged variances.", "1")] = None,
    ar: Annotated[int | None, option("Model", "Lagged returns in the mean.", "0")] = None,
    ma: Annotated[int | None, option("Model", "Lagged shocks in the mean.", "0")] = None,
    in_mean: Annotated[
        Literal["variance", "volatility"] | None, option("Model", "Adds this to the mean.")
    ] = None,
    leverage: Annotated[
        bool | None,
        option("Model", "For sv: falls may raise the variance more.", "", "--leverage"),
    ] = None,
    min_duration: Annotated[
        float | None, option("Model", "The least mean length of a regime.", metavar="STEPS")
    ] = None,
    shared: Annotated[
        list[str] | None, option("Model", "A parameter that does not switch. Repeatable.", **NAME)
    ] = None,
    regressor: Annotated[
        list[str] | None, option("Model", "A column to put in the mean. Repeatable.", **NAME)
    ] = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    request: Annotated[
        Path | None, option("Model", "A fit request in JSON. Flags override it.", metavar="FILE")
    ] = None,
    horizon: Annotated[
        int, option("Forecast", "Steps ahead; 0 for no forecast.", "10", min=0, metavar="N")
    ] = 10,
    level: flags.Levels = None,
    future: Annotated[
        list[str] | None,
        option(
            "Forecast", "A regressor's value on the days ahead. Repeatable.", metavar="NAME=VALUE"
        ),
    ] = None,
    column: flags.Column = None,
    symbol: Annotated[
        str | None,
        option("File", "The series to take from a file of many.", "", *SYMBOL, **NAME),
    ] = None,
    symbol_column: flags.SymbolColumn = None,
    kind: flags.Kind = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    date_column: flags.DateColumn = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    start: flags.Start = None,
    end: flags.End = None,
    last: flags.Last = None,
    as_json: Annotated[
        bool, option("Output", "Print the fit's job alone on stdout.", "", "--json")
    ] = False,
    report: flags.Report = None,
    url: flags.Url = None,
    token: flags.Token = None,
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
