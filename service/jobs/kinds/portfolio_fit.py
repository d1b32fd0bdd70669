"""A portfolio fit: an ordinary fit of each asset, and then their dependence."""

import datetime
from typing import Literal

from pydantic import Field

from core.errors import InputError
from service.jobs.base import JobRequest, Kind, Resolved, Scope
from service.jobs.inputs.panel import refuse_regressors, resolve_panel
from service.jobs.kinds import fit
from service.schemas import series
from service.schemas.base import Result
from service.schemas.method import EarlierFit, MethodSpec
from service.schemas.model import ModelOrRecommended, ModelSpec
from service.schemas.portfolio import PanelSpec
from service.schemas.prior import Priors
from service.schemas.problems import ProblemDetails
from service.schemas.results import ResultWarning


class PortfolioFitRequest(JobRequest):
    """`model`, `prior` and `method` hold for each asset. `method.start` may name an earlier
    portfolio fit, whose fits are then updated."""

    data: PanelSpec
    model: ModelOrRecommended
    prior: Priors = Field(default_factory=dict)
    method: MethodSpec = Field(default_factory=MethodSpec)

    def of(self, symbol: str, earlier: str | None = None) -> fit.FitRequest:
        """The request of one asset's fit. `earlier` is the id of its fit to update."""
        method = self.method
        if isinstance(method.start, EarlierFit):
            method = method.model_copy(update={"start": earlier and EarlierFit(fit=earlier)})
        return fit.FitRequest(
            data=self.data.of(symbol),
            model=self.model,
            prior=self.prior,
            method=method,
            seed=self.seed,
            labels=self.labels,
        )


class FittedAsset(Result):
    symbol: str
    fit: str = Field(description="The id of its own job.")
    observations: int
    last_date: datetime.date | None
    converged: bool
    updated: bool = Field(description="Whether its fit was an update of an earlier one.")
    relative_volatility: float | None = Field(
        description="The volatility of its last day, over the median of all its days."
    )
    warnings: list[ResultWarning]


class FailedAsset(Result):
    symbol: str
    error: ProblemDetails


class DependenceSummary(Result):
    """Asymmetric dynamic conditional correlation (DCC) in a skewed t copula."""

    type: Literal["dcc_skew_student"] = "dcc_skew_student"
    a: float = Field(description="The weight of the last day in the correlations.")
    g: float = Field(description="The further weight of its falls.")
    b: float = Field(description="The weight of the correlations of the day before.")
    nu: float = Field(description="The copula's degrees of freedom; at 200 it is normal.")
    skew: float = Field(description="Below 0, assets fall together more than they rise together.")
    scale: float = Field(description="Keeps the skew from changing the correlations.")
    mean_correlation: float | None = Field(description="Over all pairs, for the next day.")
    long_run_correlation: float | None = Field(description="Over all pairs.")


class PortfolioFitResult(Result):
    observations: int = Field(description="The days that any asset has.")
    first_date: datetime.date | None
    last_date: datetime.date | None
    seed: int
    kind: series.Kind = Field(description="Of the dataset. It says how positions are revalued.")
    model: ModelSpec = Field(description="Pre-sample values that are left out vary by asset.")
    method: MethodSpec
    converged: bool = Field(description="Whether the fits of all the `assets` did.")
    warnings: list[ResultWarning]
    assets: list[FittedAsset]
    failed: list[FailedAsset]
    dependence: DependenceSummary


def resolve(request: PortfolioFitRequest, scope: Scope) -> Resolved:
    refuse_regressors(request.model)
    spec, panel = resolve_panel(request.data, scope)
    if isinstance(request.method.start, EarlierFit):
        scope.succeeded(request.method.start.fit, "portfolio_fit", ("method", "start", "fit"))
    request = request.model_copy(update={"data": spec, "method": request.method.with_defaults()})
    # The request is sound if it suits one asset. Those that it does not suit will be `failed`.
    first_refusal = None
    for symbol in sorted(panel, key=lambda symbol: -len(panel[symbol])):
        try:
            checked = fit.resolve(request.of(symbol), scope).request
        except InputError as error:
            first_refusal = first_refusal or InputError(error.path, f"{symbol}: {error}")
            if error.path[:1] != ("data",):
                break
        else:
            assert isinstance(checked, fit.FitRequest)
            model = checked.model.model_copy(update={"presample": request.model.presample})
            return Resolved(request.model_copy(update={"model": model}))
    assert first_refusal
    raise first_refusal


KIND = Kind(
    name="portfolio_fit",
    route="portfolio-fits",
    summary="Fit every series of a dataset, and their dependence",
    request=PortfolioFitRequest,
    result=PortfolioFitResult,
    resolve=resolve,
    examples={"The recommended model": {"data": {"dataset": "DATASET", "last": 300}}},
)
