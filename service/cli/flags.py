"""The flags that `regimevol fit` and `regimevol risk` share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

NAME = {"metavar": "NAME"}
_DAY = {"metavar": "YYYY-MM-DD"}
SYMBOL = ("--symbol", "--symbols")  # the second is the upload's own spelling


def option(panel: str, text: str, default: str = "", *names: str, **more: Any) -> Any:
    """The service has the defaults, so that a flag overrides `--request` only when it is given."""
    text += f" By default, {default}." if default else ""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


Method = Annotated[Literal["mcmc", "ml", "em"] | None, option("Model", "The estimator.", "mcmc")]
Seed = Annotated[int | None, option("Model", "Gives the same numbers again.")]
Levels = Annotated[
    list[float] | None,
    option("Forecast", "Of VaR and ES. Repeatable.", "0.99 and 0.975", metavar="LEVEL"),
]
Column = Annotated[str | None, option("File", "The series' name, or its position from 1.", **NAME)]
SymbolColumn = Annotated[
    str | None, option("File", "The column of a long file that has the symbols.", **NAME)
]
Kind = Annotated[
    Literal["prices", "returns", "levels"] | None,
    option("File", "What the column holds. Levels, such as rates, are differenced."),
]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"] | None, option("File", "How to read 01/02/03.")]
Decimal = Annotated[Literal["point", "comma"] | None, option("File", "The decimal mark.")]
DateColumn = Annotated[str | None, option("File", "Where there are several.", **NAME)]
Sheet = Annotated[str | None, option("File", "Or a file in a zip.", **NAME)]
Encoding = Annotated[str | None, option("File", "Such as cp1250.", **NAME)]
Start = Annotated[str | None, option("File", "The first date to use.", **_DAY)]
End = Annotated[str | None, option("File", "The last date to use.", **_DAY)]
Last = Annotated[int | None, option("File", "Use only so many of the newest returns.")]
Report = Annotated[Path | None, option("Output", "Save the report, one HTML page.", metavar="FILE")]
Url = Annotated[str | None, option("Service", "Without it, a service is started for this run.")]
Token = Annotated[str | None, option("Service", "Its access key.", envvar="REGIMEVOL_TOKEN")]
