"""The GARCH families. Each is a rule for its lags (`filter/rules.py`) and little else."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from core.arrays import Floats, Ints
from core.errors import InputError, Notice
from core.families.garch.filter import branch
from core.families.garch.filter.filter import GarchFilter
from core.families.garch.filter.packing import Packing
from core.families.garch.recursions import RECURSIONS
from core.families.garch.simulation import simulate
from core.families.garch.stationarity.region import GarchRegion
from core.families.garch.stationarity.report import report
from core.model.data import Data
from core.model.family import Family, Paths, offered
from core.model.layout import Path
from core.model.spec import Model
from core.model.terms import Term, lognormal

_RULES = {
    "haas": branch.HAAS,
    "klaassen": branch.KLAASSEN,
    "simplified_klaassen": branch.SIMPLIFIED_KLAASSEN,
    "gray": branch.GRAY,
    "dueker": branch.DUEKER,
    "kim": branch.KIM,
}
# A kernel keeps a set of lags for each branch on its thread's stack, in rows of 128 bytes.
_MOST_ROWS = 8_000
_ZERO_OFFSET = 1e-10  # in pre-sample sds


class Collapsed(Family):
    """A family whose filter is closed, because it averages the lags over the unknown regimes."""

    likelihoods: tuple[str, ...] = ("exact",)
    parallel = False  # whether each regime runs its own recursion
    _regressors: Floats | None = (
        None  # (T, X), those of the variance, once the model is to be fitted
    )

    def checked(self, model: Model) -> Model:
        path = ("model", "variance", "type")
        for name in model.recursions:
            offered(name, list(RECURSIONS), path, "The recursion")
        if len(set(model.recursions)) > 1 and not self.parallel:
            raise InputError(
                path,
                f"In {model.family} a regime takes over another's lags, so all need one recursion. "
                f"Name one of {', '.join(RECURSIONS)}, or use the family haas for a list.",
            )
        units = {RECURSIONS[name].power for name in model.recursions}
        for index, name in enumerate(model.shared if len(units) > 1 else ()):
            if name == "omega" or name.startswith("c_"):
                raise InputError(
                    ("model", "shared", index),
                    f"{name} has a different unit in each of these recursions, so a fit would "
                    "depend on the unit of the returns. Remove it from shared.",
                )
        subject = f"The likelihood of {model.family}"
        offered(model.likelihood, list(self.likelihoods), ("model", "likelihood"), subject)
        if model.stationarity == "strict" and not self._has_strict_condition(model):
            raise InputError(
                ("model", "stationarity"),
                "A condition for strict stationarity is known only for path_dependent and swarch, "
                "with garch or gjr of order 1 and constant transitions. Use covariance or none.",
            )
        return model

    def _has_strict_condition(self, model: Model) -> bool:
        return False

    def variance_terms(self, regime: int) -> list[Term]:
        return RECURSIONS[self.model.recursions[regime]].terms(self.model)

    def parse(self, parameters: dict[str, float], path: Path = ("parameters",)) -> Floats:
        theta = super().parse(parameters, path)
        alpha, gamma = (self.layout.group(theta[None], group) for group in ("alpha", "gamma"))
        for k, name in enumerate(self.model.recursions):
            if gamma.size and np.any(RECURSIONS[name].margin(alpha[..., k], gamma[..., k]) <= 0):
                raise InputError(
                    path,
                    f"In regime {k + 1} a fall could make the variance negative. "
                    "Make alpha + gamma at least 0 at every lag.",
                )
        return theta

    def check_data(self, data: Data) -> None:
        powers = {RECURSIONS[name].power for name in self.model.recursions}
        if 0 in powers and not self.model.presample_variance:
            raise InputError(
                ("model", "presample", "variance"),
                "egarch takes the log of the pre-sample variance, which is 0. Give one above 0.",
            )

    def for_fit(self, data: Data) -> tuple[Family, list[Notice]]:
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
        return _RULES[self.model.family]

    @property
    def closed(self) -> bool:
        return True

    @property
    def highest_beta(self) -> float:
        """Far above 1, paths part so fast that an integrated likelihood has no smooth maximum."""
        return 1.0 if self.parallel else 2.0 if self.closed else 1.1

    def filter(self, data: Data) -> GarchFilter:
        return GarchFilter(self.layout, self._off_zero(data), self.rule)

    def _off_zero(self, data: Data) -> Data:
        """No bound on the parameters keeps an egarch variance from running to zero. With no mean,
        every zero return would then add hundreds to the likelihood."""
        if "egarch" not in self.model.recursions:
            return data
        offset = _ZERO_OFFSET * math.sqrt(self.model.presample_variance or 1.0)
        return replace(data, returns=np.where(data.returns == 0, offset, data.returns))

    @cached_property
    def _region(self) -> GarchRegion:
        return GarchRegion(self.layout, self.parallel, self._regressors)

    def region(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._region(theta)

    def covariance_stationary(self, theta: Floats) -> Any:
        return self._region.covariance(theta)[0] > 0

    def stationarity(self, theta: Floats) -> dict[str, Any]:
        return report(self, theta)

    def simulate(
        self, theta: Floats, vector: Ints, future: Data, origin: Any, rng: Generator
    ) -> Paths:
        return Paths(*simulate(Packing(self.layout), self.rule, theta, vector, future, origin, rng))


class Haas(Collapsed):
    """Haas, Mittnik and Paolella (2004): nothing to average, as each regime has its own lags."""

    parallel = True


class PathDependent(Collapsed):
    """The lags of the actual regime path (Bauwens et al.; Das and Yoo; Henneke et al.)."""

    likelihoods: tuple[str, ...] = ("exact", *(name for name in _RULES if name != "haas"))

    def checked(self, model: Model) -> Model:
        orders = model.arch, model.garch, model.ma, model.recursions[0]
        if model.likelihood == "kim" and orders != (1, 1, 0, "garch"):
            raise InputError(
                ("model", "likelihood"),
                "The kim filter needs garch of order (1, 1) and no MA term. "
                "Use exact, dueker, klaassen, simplified_klaassen or gray.",
            )
        return super().checked(model)

    def _has_strict_condition(self, model: Model) -> bool:
        linear = RECURSIONS[model.recursions[0]].power == 1
        return linear and max(model.arch, model.garch) <= 1 and not model.transition_regressors

    @property
    def rule(self) -> int:
        return branch.ACTUAL_PATH

    @property
    def _memory(self) -> int | None:
        """How many past regimes the lags depend on, if that is few enough for a kernel."""
        model = self.model
        logarithmic = model.arch and RECURSIONS[model.recursions[0]].power == 0
        if model.regimes == 1:
            return 1
        if model.garch or model.ma or logarithmic:
            return None
        return max(model.arch, 1) if self._fits(max(model.arch, 1), 1) else None

    def _fits(self, depth: int, nodes: int) -> bool:
        model = self.model
        lags = model.garch + 2 * model.arch + model.ma
        return model.regimes ** (depth + 1) * nodes * (5 + lags) <= _MOST_ROWS

    @property
    def closed(self) -> bool:
        return self.model.likelihood != "exact" or self._memory is not None

    def filter(self, data: Data) -> GarchFilter:
        data = self._off_zero(data)
        if self.model.likelihood != "exact":
            return GarchFilter(self.layout, data, _RULES[self.model.likelihood])
        if self.model.regimes == 1:
            return GarchFilter(self.layout, data, branch.HAAS)
        if self._memory is not None:
            return GarchFilter(self.layout, data, branch.DUEKER, self._memory)
        return GarchFilter(self.layout, data, branch.DUEKER, resolutions=self._ladder())

    def _ladder(self) -> tuple[str, ...]:
        """Nodes resolve the variance's own lag; depth resolves the others."""
        model = self.model
        if not model.garch:
            sizes = [(depth, 1) for depth in range(1, 9)]
        elif Packing(self.layout).level_alone:
            sizes = [(1, nodes) for nodes in (1, 2, 3, 4, 5, 6, 8, 12, 16)]
        else:
            sizes = [(1, 1), (1, 2), (1, 3), (1, 4), (2, 4), (2, 6), (3, 6), (3, 8), (4, 10)]
        sizes = [resolution for resolution in sizes if self._fits(*resolution)]
        mended = [f"mended:{d}:{n}" for d, n in sizes if 4 <= n <= 8][-1:]
        return (*(f"gauss:{d}:{n}" for d, n in sizes), *mended, "bins:256")


class Swarch(PathDependent):
    """One GARCH, scaled by a factor g for each regime (Hamilton and Susmel, 1994)."""

    likelihoods = ("exact",)

    def checked(self, model: Model) -> Model:
        model = super().checked(model)
        inner = [term.name for term in RECURSIONS[model.recursions[0]].terms(model)]
        return replace(model, shared=tuple(dict.fromkeys([*model.shared, *inner])))

    def variance_terms(self, regime: int) -> list[Term]:
        # g[1] = 1, and the default bound makes that regime the calmest.
        factor = Term("g", "g", lambda s: lognormal(3.0, s.log_spread(1.0), lower=1.0), lower=0.0)
        return super().variance_terms(regime) + [factor] * (regime > 0)
