"""The GARCH families. Each is a rule for its lags (`filter/rules.py`) and little else."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.compute.control import Control
from core.errors import InputError, Path, WarningMessage, offered
from core.families.garch import moments
from core.families.garch.filter import offsets
from core.families.garch.filter.filter import GarchFilter
from core.families.garch.filter.packing import Packing
from core.families.garch.filter.state import GarchState
from core.families.garch.recursions import RECURSIONS
from core.families.garch.recursions.regimes import (
    exponents,
    lag_weights,
    recursion_types,
    recursions_at,
)
from core.families.garch.simulation import simulate
from core.families.garch.stationarity.region import GarchRegion
from core.families.garch.stationarity.report import report
from core.model.data import Data
from core.model.family import Family, ForecastMoments, Paths
from core.model.spec import Model
from core.model.terms import Term

RULES = {
    "haas": offsets.HAAS,
    "klaassen": offsets.KLAASSEN,
    "simplified_klaassen": offsets.SIMPLIFIED_KLAASSEN,
    "gray": offsets.GRAY,
    "dueker": offsets.DUEKER,
    "kim": offsets.KIM,
}
_ZERO_OFFSET = 1e-10  # in pre-sample sds: far below any tick, and far above a log's underflow


class GarchFamily(Family[GarchState]):
    """As it stands, a family whose filter is closed because it averages the lags over the unknown
    regimes: Klaassen's, Dueker's or Gray's."""

    likelihoods: tuple[str, ...] = ("exact",)
    parallel = False  # whether each regime runs its own recursion
    _regressors: Floats | None = None  # (T, X) of the variance, once the model is to be fitted

    def checked(self, model: Model) -> Model:
        if model.leverage:
            raise InputError(
                ("model", "variance", "leverage"),
                "leverage is an option of sv. In a GARCH family, remove it and set variance.type "
                "to one that is asymmetric: gjr, tgarch, egarch, aparch or nagarch.",
            )
        path = ("model", "variance", "type")
        for name in model.recursions:
            offered(name, list(RECURSIONS), path, "The recursion")
            RECURSIONS[name].check(model)
        if len(set(model.recursions)) > 1 and not self.parallel:
            raise InputError(
                path,
                f"In {model.family} a regime takes over another's lags, so all need one recursion. "
                f"Name one of {', '.join(RECURSIONS)}, or use the family haas for a list.",
            )
        common = RECURSIONS[model.recursions[0]].lag_parameters
        if common and model.regimes > 1 and not self.parallel:
            model = replace(model, shared=tuple(dict.fromkeys([*model.shared, *common])))
        _check_shared_units(model)
        subject = f"The likelihood of {model.family}"
        offered(model.likelihood, list(self.likelihoods), ("model", "likelihood"), subject)
        if model.stationarity == "strict" and not self._has_strict_condition(model):
            known = [name for name, r in RECURSIONS.items() if r.unit_shocks and r.power == 1]
            raise InputError(
                ("model", "stationarity"),
                "A condition for strict stationarity is known only for path_dependent and swarch, "
                f"with {' or '.join(known)} of order 1 and constant transitions. Use covariance or "
                "none.",
            )
        return model

    def _has_strict_condition(self, model: Model) -> bool:
        return False

    def variance_terms(self, regime: int) -> list[Term]:
        return RECURSIONS[self.model.recursions[regime]].terms(self.model)

    def parse(self, parameters: dict[str, float], path: Path = ("parameters",)) -> Floats:
        theta = super().parse(parameters, path)
        for k, kind in enumerate(recursion_types(self.model)):
            if not kind(self.layout.of_regimes(theta, k)).margin() > 0:
                message = f"In regime {k + 1} a shock could make the variance negative."
                raise InputError(path, f"{message} {kind.constraint}")
        return theta

    def check_data(self, data: Data) -> None:
        if self.has_spikes and not self.model.presample_variance:
            raise InputError(
                ("model", "presample", "variance"),
                "The recursion takes the log of the pre-sample variance, which is 0. Give one "
                "above 0.",
            )

    def for_fit(self, data: Data) -> tuple[Family, list[WarningMessage]]:
        """With variance regressors, the region is also where these keep the variance positive."""
        family, warnings = super().for_fit(data)
        if not self.model.variance_regressors:
            return family, warnings
        bounded = type(self)(family.model)
        bounded._regressors = data.columns(self.model.variance_regressors)
        return bounded, warnings

    def check_identified(self) -> None:
        super().check_identified()
        model, free = self.model, {parameter.term.group for parameter in self.layout.free}
        constant = model.arch == 0 and not model.variance_regressors
        if constant and {"omega", "beta"} <= free and (model.regimes == 1 or self.parallel):
            raise InputError(
                ("model", "variance", "garch"),
                "With arch 0 the variance settles at omega / (1 - beta), so beta is unidentified. "
                "Set garch to 0, or arch to 1 or more.",
            )

    @property
    def rule(self) -> int:
        """The rule of the model itself, which a simulation follows."""
        return RULES[self.model.family]

    @property
    def closed(self) -> bool:
        return True

    @property
    def highest_beta(self) -> float:
        """Far above 1, paths part so fast that an integrated likelihood has no smooth maximum."""
        return 1.0 if self.parallel else 2.0 if self.closed else 1.1

    @property
    def has_spikes(self) -> bool:
        return any(recursion.power == 0 for recursion in recursion_types(self.model))

    def filter(self, data: Data) -> GarchFilter:
        return GarchFilter(self.layout, self._off_zero(data), self.rule)

    def _off_zero(self, data: Data) -> Data:
        """No bound on the parameters keeps a log variance from running to -inf. With no mean,
        every zero return would then add hundreds to the likelihood."""
        if not self.has_spikes:
            return data
        offset = _ZERO_OFFSET * math.sqrt(self.model.presample_variance or 1.0)
        return replace(data, returns=np.where(data.returns == 0, offset, data.returns))

    @cached_property
    def _region(self) -> GarchRegion:
        return GarchRegion(self.layout, self.parallel, self._regressors)

    def region(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._region(theta)

    def covariance_stationary(self, theta: Floats) -> Bools:
        return self._region.covariance(theta)[0] > 0

    def stationarity(self, theta: Floats) -> dict[str, Any]:
        return report(self.layout, theta, self.parallel)

    def floor_margins(self, theta: Floats, floor: float) -> Floats:
        """The level settles at omega / (1 - Σ beta) without shocks, which is held to the
        floor's."""
        room = 1 - lag_weights(self.layout, theta)[..., : self.model.garch].sum(axis=-1)
        least = floor ** exponents(self.layout, theta)
        return 1 - least * room / self.layout.single(theta, "omega")

    def least_variance(self, theta: Floats) -> float:
        omegas, powers = self.layout.single(theta, "omega"), exponents(self.layout, theta[None])[0]
        with np.errstate(all="ignore"):
            return float(np.where(powers == 0, np.exp(omegas), omegas ** (1 / powers)).min())

    def simulate(
        self,
        theta: Floats,
        vector: Ints,
        future: Data,
        state: GarchState | None,
        rng: Generator,
        quantiles: Floats | None = None,
    ) -> Paths:
        packing = Packing(self.layout)
        return simulate(packing, self.rule, theta, vector, future, state, rng, quantiles)

    def forecast_moments(
        self, state: GarchState, tomorrow: Floats, future: Data, control: Control
    ) -> ForecastMoments:
        rule = self.rule if self.model.regimes > 1 else offsets.ACTUAL_PATH
        return moments.forecast_moments(self.layout, rule, state, future, control)

    def steps_with_variance(self, theta: Floats) -> int | None:
        """A log variance multiplies h by exp(alpha |u| + gamma u), whose mean is infinite when u
        has a tail heavier than exponential (Nelson, 1991)."""
        heavy = np.zeros(len(theta), dtype=bool)
        for regime in range(self.model.regimes):
            heavy |= self.layout.distribution(theta, regime).base.heavy_tailed()
        unbounded = np.zeros(self.model.arch, dtype=bool)
        for _, recursion in recursions_at(self.layout, theta[heavy]):
            unbounded |= recursion.exponentiates_shocks().any(axis=(0, 1))
        return int(unbounded.argmax()) + 1 if unbounded.any() else None


class Haas(GarchFamily):
    """Haas, Mittnik and Paolella (2004): nothing to average, as each regime has its own lags."""

    parallel = True


def _check_shared_units(model: Model) -> None:
    types = recursion_types(model)
    switching = {name for kind in types for name in kind.lag_parameters} - set(model.shared)
    units: dict[str, set[object]] = {}
    for k, kind in enumerate(types):
        for term in kind.terms(model) if model.shared else ():
            # A power that switches gives each regime a unit of its own.
            unit = (kind.power, k if term.unit_power in switching else None)
            units.setdefault(term.name, set()).add(unit if term.has_unit else None)
    for index, name in enumerate(model.shared):
        if len(units.get(name, ())) > 1:
            raise InputError(
                ("model", "shared", index),
                f"{name} has a different unit in each of these regimes, so a fit would depend on "
                "the unit of the returns. Remove it from shared.",
            )
