"""What the commands print about one series."""

import numpy as np

from regimevol_client import Job
from service.cli.output import OUT, plain, show_table
from service.report import summaries, wording
from service.report.regimes import describe_history, describe_last_day, regime_table, regimes_of
from service.report.wording import Units


def show_answer(fit: Job, forecast: Job | None, kind: str, *, parameters: bool = True) -> None:
    result, table = fit.result, fit.table("series")
    series = {name: np.array(x, "M8[D]" if name == "date" else float) for name, x in table.items()}
    units = Units.of(series["date"], kind == "prices", levels=kind == "levels")
    method = wording.METHODS[result["method"]["type"]]
    OUT.print()
    OUT.print(plain(wording.describe_model(result["model"]), "bold"))
    OUT.print(plain(f"{wording.describe_period(result)}. {method}, seed {result['seed']}."))
    state = ("Converged.", "green") if result["converged"] else ("NOT CONVERGED.", "bold red")
    OUT.print(plain(*state), plain(summaries.describe_criteria(result) + "."))
    if parameters:
        show_table("Parameters", summaries.parameter_table(result))
    regimes = regimes_of(result, series, units)
    if len(regimes) > 1:
        show_table("Regimes", regime_table(result, regimes, units))
    for describe in (describe_history, describe_last_day):
        if text := describe(result, series, regimes, units):
            OUT.print(plain(""), plain(text), sep="\n")
    if forecast:
        origin = forecast.result["origin"]
        title = f"Risk after {origin}" if origin else "Risk ahead"
        show_table(title, summaries.risk_table(forecast.result, units))
