"""What a family of models must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Generic

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.compute.control import Control
from core.distributions import distribution_names
from core.errors import InputError, Path, WarningMessage, offered
from core.model.data import Data
from core.model.filter import Filter, State
from core.model.layout import Layout
from core.model.spec import Model
from core.model.terms import Term, distribution_terms, mean_terms

_NOT_IN_THE_VARIANCE = ("mu", "phi", "psi", "b", "lambda", "d")
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Paths:
    """Simulated days, each array (paths, days). `means` and `sds` are given the hidden state."""

    returns: Floats
    regimes: Ints  # from 0
    means: Floats
    sds: Floats


@dataclass(frozen=True)
class ForecastMoments:
    """Arrays (2, steps): of each day's return, then of the sum up to it. NaN stands for a moment
    that has no closed form, and inf for one that overflows."""

    mean: Floats
    variance: Floats


class Family(ABC, Generic[State]):
    """A checked model. Making one raises InputError for whatever the family does not offer."""

    def __init__(self, model: Model) -> None:
        for name in model.distributions:
            offered(name, distribution_names(), ("model", "distribution"), "The distribution")
        offered(
            model.stationarity, ["covariance", "strict", "none"], ("model", "stationarity"), "It"
        )
        if model.transition_regressors and (model.independent or model.regimes == 1):
            raise InputError(
                ("model", "transitions", "regressors"),
                "Transition regressors need two or more regimes whose rows of p may differ. "
                "Remove them, or set independent to false and add a regime.",
            )
        if model.in_mean:
            offered(model.in_mean, ["variance", "volatility"], ("model", "mean", "in_mean"), "It")
        self.model = self.checked(model)
        self.layout = Layout(
            self.model,
            [
                [*mean_terms(model), *self.variance_terms(k), *distribution_terms(name)]
                for k, name in enumerate(model.distributions)
            ],
        )
        if model.regimes > 1:  # so that a result has the whole of p, as estimated or as fixed
            implied = {name: p for name, p in self.layout.fixed.items() if name.startswith("p[")}
            if implied:
                self.model = replace(self.model, fixed=implied | dict(self.model.fixed))
            if model.least_stay:
                self._check_duration()

    def _check_duration(self) -> None:
        model, path = self.model, ("model", "transitions", "min_duration")
        if model.independent:
            raise InputError(
                path,
                "Independent regimes are drawn afresh each day, so they cannot be made to last. "
                "Remove min_duration, or set independent to false.",
            )
        p = self.layout.group(self.layout.template, "p")
        for k, others in enumerate(p.sum(axis=1) - p.diagonal()):
            most = self.layout.fixed.get(f"p[{k + 1},{k + 1}]", 1 - others)
            if most < model.least_stay - _ROUNDING:
                raise InputError(
                    path,
                    f"The fixed entries of p let regime {k + 1} last at most {1 / (1 - most):.3g} "
                    "days on average. Lower min_duration, or change them.",
                )

    def parse(self, parameters: dict[str, float], path: Path = ("parameters",)) -> Floats:
        """A request's `parameters` as theta (rows, K). They need not be stationary."""
        return self.layout.parse(parameters, path)

    def parse_variance(self, parameters: dict[str, float]) -> Floats:
        """As `parse`, where those that no figure of stationarity reads may be left out."""
        unread = [p.term.name for p in self.layout.free if p.term.group in _NOT_IN_THE_VARIANCE]
        return self.parse(dict.fromkeys(unread, 0.0) | parameters)

    def check_data(self, data: Data) -> None:
        """Refuse data that this model cannot filter. Its regressors are present and finite."""

    def for_fit(self, data: Data) -> tuple["Family", list[WarningMessage]]:
        """The model that is estimated on these data, where something must be settled first.

        A chain that leaves some regime for good would never be in it, had it started from its
        stationary probabilities. Such a model means a break, so any regime may then be the first.
        """
        model, unreachable = self.model, self.layout.unreachable_regimes()
        if model.initial or not unreachable:
            return self, []
        message = (
            f"The zeros in p never lead back to regime {unreachable[0] + 1}, so the chain cannot "
            "start from its stationary probabilities. Every regime was taken as equally likely on "
            "the first day. Set model.transitions.initial to say where it starts."
        )
        started = replace(model, initial=(1 / model.regimes,) * model.regimes)
        return type(self)(started), [WarningMessage("initial_assumed", message)]

    def check_identified(self) -> None:
        """Refuse a model that no data could estimate."""
        layout = self.layout
        rows = slice(0, layout.rows("p").start)
        switches = layout.mask([p for p in layout.free if len(p.cells) == 1])[rows].any()
        differs = (layout.template[rows] != layout.template[rows, :1]).any()
        mixed = len(set(zip(self.model.recursions, self.model.distributions, strict=True))) > 1
        if self.model.regimes > 1 and not (switches or differs or mixed):
            raise InputError(
                ("model", "shared" if self.model.shared else "fixed"),
                "The regimes are identical, so their transitions are unidentified. "
                "Let a parameter switch, or set regimes to 1.",
            )
        if self.model.initial and (unreachable := layout.unreachable_regimes()):
            raise InputError(
                ("model", "transitions", "initial"),
                f"With the zeros in p, the chain is never in regime {unreachable[0] + 1}, so its "
                "parameters are unidentified. Give that regime a probability above 0.",
            )
        for regressor, i in product(self.model.transition_regressors, range(self.model.regimes)):
            self._check_slopes(regressor, i + 1)

    def _check_slopes(self, regressor: str, row: int) -> None:
        """A slope acts only on a move that can happen, and against another whose slope is known."""
        layout, columns = self.layout, range(1, self.model.regimes + 1)
        possible = {j for j in columns if layout.fixed.get(f"p[{row},{j}]") != 0}
        free = {j for j in columns if f"d_{regressor}[{row},{j}]" in layout.names}
        if idle := (free - possible) or (possible <= free and possible):
            raise InputError(
                ("model", "fixed"),
                f"The zeros in row {row} of p leave d_{regressor}[{row},{min(idle)}] unidentified. "
                "Fix it at 0 too.",
            )

    @property
    def highest_beta(self) -> float:
        """ML's bound. It is above 1 where a stationary process can have such a regime."""
        return 1.0

    @property
    def has_spikes(self) -> bool:
        """Whether its filter can amplify the past rather than forget it, as one of log h can. The
        likelihood then has many maxima, and spikes that say nothing of the next day."""
        return False

    def floor_margins(self, theta: Floats, floor: float) -> Floats:
        """(B, K), positive where a regime's variance would settle above `floor` without shocks. ML
        asks only of regimes whose omega has to be positive."""
        return np.ones((len(theta), self.model.regimes))

    @abstractmethod
    def checked(self, model: Model) -> Model:
        """The model with whatever the family implies written into it."""

    @abstractmethod
    def variance_terms(self, regime: int) -> list[Term]:
        """The parameters of one regime's variance equation."""

    @abstractmethod
    def filter(self, data: Data) -> Filter[State]:
        """`model` must have its pre-sample values."""

    @property
    @abstractmethod
    def closed(self) -> bool:
        """Whether a finite recursion gives the likelihood, with no numerical integration."""

    @abstractmethod
    def region(self, theta: Floats) -> tuple[Floats, Floats]:
        """For theta (B, rows, K): a margin (B,) and each regime's turbulence (B, K).

        The margin is positive where `model.stationarity` and the joint constraints hold, and goes
        to zero continuously at their edge. Exchangeable regimes are labelled by rising turbulence.
        """

    @abstractmethod
    def covariance_stationary(self, theta: Floats) -> Bools:
        """(B,), whatever `model.stationarity` asks."""

    @abstractmethod
    def stationarity(self, theta: Floats) -> dict[str, Any]:
        """The fields of `POST /v1/stationarity` for one vector (rows, K)."""

    @abstractmethod
    def least_variance(self, theta: Floats) -> float:
        """The least variance that the constant of any regime gives, for one vector (rows, K)."""

    @abstractmethod
    def simulate(
        self,
        theta: Floats,
        vector: Ints,
        future: Data,
        state: State | None,
        rng: Generator,
        quantiles: Floats | None = None,
    ) -> Paths:
        """Path n follows theta[vector[n]], for len(future) days with that data's regressors.

        `state` is a filter's, for the same theta; None starts from the pre-sample values. Given
        `quantiles` (paths, days), each u is that quantile of its regime's distribution. A path
        that overflows holds values that are not finite.
        """

    @abstractmethod
    def forecast_moments(
        self, state: State, tomorrow: Floats, future: Data, control: Control
    ) -> ForecastMoments:
        """Those of the days after `state`, in closed form and averaged over its vectors.

        `tomorrow` (B, K) has each vector's regime probabilities for the first of the days.
        """

    def steps_with_variance(self, theta: Floats) -> int | None:
        """How many days ahead have a finite variance at every vector; None if all do."""
        return None
