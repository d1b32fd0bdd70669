"""How a part of a model declares its parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core.model.data import Data
from core.model.spec import Model

Prior = dict[str, Any]  # as in a request: {"type": "normal", "mean": 0, "sd": 1}


@dataclass(frozen=True)
class Scale:
    """The figures of the data that default priors scale with."""

    model: Model
    data: Data

    @cached_property
    def variance(self) -> float:
        return float(self.data.returns.var())

    @cached_property
    def floor(self) -> float:
        """The least variance that a regime may have.

        A regime that sits on a value repeated in a share f of the days gains -log(h)/2 on each
        and pays about 1 - log f to enter, so it wins below h = (f/e)² times the variance.
        """
        _, counts = np.unique(self.data.returns, return_counts=True)
        share = counts.max() / len(self.data) if self.model.regimes > 1 else 0.0
        return self.variance * float(np.clip(share**2, 1e-5, 0.05))

    def regressor_sd(self, name: str) -> float:
        """Its sd, or its size where it is constant and stands in for an intercept."""
        values = self.data.regressors[name]
        return float(values.std() or abs(values[0]) or 1.0)

    def regressor_mean(self, name: str) -> float:
        return float(self.data.regressors[name].mean())


@dataclass(frozen=True)
class Term:
    """One parameter of one regime. Its support is (lower, upper), with `lower` too if `closed`."""

    name: str  # "alpha1"
    group: str  # "alpha"
    default_prior: Callable[[Scale], Prior]
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def allows(self, value: float) -> bool:
        return self.lower < value < self.upper or (self.closed and value == self.lower)

    def describe_support(self) -> str:
        low = f"{'at least' if self.closed else 'above'} {self.lower:g}"
        parts = [low] * math.isfinite(self.lower)
        parts += [f"below {self.upper:g}"] * math.isfinite(self.upper)
        return " and ".join(parts) or "finite"


def normal(mean: float, sd: float, **more: Any) -> Prior:
    return {"type": "normal", "mean": mean, "sd": sd, **more}


def lognormal(median: float, sd: float, **more: Any) -> Prior:
    return {"type": "lognormal", "mean": math.log(median), "sd": sd, **more}


def beta(a: float, b: float) -> Prior:
    return {"type": "beta", "a": a, "b": b}


def lag_terms(
    group: str, order: int, prior: Callable[[int], Prior], lower: float = -math.inf
) -> list[Term]:
    """`group`1 to `group`order, where `prior(lag)` does not depend on the data."""

    def term(lag: int) -> Term:
        return Term(f"{group}{lag}", group, lambda _: prior(lag), lower, closed=lower == 0)

    return [term(lag) for lag in range(1, order + 1)]


def regressor_terms(
    group: str,
    names: tuple[str, ...],
    prior: Callable[[Scale, str], Prior],
    lower: float = -math.inf,
) -> list[Term]:
    def term(name: str) -> Term:
        return Term(f"{group}_{name}", group, lambda s: prior(s, name), lower, closed=lower == 0)

    return [term(name) for name in names]


def mean_terms(model: Model) -> list[Term]:
    """m[t] = mu + Σ phi_i y[t-i] + Σ psi_j e[t-j] + Σ b_x x[t]."""

    def slope_sd(scale: Scale, name: str) -> float:
        return 2 * math.sqrt(scale.variance) / scale.regressor_sd(name)

    def constant_prior(scale: Scale) -> Prior:
        # The constant must be able to offset whatever the other terms add to the mean.
        centre = float(scale.data.returns.mean())
        offsets = [scale.regressor_mean(x) * slope_sd(scale, x) for x in model.mean_regressors]
        return normal(centre, math.hypot(math.sqrt(scale.variance) / 2, centre, *offsets))

    return [
        *[Term("mu", "mu", constant_prior)] * model.constant,
        *lag_terms("phi", model.ar, lambda lag: normal(0.0, 0.5 / lag)),
        *lag_terms("psi", model.ma, lambda lag: normal(0.0, 0.5 / lag)),
        *regressor_terms("b", model.mean_regressors, lambda s, x: normal(0.0, slope_sd(s, x))),
    ]
