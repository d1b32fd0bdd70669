"""The families whose lags are those of the actual path of regimes, and how finely to sum over
it."""

from dataclasses import replace

from core.errors import InputError
from core.families.garch.family import RULES, GarchFamily
from core.families.garch.filter import offsets
from core.families.garch.filter.filter import REFERENCE, GarchFilter
from core.families.garch.filter.packing import Packing
from core.families.garch.recursions import RECURSIONS
from core.families.garch.recursions.regimes import shock_terms
from core.model.data import Data
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, lognormal

# A kernel keeps five numbers and a set of lags for each branch on its thread's stack, in rows of
# 128 bytes. This many rows are a megabyte.
_MOST_ROWS = 8_000
# Resolutions as (regimes kept apart, Gauss nodes for each history), cheapest first. Nodes resolve
# the variance's own lag, and depth resolves the other lags.
_BY_DEPTH = [(depth, 1) for depth in range(1, 9)]
_BY_NODES = [(1, nodes) for nodes in (1, 2, 3, 4, 5, 6, 8, 12, 16)]
_BY_BOTH = [(1, 1), (1, 2), (1, 3), (1, 4), (2, 4), (2, 6), (3, 6), (3, 8), (4, 10)]
# A rule that falls back on bins needs a check with two nodes fewer, and must stay cheap.
_FALLBACK_NODES = range(4, 9)


class PathDependent(GarchFamily):
    """Bauwens, Preminger and Rombouts; Das and Yoo; Henneke et al."""

    likelihoods: tuple[str, ...] = ("exact", *(name for name in RULES if name != "haas"))

    def checked(self, model: Model) -> Model:
        orders = model.arch, model.garch, model.residuals_have_memory, model.recursions[0]
        if model.likelihood == "kim" and orders != (1, 1, False, "garch"):
            raise InputError(
                ("model", "likelihood"),
                "The kim filter needs garch of order (1, 1) and no MA or in-mean term. "
                "Use exact, dueker, klaassen, simplified_klaassen or gray.",
            )
        return super().checked(model)

    def _has_strict_condition(self, model: Model) -> bool:
        recursion = RECURSIONS[model.recursions[0]]
        homogeneous = recursion.unit_shocks is not None and recursion.power == 1
        return homogeneous and max(model.arch, model.garch) <= 1 and not model.transition_regressors

    @property
    def rule(self) -> int:
        return offsets.ACTUAL_PATH

    @property
    def closed(self) -> bool:
        return self.model.likelihood != "exact" or self._memory is not None

    def filter(self, data: Data) -> GarchFilter:
        data = self._off_zero(data)
        if self.model.likelihood != "exact":
            return GarchFilter(self.layout, data, RULES[self.model.likelihood])
        if self.model.regimes == 1:
            return GarchFilter(self.layout, data, offsets.HAAS)
        if self._memory is not None:
            return GarchFilter(self.layout, data, offsets.DUEKER, self._memory)
        return GarchFilter(self.layout, data, offsets.DUEKER, resolutions=self._resolutions())

    @property
    def _memory(self) -> int | None:
        """How many past regimes the lags depend on, if that is few enough for a kernel."""
        model = self.model
        if model.regimes == 1:
            return 1
        through_shocks = model.arch and RECURSIONS[model.recursions[0]].shocks_use_variance
        if model.garch or model.residuals_have_memory or through_shocks:
            return None
        return max(model.arch, 1) if self._fits(max(model.arch, 1), 1) else None

    def _fits(self, depth: int, nodes: int) -> bool:
        model = self.model
        # At least two shock terms are counted, so that stored fits keep their resolutions.
        lags = model.garch + max(shock_terms(model), 2) * model.arch + model.ma
        return model.regimes ** (depth + 1) * nodes * (5 + lags) <= _MOST_ROWS

    def _resolutions(self) -> tuple[str, ...]:
        sizes = _BY_NODES if Packing(self.layout).level_alone else _BY_BOTH
        sizes = [size for size in (sizes if self.model.garch else _BY_DEPTH) if self._fits(*size)]
        with_fallback = [f"mended:{d}:{n}" for d, n in sizes if n in _FALLBACK_NODES][-1:]
        return (*(f"gauss:{d}:{n}" for d, n in sizes), *with_fallback, REFERENCE)


class Swarch(PathDependent):
    """One GARCH, scaled by a factor g for each regime (Hamilton and Susmel, 1994)."""

    likelihoods = ("exact",)

    def checked(self, model: Model) -> Model:
        model = super().checked(model)
        inner = [term.name for term in RECURSIONS[model.recursions[0]].terms(model)]
        return replace(model, shared=tuple(dict.fromkeys([*model.shared, *inner])))

    def variance_terms(self, regime: int) -> list[Term]:
        def prior(scale: Scale) -> Prior:  # g[1] = 1, and the bound makes that regime the calmest
            return lognormal(3.0, scale.log_spread(1.0), lower=1.0)

        factor = Term("g", "g", prior, lower=0.0, absent=1.0)
        return super().variance_terms(regime) + [factor] * (regime > 0)
