"""The report of a fit, or of a filter."""

import numpy as np

from service.report import fit_charts, fit_geometry, forecast_page, summaries, wording
from service.report.page import Chart, Page, Section, Verdict
from service.report.regimes import (
    OVER_THE_USUAL,
    Regime,
    describe_history,
    describe_last_day,
    most_volatile,
    regime_table,
    regimes_of,
    usual_volatility,
)
from service.report.subject import Subject
from service.report.summaries import Cell, Columns, Table
from service.report.wording import Json, Units, chance, fixed
from service.schemas.model import ModelSpec

_CHARTED = 24  # parameters
_REJECTED = 0.01  # with five tests, 5% would reject a true model one time in five
_CHECKS = {
    "ljung_box": ("No pattern is left in the returns", "Ljung-Box", "a pattern in the returns"),
    "ljung_box_squares": (
        "No clustering of volatility is left",
        "Ljung-Box, squares",
        "some clustering of volatility",
    ),
    "arch_lm": ("Large moves do not foretell more", "ARCH-LM", "some clustering of volatility"),
    "jarque_bera": ("The tails and the skew are right", "Jarque-Bera", "the skew or tails"),
    "ks": (
        "The distribution is right as a whole",
        "Kolmogorov-Smirnov",
        "the shape of the distribution",
    ),
}


def fit_page(subject: Subject, forecast: Subject | None = None) -> Page:
    result, units = subject.result, subject.units
    series = subject.job.table("series")
    regimes = regimes_of(result, series, units)
    draws = subject.job.table("draws") if result["method"]["type"] == "mcmc" else {}
    family = ModelSpec.model_validate(result["model"]).build()
    estimates = {name: summary["estimate"] for name, summary in result["parameters"].items()}
    warnings = subject.warnings
    figures = _figures(series, regimes, units)
    sections = [_regimes(result, series, regimes, units)]
    if forecast:
        later = forecast.result["warnings"]
        warnings += [w for w in later if w not in warnings and w["code"] != "not_converged"]
        figures = figures[:3] + forecast_page.headline_figures(forecast.result, units)[:3]
        sections.append(forecast_page.risk_section(forecast))
    sections.append(_checks(result))
    if estimates:
        prior = fit_geometry.prior_draws(family, result["prior"]) if draws else {}
        sections.append(_parameters(result, draws, prior))
    region = fit_geometry.region_of(family, estimates)
    sections.append(_stationarity(result, region, draws, units))
    facts = {
        "Method": wording.METHODS[result["method"]["type"]],
        "Constraints": wording.describe_constraints(result["model"]),
        "Fit": summaries.describe_criteria(result),
    }
    verdict = _verdict(result, warnings, describe_last_day(result, series, regimes, units))
    return Page("Model fit", _subtitle(result), verdict, warnings, figures, sections, facts)


def filter_page(subject: Subject) -> Page:
    result, units = subject.result, subject.units
    series = subject.job.table("series")
    regimes = regimes_of(result, series, units)
    sections = [_regimes(result, series, regimes, units), _checks(result)]
    verdict = _verdict(result, subject.warnings, describe_last_day(result, series, regimes, units))
    figures = _figures(series, regimes, units)
    return Page("Filter", _subtitle(result), verdict, subject.warnings, figures, sections)


def _subtitle(result: Json) -> str:
    return f"{wording.describe_model(result['model'])}. {wording.describe_period(result)}."


def _rejects(test: Json | None) -> bool:
    return bool(test and test["p_value"] is not None and test["p_value"] < _REJECTED)


def _verdict(result: Json, warnings: list[Json], last_day: str) -> Verdict:
    if not result.get("converged", True) or any(w["code"] == "not_converged" for w in warnings):
        detail = (
            "The estimates below may be far from the truth, and so may all that follows from them."
        )
        return Verdict("bad", "Do not rely on this fit: it did not converge", detail)
    residuals = result["diagnostics"]["residuals"]
    missed = list(dict.fromkeys(c[2] for key, c in _CHECKS.items() if _rejects(residuals[key])))
    sentences = [last_day]
    done = "The fit converged" if "converged" in result else "The model was applied"
    if missed:
        sentences.append(f"The residuals show that the model misses {wording.listing(missed)}.")
        return Verdict("caution", f"{done}, but it does not pass every check", " ".join(sentences))
    sentences.append("No check of the residuals rejects the model. Only a backtest tries its VaR.")
    if warnings:
        headline = f"{done}, with {wording.count(len(warnings), 'warning')}"
        return Verdict("caution", headline, " ".join(sentences))
    return Verdict("good", f"{done} and passes its checks", " ".join(sentences))


def _figures(series: Columns, regimes: list[Regime], units: Units) -> list[tuple[str, str]]:
    figures = [
        (f"Volatility, last {units.step}", units.size(series["volatility"][-1])),
        ("Usual volatility", units.size(usual_volatility(series))),
    ]
    index = most_volatile(regimes)
    # A low chance of a brief regime would read as an all-clear, which it is not.
    if index is not None and not (top := regimes[index]).brief:
        label = "Turbulent" if "turbulent" in top.name else top.name.partition(" (")[0]
        figures.append((f"{label}, last {units.step}", chance(top.latest)))
    return figures


def _regimes(result: Json, series: Columns, regimes: list[Regime], units: Units) -> Section:
    caption = "The usual volatility is the sample's median."
    if "volatility_lower" in series:
        caption += " The band holds the central 90% of the posterior."
    if len(regimes) > 1:
        shaded = "most likely path of regimes" if "regime" in series else "likeliest regime"
        caption = (
            f"The shading is the {shaded}, judged with hindsight from the whole sample. High "
            f"volatility is {OVER_THE_USUAL}. {caption}"
        )
    blocks: list[str | Table | Chart] = [
        Chart(fit_charts.history(series, regimes, units), f"In {units.name}. {caption}")
    ]
    blocks += filter(None, [describe_history(result, series, regimes, units)])
    if len(regimes) == 1:
        return Section("Returns and volatility", blocks)
    return Section("Regimes", [*blocks, regime_table(result, regimes, units)])


def _checks(result: Json) -> Section:
    residuals = result["diagnostics"]["residuals"]
    rows: list[list[str | Cell]] = []
    for key, (claim, name, _) in _CHECKS.items():
        test = residuals[key]
        outcome = Cell("fails", "bad") if _rejects(test) else Cell("passes", "good")
        known = test and test["p_value"] is not None
        rows.append([claim, name, wording.p_value(test), outcome if known else "too few data"])
    note = (
        f"A check fails below a p-value of {_REJECTED}. The residuals have skewness "
        f"{fixed(residuals['skewness'], 2)} and kurtosis {fixed(residuals['kurtosis'], 2)}, "
        "against 0 and 3 for a model that holds."
    )
    caption = (
        "Each residual is the return's place in its own forecast, on a normal scale. If the model "
        "holds, about 95% of the bars lie in the band, and the points lie on the line."
    )
    return Section(
        "Does the model describe the data?",
        [
            Table(["Check", "Test", "p-value", "Outcome"], rows, note, text_columns=2),
            Chart(fit_charts.residuals(residuals, result["observations"]), caption),
        ],
    )


def _parameters(result: Json, draws: Columns, prior: Columns) -> Section:
    blocks: list[str | Table | Chart] = [summaries.parameter_table(result)]
    if draws:
        names = list(result["parameters"])
        shown = {name: draws[name] for name in names[:_CHARTED]}
        first = f" The first {_CHARTED} parameters are shown." if len(names) > _CHARTED else ""
        against = " against priors (dashed). Where the two are alike, the data say little"
        caption = f"Posteriors (blue){against if prior else ''}.{first}"
        blocks.append(Chart(fit_charts.posteriors(shown, prior), caption))
        caption = "Traces of up to four chains. Converged chains overlap in one level band."
        blocks.append(Chart(fit_charts.traces(shown, draws["chain"]), caption))
    return Section("Parameters", blocks)


def _persistence(result: Json) -> str:
    """A shock lasts through the variance's own lags, and through the regime that it belongs to."""
    model, parts = result["model"], []
    radius = result["stationarity"].get("spectral_radius")
    if radius is not None and (model["variance"]["arch"] or model["variance"]["garch"]):
        parts.append(f"persistence {fixed(radius, 4)}")
    if model["regimes"] > 1:
        values = {name: x["estimate"] for name, x in result["parameters"].items()}
        layout = ModelSpec.model_validate(model).build().layout
        p = layout.group(layout.assemble(np.array([values[name] for name in layout.names])), "p")
        second = float(np.sort(np.abs(np.linalg.eigvals(p)))[-2])
        parts.append(f"the regimes' persistence is {fixed(second, 3)}")
    return f" ({'; '.join(parts)}; the limit is 1)" if parts else ""


def _stationarity(
    result: Json, region: fit_geometry.Region | None, draws: Columns, units: Units
) -> Section:
    figures = result["stationarity"]
    radius = _persistence(result)
    if not figures.get("covariance_stationary", True):
        sentences = [f"At the estimate the variance has no finite long-run level{radius}."]
    else:
        sentences = [
            f"At the estimate, volatility returns to a long-run level after a shock{radius}."
        ]
    if figures.get("variance"):
        level = units.size(figures["variance"] ** 0.5)
        sentences.append(f"The mean equation aside, it is {level} a {units.step}.")
    if result["model"]["stationarity"] == "covariance" and figures.get("spectral_radius") != 1:
        sentences.append("The fit was bound to be stationary, so this is no test of it.")
    elif figures.get("probability") is not None:
        sentences.append(
            f"The posterior probability of stationarity is {figures['probability']:.0%}."
        )
    blocks: list[str | Table | Chart] = [" ".join([*sentences, *figures.get("notes", ())])]
    if region:
        caption = (
            "Where the process is covariance stationary, with the other parameters at their "
            "estimates."
        )
        caption += (
            " A draw has its own values of those, so it may lie past this edge." if draws else ""
        )
        blocks.append(Chart(fit_charts.stationarity(region, draws), caption))
    return Section("Stationarity", blocks)
