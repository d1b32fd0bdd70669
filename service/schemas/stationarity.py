"""The stationarity figures, which a fit holds too."""

from pydantic import Field

from service.schemas.base import Result


class Moment(Result):
    order: int
    spectral_radius: float | None = Field(
        description="Null where u lacks the moment, or no condition is known."
    )
    exists: bool | None = Field(description="Null where it is not known.")
    value: float | None = Field(None, description="E[e^order].")


class Stationarity(Result):
    """Of the residual e: the mean equation is left out. A figure that does not exist is null."""

    spectral_radius: float | None
    covariance_stationary: bool
    exact: bool = Field(description="False where a stand-in gives the condition; see `notes`.")
    variance: float | None = Field(description="E[e²].")
    regime_variances: list[float | None] = Field(description="E[e² | regime].")
    regime_probabilities: list[float] = Field(description="The chain's stationary distribution.")
    expected_durations: list[float | None] = Field(description="Null for a regime never left.")
    lyapunov_exponent: float | None = Field(
        description="Null where it has no closed form, or is minus infinity."
    )
    strictly_stationary: bool | None = Field(description="Null where it is not known.")
    moments: list[Moment]
    notes: list[str] = Field(default_factory=list, description="Why a figure is not exact.")


class FitStationarity(Stationarity):
    """At the estimate."""

    probability: float | None = Field(
        None, description="For MCMC, the posterior probability of covariance stationarity."
    )
