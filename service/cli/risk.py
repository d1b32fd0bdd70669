"""`regimevol risk`: its flags. The work is in `risk_run`, which --help does not import."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli import flags
from service.cli.flags import NAME, SYMBOL, option

_LONGEST_HORIZON = 1000  # a service's usual limit, which it could tell only after the fit


def risk(
    file: Annotated[
        Path,
        typer.Argument(
            help="One series or many: CSV, a workbook, Parquet, JSON or a zip; - for stdin.",
            metavar="FILE",
        ),
    ],
    positions: Annotated[
        Path | None,
        option("Forecast", "A table of symbol and amount, and perhaps desk.", metavar="FILE"),
    ] = None,
    horizon: Annotated[
        int, option("Forecast", "Steps ahead.", "1", min=1, max=_LONGEST_HORIZON, metavar="N")
    ] = 1,
    level: flags.Levels = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    column: flags.Column = None,
    symbol: Annotated[
        list[str] | None,
        option("File", "A series to take from a file of many. Repeatable.", "", *SYMBOL, **NAME),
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
        bool, option("Output", "Print the forecast's job alone on stdout.", "", "--json")
    ] = False,
    report: flags.Report = None,
    url: flags.Url = None,
    token: flags.Token = None,
) -> None:
    """Give the VaR and ES of a series or a portfolio, by the recommended model.

    Exits with 0 if the fits converged, 3 if one did not, 2 for bad input, 1 if the service failed.
    """
    from service.cli.risk_run import Plan, run

    plan = Plan(
        file=file,
        positions=positions,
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
        period={"start": start, "end": end, "last": last},
        method=method,
        seed=seed,
        horizon=horizon,
        levels=level or [],
        as_json=as_json,
        report=report,
    )
    raise typer.Exit(run(plan, url, token))
