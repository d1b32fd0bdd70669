"""What several kinds of result hold."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from core.errors import WarningMessage
from service.schemas.base import Result


class ResultWarning(Result):
    code: str = Field(description="Stable, for programs.")
    message: str


def bears_on_figures(code: str) -> bool:
    """Whether a fit's warning also holds for what is built on the fit. All do, but the one that is
    about the posterior mean, which no later job uses."""
    return code != "mean_unrepresentative"


def warnings_of(*sources: Iterable[WarningMessage]) -> list[ResultWarning]:
    """In order, each once."""
    warnings = dict.fromkeys(warning for source in sources for warning in source)
    return [ResultWarning(code=warning.code, message=warning.message) for warning in warnings]


class Significance(Result):
    statistic: float | None
    p_value: float | None


class LaggedSignificance(Significance):
    lags: int


class Criteria(Result):
    aic: float | None = None
    bic: float | None = None
    dic: float | None = None
    log_evidence: float | None = None
    log_evidence_se: float | None = None


class QQPoints(Result):
    theoretical: list[float]
    sample: list[float]


class Residuals(Result):
    """Of the normal quantiles of the PIT, which are independent standard normal if the model holds.

    A figure that the series is too short for is null.
    """

    mean: float | None
    sd: float | None
    skewness: float | None
    kurtosis: float | None = Field(description="3 for a normal distribution.")
    acf: list[float] = Field(description="From lag 1.")
    acf_squares: list[float] = Field(description="From lag 1.")
    ljung_box: LaggedSignificance | None
    ljung_box_squares: LaggedSignificance | None
    arch_lm: LaggedSignificance | None
    jarque_bera: Significance | None
    ks: Significance | None = Field(description="Kolmogorov-Smirnov, of the PIT against uniform.")
    qq: QQPoints


class Convergence(Result):
    cusum: list[float] = Field(
        description="The running mean less the final one, in posterior sds, at up to 20 even steps."
    )
    cusum_max: float = Field(description="Its largest size over the second half of the draws.")
    ks: Significance | None = Field(description="The first half of the draws against the second.")


class Diagnostics(Result):
    residuals: Residuals


class FitDiagnostics(Diagnostics):
    convergence: dict[str, Convergence | None] | None = Field(description="For MCMC, by parameter.")
    estimator: dict[str, Any] = Field(description="Facts of the sampler or the optimiser.")
