"""How a part of a model declares its parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from core.distributions.distribution import parameters_of
from core.distributions.symmetric import ShapeParameter
from core.model.scale import Scale
from core.model.spec import Model

Prior = dict[str, Any]  # as in a request: {"type": "normal", "mean": 0, "sd": 1}


@dataclass(frozen=True)
class Term:
    """One parameter of one regime. Its support is (lower, upper), with `lower` too if `closed`."""

    name: str  # "alpha1"
    group: str  # "alpha"
    default_prior: Callable[[Scale], Prior]
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    absent: float = 0.0  # what theta holds in a regime that lacks it
    has_unit: bool = False  # whether it changes with the unit of the data
    unit_power: str = ""  # if that unit is raised to an estimated power, the name of that parameter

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


def log_variance_prior(scale: Scale) -> Prior:
    """For a log variance's constant. Only a prior on its long-run level is free of the unit.

    An sd of 2 spans a factor of fifty each way. Regressors shift the level by any amount.
    """
    sd = 10.0 if scale.model.variance_regressors else scale.log_spread(2.0)
    floor = {} if scale.model.variance_regressors else {"lower": math.log(scale.floor)}
    return normal(math.log(scale.variance), sd, **floor, of="level")


def distribution_terms(name: str) -> list[Term]:
    """The parameters of the distribution with this name."""

    def term(shape: ShapeParameter) -> Term:
        prior = shape.default_prior
        return Term(shape.name, shape.name, lambda _: dict(prior), shape.lower, shape.upper)

    return [term(shape) for shape in parameters_of(name)]


def lag_terms(
    group: str, order: int, prior: Callable[[int], Prior], lower: float = -math.inf
) -> list[Term]:
    """`group`1 to `group`order, where `prior(lag)` does not depend on the data."""

    def term(lag: int) -> Term:
        return Term(f"{group}{lag}", group, lambda _: prior(lag), lower, closed=lower == 0)

    return [term(lag) for lag in range(1, order + 1)]


def regressor_terms(
    group: str, names: tuple[str, ...], prior: Callable[[Scale, str], Prior]
) -> list[Term]:
    def term(name: str) -> Term:
        return Term(f"{group}_{name}", group, lambda scale: prior(scale, name), has_unit=True)

    return [term(name) for name in names]


def mean_terms(model: Model) -> list[Term]:
    """m[t] = mu + Σ phi_i y[t-i] + Σ psi_j e[t-j] + Σ b_x x[t] + lambda h[t], or lambda √h[t].

    Each prior is centred on least squares, and is as wide as the noise: a slope's sd is the slope
    that would move the mean by half a residual sd (AR terms, less at later lags) or by two.
    """
    lags = [f"phi{lag}" for lag in range(1, model.ar + 1)]
    regressors = [f"b_{name}" for name in model.mean_regressors]

    def slope(name: str, group: str, sds: float) -> Term:
        def prior(scale: Scale) -> Prior:
            index, regression = [*lags, *regressors].index(name), scale.regression
            sd = sds * math.sqrt(scale.variance) / regression.partial_sds[index]
            return normal(float(regression.slopes[index]), float(sd))

        return Term(name, group, prior)

    def risk(scale: Scale) -> float:
        return scale.variance if model.in_mean == "variance" else math.sqrt(scale.variance)

    def price_of_risk_prior(scale: Scale) -> Prior:
        return normal(0.0, 0.5 * math.sqrt(scale.variance) / risk(scale))

    def constant_prior(scale: Scale) -> Prior:
        # On the mean at the average day, which unlike mu itself does not depend on the slopes.
        at = dict(zip([*lags, *regressors], scale.design_means.tolist(), strict=True))
        at |= {"lambda": risk(scale)} if model.in_mean else {}
        return normal(scale.mean, math.sqrt(scale.variance) / 2, **({"at": at} if at else {}))

    return [
        *[Term("mu", "mu", constant_prior)] * model.constant,
        *(slope(name, "phi", 0.5 / lag) for lag, name in enumerate(lags, start=1)),
        *lag_terms("psi", model.ma, lambda lag: normal(0.0, 0.5 / lag)),
        *(slope(name, "b", 2.0) for name in regressors),
        *[Term("lambda", "lambda", price_of_risk_prior)] * bool(model.in_mean),
    ]
