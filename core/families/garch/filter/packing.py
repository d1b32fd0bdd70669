"""From a layout's theta to the kernels' coefficients and states (see `branch`)."""

import math
from functools import cached_property

import numpy as np

from core.arrays import Floats
from core.distributions import DISTRIBUTIONS
from core.distributions.density import CONSTANTS
from core.families.garch.filter.branch import KIM, SKEWED, Shape
from core.families.garch.recursions import RECURSIONS
from core.model.chain import first_probabilities, transitions_at
from core.model.data import Data
from core.model.layout import Layout


class Packing:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        model = self.model = layout.model
        self.recursions = [RECURSIONS[name] for name in model.recursions]
        self.distributions = [DISTRIBUTIONS[name] for name in model.distributions]
        self.asymmetric = any(recursion.asymmetric for recursion in self.recursions)
        self._sources = [
            range(layout.shape[0])[layout.rows(group)]
            for group in ("phi", "b", "omega", "c", "beta", "alpha", "gamma", "psi")
        ]
        self._rows = np.array([row for rows in self._sources for row in rows])

    @cached_property
    def level_alone(self) -> bool:
        """Whether one lag carries all that the path does. An MA term adds nothing where the
        regimes share their mean, since every path then has the same residuals."""
        layout, model = self.layout, self.model
        # Each free parameter gets a value of its own, so equal cells are shared or fixed alike.
        marked = layout.assemble(math.pi + np.arange(len(layout.names), dtype=float))
        mean = (layout.group(marked, group) for group in ("mu", "phi", "b", "psi"))
        one_residual = not model.ma or all((rows == rows[..., :1]).all() for rows in mean)
        return one_residual and model.garch == 1 and model.arch <= 1

    def shape(self, rule: int, depth: int = 1, nodes: int = 1) -> Shape:
        model = self.model
        lags = model.garch + model.arch * (1 + self.asymmetric) + model.ma
        omega_at = 1 + model.ar + len(model.mean_regressors)
        lags_at = omega_at + 1 + len(model.variance_regressors)
        return Shape(
            rule=rule,
            regimes=model.regimes,
            histories=model.regimes**depth,
            nodes=nodes,
            ar=model.ar,
            ma=model.ma,
            arch=model.arch,
            garch=model.garch,
            asymmetric=int(self.asymmetric),
            mean_regressors=len(model.mean_regressors),
            variance_regressors=len(model.variance_regressors),
            transition_regressors=len(model.transition_regressors),
            initial=int(model.initial is not None),
            recursions=sum(r.code << 4 * k for k, r in enumerate(self.recursions)),
            laws=sum(
                (law.base.code + SKEWED * law.skewed) << 4 * k
                for k, law in enumerate(self.distributions)
            ),
            level_alone=int(self.level_alone and nodes > 1),
            lags=lags + (rule == KIM),
            omega_at=omega_at,
            lags_at=lags_at,
            extras_at=lags_at + lags,
            stride=lags_at + lags + 2 + CONSTANTS,
        )

    def regressors(self, data: Data, *, continued: bool = False) -> Floats:
        """The kernels' x. `continued` says that earlier days came before these."""
        model = self.model
        x = data.columns(
            model.mean_regressors + model.variance_regressors + model.transition_regressors
        )
        if model.initial is None:
            return x
        return np.column_stack([x, (np.arange(len(data)) == 0) * (not continued)])

    def coefficients(self, theta: Floats) -> Floats:
        layout, size = self.layout, self.model.regimes
        extras_at = 1 + len(self._rows)
        stride = extras_at + 2 + CONSTANTS
        chain = theta[:, layout.rows("p").start :].reshape(len(theta), -1)
        packed = np.empty((len(theta), size * stride + chain.shape[1]))
        packed[:, size * stride :] = chain
        own = packed[:, : size * stride].reshape(len(theta), size, stride)
        own[:, :, 0] = layout.single(theta, "mu")
        own[:, :, 1:extras_at] = theta[:, self._rows].transpose(0, 2, 1)
        own[:, :, extras_at] = layout.single(theta, "g") ** -0.5
        own[:, :, extras_at + 1] = 0.0
        nu, xi = layout.single(theta, "nu"), layout.single(theta, "xi")
        alike = len(set(self.model.distributions)) == 1
        for k, law in (
            [(slice(None), self.distributions[0])] if alike else enumerate(self.distributions)
        ):
            if any(recursion.power == 0 for recursion in self.recursions):
                own[:, k, extras_at + 1] = law.absolute_mean(nu[:, k], xi[:, k])
            for n, constant in enumerate(law.constants(nu[:, k], xi[:, k])):
                own[:, k, extras_at + 2 + n] = constant
        return packed

    def first_law(self, theta: Floats, data: Data) -> Floats:
        """(B, K): P(s[1] = k)."""
        x = data[:1].columns(self.model.transition_regressors)[0]
        p, slopes = self.layout.group(theta, "p"), self.layout.group(theta, "d")
        return first_probabilities(self.model.initial, transitions_at(p, slopes, x))

    def presample(self, shape: Shape) -> Floats:
        """A state before the first day, with no weights yet."""
        model = self.model
        assert model.presample_variance is not None, "build the family with its data"
        lags = np.zeros((model.regimes, shape.lags))
        for k, recursion in enumerate(self.recursions):
            counts = [model.garch, model.arch, model.arch * self.asymmetric]
            lags[k, : sum(counts)] = np.repeat(
                recursion.presample(model.presample_variance), counts
            )
        regimes = np.arange(shape.histories * shape.nodes) // shape.nodes % model.regimes
        past = np.full(model.ar, model.presample_mean or 0.0)
        return np.concatenate([np.zeros(len(regimes)), lags[regimes].ravel(), past])
