"""From a layout's theta to the kernels' coefficients and states, as `offsets.py` lays them out."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from core.arrays import Floats
from core.distributions.density import density_code
from core.families.garch.filter.offsets import (
    CODE_BITS,
    DENSITY,
    EXTRAS,
    INVERSE_SCALE,
    KIM,
    LAMBDA,
    RECURSION_A,
    RECURSION_B,
    Shape,
)
from core.families.garch.recursions import RECURSIONS
from core.families.garch.recursions.regimes import (
    presample_lags,
    recursion_types,
    shock_terms,
    weights_by_lag,
)
from core.model.chain import first_probabilities
from core.model.data import Data
from core.model.layout import Layout


class Packing:
    """Translates one model for the kernels."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        model = self.model = layout.model
        self._types = recursion_types(model)
        self._lags = model.garch + model.arch * shock_terms(model) + model.ma
        self._omega_at = 1 + model.ar + len(model.mean_regressors)
        self._lags_at = self._omega_at + 1 + len(model.variance_regressors)
        every = range(layout.shape[0])
        self._intercept_rows = [
            r for g in ("phi", "b", "omega", "c") for r in every[layout.rows(g)]
        ]
        # Regimes with the same parts are filled together, which spares NumPy calls.
        alike = len(set(zip(model.recursions, model.distributions, strict=True))) == 1
        each = [slice(k, k + 1) for k in range(model.regimes)]
        self._blocks = [slice(0, model.regimes)] if alike else each
        self._presamples: dict[Shape, Floats] = {}

    @cached_property
    def level_alone(self) -> bool:
        """Whether one lag carries all that the path does. An MA term adds nothing where the
        regimes share their mean, since every path then has the same residuals."""
        layout, model = self.layout, self.model
        # Each free parameter gets a value of its own, so equal cells are shared or fixed alike.
        marked = layout.assemble(math.pi + np.arange(len(layout.names), dtype=float))
        mean = (layout.group(marked, group) for group in ("mu", "phi", "b", "psi"))
        one_mean = not model.in_mean and all((rows == rows[..., :1]).all() for rows in mean)
        return (one_mean or not model.ma) and model.garch == 1 and model.arch <= 1

    def shape(self, rule: int, depth: int = 1, nodes: int = 1) -> Shape:
        """For a filter that keeps the last `depth` regimes apart, with `nodes` for each history."""
        model, extras_at = self.model, self._lags_at + self._lags
        return Shape(
            rule=rule,
            regimes=model.regimes,
            histories=model.regimes**depth,
            nodes=nodes,
            ar=model.ar,
            ma=model.ma,
            arch=model.arch,
            garch=model.garch,
            shock_terms=shock_terms(model),
            in_mean=(None, "volatility", "variance").index(model.in_mean),
            mean_regressors=len(model.mean_regressors),
            variance_regressors=len(model.variance_regressors),
            transition_regressors=len(model.transition_regressors),
            initial=int(model.initial is not None),
            recursions=_packed(map(RECURSIONS.code, model.recursions)),
            distributions=_packed(map(density_code, model.distributions)),
            logarithmic=sum((kind.power == 0) << k for k, kind in enumerate(self._types)),
            level_alone=int(self.level_alone and nodes > 1),
            lags=self._lags + (rule == KIM),
            omega_at=self._omega_at,
            lags_at=self._lags_at,
            extras_at=extras_at,
            stride=extras_at + EXTRAS,
        )

    def regressors(self, data: Data, *, continued: bool = False) -> Floats:
        """The kernels' x, (T, columns). `continued` says that earlier days came before these."""
        model = self.model
        x = data.columns(
            model.mean_regressors + model.variance_regressors + model.transition_regressors
        )
        if model.initial is None:
            return x
        return np.column_stack([x, (np.arange(len(data)) == 0) * (not continued)])

    def coefficients(self, theta: Floats) -> Floats:
        """(B, rows, K) to (B, numbers)."""
        layout, size, extras_at = self.layout, self.model.regimes, self._lags_at + self._lags
        stride, ma_at = extras_at + EXTRAS, extras_at - self.model.ma
        chain = theta[:, layout.rows("p").start :].reshape(len(theta), -1)
        packed = np.zeros((len(theta), size * stride + chain.shape[1]))
        packed[:, size * stride :] = chain
        regimes = packed[:, : size * stride].reshape(len(theta), size, stride)
        regimes[..., 0] = layout.single(theta, "mu")
        regimes[..., 1 : self._lags_at] = theta[:, self._intercept_rows].swapaxes(1, 2)
        regimes[..., ma_at:extras_at] = layout.group(theta, "psi").swapaxes(1, 2)
        extras = regimes[..., extras_at:]
        extras[..., INVERSE_SCALE] = layout.single(theta, "g", absent=1.0) ** -0.5
        extras[..., LAMBDA] = layout.single(theta, "lambda")
        for block in self._blocks:
            distribution = layout.distribution(
                theta, slice(0, 1) if layout.one_distribution else block
            )
            recursion = self._types[block.start](layout.of_regimes(theta, block))
            weights = weights_by_lag(recursion)
            regimes[:, block, self._lags_at : self._lags_at + weights.shape[-1]] = weights
            a, b = recursion.constants(distribution)
            extras[:, block, RECURSION_A], extras[:, block, RECURSION_B] = a, b
            for offset, constant in enumerate(distribution.constants(), start=DENSITY):
                extras[:, block, offset] = constant
        return packed

    def first_state(self, shape: Shape, theta: Floats, data: Data) -> Floats:
        """(B, numbers): the state before the first day of `data`."""
        states = self._presample(shape, theta)
        first_day = self.layout.transitions(theta, data, 0)
        first_nodes = slice(0, shape.regimes * shape.nodes, shape.nodes)
        states[:, first_nodes] = first_probabilities(self.model.initial, first_day)
        return states

    def _presample(self, shape: Shape, theta: Floats) -> Floats:
        """States with no weights yet. Unless the lags hold a parameter, one serves every vector."""
        if any(recursion.lag_parameters for recursion in self._types):
            return self._new_presample(shape, theta)
        if shape not in self._presamples:
            self._presamples[shape] = self._new_presample(shape, theta[:1])
        return np.repeat(self._presamples[shape], len(theta), axis=0)

    def _new_presample(self, shape: Shape, theta: Floats) -> Floats:
        model, regimes = self.model, last_regimes(shape)
        assert model.presample_variance is not None, "build the family with its data"
        counts = [model.garch] + [model.arch] * shape.shock_terms
        lags = np.zeros((len(theta), model.regimes, shape.lags))
        before = presample_lags(self.layout, theta, model.presample_variance)
        lags[..., : sum(counts)] = np.repeat(before, counts, axis=-1)
        past = np.full((len(theta), model.ar), model.presample_mean or 0.0)
        weights = np.zeros((len(theta), len(regimes)))
        return np.hstack([weights, lags[:, regimes].reshape(len(theta), -1), past])


def last_regimes(shape: Shape) -> np.ndarray:
    """(components,): the regime that each component was last in."""
    return np.arange(shape.histories * shape.nodes) // shape.nodes % shape.regimes


def _packed(codes: Iterable[int]) -> int:
    total = 0
    for k, code in enumerate(codes):
        if code >> CODE_BITS:
            raise OverflowError("There are more registered parts than CODE_BITS can tell apart.")
        total |= code << CODE_BITS * k
    return total
