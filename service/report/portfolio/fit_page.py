"""The report of a portfolio fit."""

from service.report import wording
from service.report.page import Page, Section, Verdict
from service.report.portfolio import assets, correlations
from service.report.subject import Subject
from service.report.summaries import Row, Table
from service.report.wording import Json, fixed

_NAMED = 8  # symbols in the verdict
_DEPENDENCE = {
    "a": "The weight of the last day in the correlations",
    "g": "The further weight of its falls",
    "b": "The weight of the correlations of the day before",
    "nu": "Degrees of freedom: the fewer, the more extreme days coincide",
    "skew": "Below 0, assets fall together more than they rise together",
    "mean_correlation": "Over all pairs, for the next day",
    "long_run_correlation": "Over all pairs",
}


def fit_page(subject: Subject) -> Page:
    result, series = subject.result, subject.job.table("series")
    fitted, failed = result["assets"], result["failed"]
    units = wording.Units.of(series["date"], percent=False)
    doubts = assets.gather_doubts(subject, fitted, failed)
    doubtful, warnings = assets.doubtful(doubts), assets.of_the_book(subject.warnings, fitted)
    dates = f", {result['first_date']} to {result['last_date']}" if result["last_date"] else ""
    subtitle = (
        f"{wording.count(len(fitted), 'asset')} over {units.steps(result['observations'])}{dates}. "
        f"Each has a {wording.describe_model(result['model'])}."
    )
    figures = [
        ("Assets fitted", f"{len(fitted):,}"),
        ("Without a fit", f"{len(failed):,}"),
        ("Doubtful", f"{len(doubtful):,}"),
        ("Turbulent", f"{len(assets.turbulent(fitted)):,}"),
        ("Mean correlation", fixed(correlations.latest_mean(series), 2)),
    ]
    columns = {
        "Returns": {x["symbol"]: f"{x['observations']:,}" for x in fitted},
        "Last date": {x["symbol"]: x["last_date"] or wording.ABSENT for x in fitted},
        "Its fit": {x["symbol"]: x["fit"] for x in fitted},
    }
    note = (
        f"The volatility of its last {units.step}, over the median of all. Each fit is a job with "
        "a report of its own."
    )
    sections = [assets.doubtful_section(doubts), assets.turbulent_section(fitted, columns, note)]
    if history := correlations.history(series, units):
        sections.append(Section("Correlations", [*history, _dependence(result["dependence"])]))
    method, updated = wording.METHODS[result["method"]["type"]], sum(x["updated"] for x in fitted)
    facts = {
        "Method": method + f"; {updated:,} updated from an earlier fit" * bool(updated),
        "Constraints": wording.describe_constraints(result["model"]),
    }
    verdict = _verdict(result, doubtful, warnings)
    return Page("Portfolio fit", subtitle, verdict, warnings, figures, sections, facts)


def _verdict(result: Json, doubtful: list[str], warnings: list[Json]) -> Verdict:
    failed = [x["symbol"] for x in result["failed"]]
    unconverged = [x["symbol"] for x in result["assets"] if not x["converged"]]
    unusable = {*failed, *unconverged}
    sentences = [
        text.format(wording.some(symbols, _NAMED))
        for text, symbols in (
            ("There is no fit of {}, so a portfolio with such a position is refused.", failed),
            ("The fit did not converge for {}.", unconverged),
            ("Look at the warnings of {}.", [x for x in doubtful if x not in unusable]),
        )
        if symbols
    ]
    detail = " ".join([*sentences, "Only a backtest tries a portfolio's VaR."])
    if unusable:
        total = wording.count(len(result["assets"]) + len(failed), "asset")
        return Verdict("bad", f"Do not rely on {len(unusable):,} of {total}", detail)
    if doubtful:
        verb = "is" if len(doubtful) == 1 else "are"
        headline = f"Every fit converged, but {len(doubtful):,} series {verb} doubtful"
        return Verdict("caution", headline, detail)
    return Verdict("caution" if warnings else "good", "Every fit converged", detail)


def _dependence(dependence: Json) -> Table:
    rows: list[Row] = [
        [name, meaning, wording.number(dependence[name])] for name, meaning in _DEPENDENCE.items()
    ]
    note = "Asymmetric dynamic conditional correlations (DCC), in a skewed t copula."
    return Table(["Parameter", "Meaning", "Estimate"], rows, note, text_columns=2)
