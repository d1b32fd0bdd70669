"""Markov-switching stochastic volatility (Billio and Cavicchioli, 2013, equation 11).

    e[t] = exp(h[t] / 2) u[t],   h[t] = omega[k] + rho[k] h[t-1] + sigma[k] v[t],   k = s[t]

with v standard normal. With leverage, leverage[k] u[t-1] + √(1 - leverage[k]²) v[t] takes the
place of v[t] on every day but the first, which has no u before it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.compute.control import Control
from core.errors import InputError, WarningMessage, offered
from core.families.sv import stationarity
from core.families.sv.filter.grid import GridFilter
from core.families.sv.filter.inputs import Days
from core.families.sv.filter.kim import RULES, KimFilter
from core.families.sv.filter.state import SvState
from core.families.sv.moments import forecast_moments
from core.families.sv.simulation import simulate
from core.model.data import Data
from core.model.family import Family, ForecastMoments, Paths
from core.model.filter import Filter
from core.model.layout import Parameter
from core.model.spec import Model
from core.model.stationarity import mean_margin
from core.model.terms import Term, log_variance_prior, lognormal, normal

# A zero return has a density of exp(sigma² / 8) on average, so without an upper bound on sigma a
# single one makes the likelihood unbounded. Under the lower bound, h is as good as deterministic.
_SIGMA_PRIOR = lognormal(0.25, 0.7, lower=0.01, upper=5.0)
# From about -0.8 for an equity index to 0 for a currency. Nearer to ±1 than the bounds, h has so
# little noise of its own that no grid resolves it.
_LEVERAGE_PRIOR = normal(0.0, 0.5, lower=-0.99, upper=0.99)
_LEVERAGE = Term("leverage", "leverage", lambda _: dict(_LEVERAGE_PRIOR), -1.0, 1.0)
_TERMS = [
    Term("omega", "omega", log_variance_prior),
    Term("rho", "rho", lambda _: normal(0.9, 0.4, lower=-1.0, upper=1.0), -1.0, 1.0),
    Term("sigma", "sigma", lambda _: dict(_SIGMA_PRIOR), 0.0, 100.0),
]
_MEAN_GROUPS = ("mu", "phi", "b")


class StochasticVolatility(Family[SvState]):
    """The family `sv`, with the exact likelihood or one of the Kim filters."""

    def checked(self, model: Model) -> Model:
        likelihoods = ["exact", *RULES]
        offered(model.likelihood, likelihoods, ("model", "likelihood"), "The likelihood of sv")
        if model.ma:
            raise InputError(
                ("model", "mean", "ma"),
                "sv takes no MA terms. Set ma to 0 and use AR terms, or use a GARCH family.",
            )
        if model.in_mean:
            raise InputError(
                ("model", "mean", "in_mean"),
                "in_mean is offered in the GARCH families only. Remove it, or use one of those.",
            )
        for name, given in (
            ("type", set(model.recursions) != {"garch"}),
            ("arch", model.arch != 1),
            ("garch", model.garch != 1),
            ("regressors", model.variance_regressors),
        ):
            if given:
                raise InputError(
                    ("model", "variance", name),
                    f"variance.{name} does not apply to sv, whose log variance is an AR(1) with "
                    "its own shocks. Leave it out, or use a GARCH family.",
                )
        if model.likelihood in RULES and set(model.distributions) != {"normal"}:
            raise InputError(
                ("model", "distribution"),
                f"{model.likelihood} takes the mean and variance of log u² from a normal u. "
                "Set distribution to normal, or likelihood to exact.",
            )
        if model.likelihood in RULES and model.leverage:
            raise InputError(
                ("model", "variance", "leverage"),
                f"{model.likelihood} filters log e², which has lost the sign that leverage needs. "
                "With leverage, use the likelihood exact. Without it, use one of: "
                f"{', '.join(likelihoods)}.",
            )
        return model

    def variance_terms(self, regime: int) -> list[Term]:
        return [*_TERMS, _LEVERAGE] if self.model.leverage else _TERMS

    def check_identified(self) -> None:
        super().check_identified()
        if unsettled := self._unsettled_mean():
            self._fixing({parameter.name: 0.0 for parameter in unsettled}).check_identified()

    def for_fit(self, data: Data) -> tuple[Family, list[WarningMessage]]:
        """A Kim filter's mean is fitted first, by least squares."""
        unsettled = self._unsettled_mean()
        if not unsettled:
            return super().for_fit(data)
        days, template = Days.of(self.model, data), self.layout.template
        known = days.design @ template[: days.design.shape[1]].mean(axis=1)
        rows = sorted({parameter.cells[0] // self.model.regimes for parameter in unsettled})
        slopes = np.linalg.lstsq(days.design[:, rows], days.returns - known)[0]
        values = {
            parameter.name: float(slopes[rows.index(parameter.cells[0] // self.model.regimes)])
            for parameter in unsettled
        }
        message = (
            f"A quasi likelihood of log e² cannot estimate the mean, as it rises while the mean "
            f"runs away from the data. {', '.join(values)} came from least squares first: see "
            "model.fixed. The exact likelihood estimates the mean with the rest."
        )
        family, warnings = self._fixing(values).for_fit(data)
        return family, [WarningMessage("mean_by_least_squares", message), *warnings]

    def _unsettled_mean(self) -> list[Parameter]:
        """The mean's free parameters, where the likelihood cannot estimate them."""
        if self.model.likelihood not in RULES:
            return []
        return [parameter for parameter in self.layout.free if parameter.term.group in _MEAN_GROUPS]

    def _fixing(self, values: dict[str, float]) -> Family:
        return type(self)(replace(self.model, fixed={**self.model.fixed, **values}))

    @property
    def closed(self) -> bool:
        return self.model.likelihood in RULES

    def filter(self, data: Data) -> Filter:
        return (KimFilter if self.closed else GridFilter)(self.layout, data)

    def region(self, theta: Floats) -> tuple[Floats, Floats]:
        """|rho| < 1 is the parameter's support, so only the mean's roots are left to bound.

        The turbulence is log E[e² | regime]. With leverage it is that of a normal u, which orders
        the regimes well even where the true figure is infinite.
        """
        margin = np.ones(len(theta)) * mean_margin(self.layout, theta)
        if self.model.regimes == 1:
            return margin, np.zeros((len(theta), 1))
        turbulence = stationarity.log_regime_moments(self.layout, theta, 1.0)
        unknown = ~np.isfinite(turbulence).all(axis=1)
        if unknown.any():
            omega, rho, sigma = (self.layout.single(theta[unknown], term.name) for term in _TERMS)
            before = np.log(self.model.presample_variance or 1.0)
            turbulence[unknown] = omega + rho * before + sigma**2 / 2
        return margin, turbulence

    def covariance_stationary(self, theta: Floats) -> Bools:
        return np.asarray((np.abs(self.layout.single(theta, "rho")) < 1).all(axis=1))

    def least_variance(self, theta: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.layout.single(theta, "omega").min()))

    def simulate(
        self,
        theta: Floats,
        vector: Ints,
        future: Data,
        state: SvState | None,
        rng: Generator,
        quantiles: Floats | None = None,
    ) -> Paths:
        return simulate(self.layout, theta, vector, future, state, rng, quantiles)

    def forecast_moments(
        self, state: SvState, tomorrow: Floats, future: Data, control: Control
    ) -> ForecastMoments:
        return forecast_moments(self.layout, state.theta, tomorrow, state.past, future)

    def steps_with_variance(self, theta: Floats) -> int | None:
        """Leverage multiplies the next variance by exp(sigma leverage u), which may have no
        mean."""
        return 1 if stationarity.infinite_moment(self.layout, theta, 1.0).any() else None

    def stationarity(self, theta: Floats) -> dict[str, Any]:
        return stationarity.report(self.layout, theta)
