"""Seeded random models, and short ways into the core."""

from dataclasses import dataclass

import numpy as np

from core.compute.control import Control
from core.distributions import distribution_names
from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.families import build
from core.families.garch import recursions
from core.model.data import Data
from core.model.filtering import run_filter
from tests.core.garch.plain import Plain

RECURSIONS = tuple(recursions.RECURSIONS)
DISTRIBUTIONS = distribution_names()
COLLAPSED = ("haas", "klaassen", "simplified_klaassen", "dueker", "gray")
COLUMNS = ("log_density", "predicted", "filtered", "smoothed", "mean", "volatility", "pit")
PRESAMPLE = {"mean": 0.1, "variance": 1.3}


@dataclass(frozen=True)
class Case:
    model: dict
    values: dict
    data: Data

    @property
    def plain(self):
        return Plain(self.model, self.values)

    @property
    def family(self):
        return build(self.model, self.data)

    @property
    def theta(self):
        return self.family.parse(self.values)[None]

    def expected(self):
        return self.plain.filter(self.data.returns, self.data.regressors)

    def filtered(self):
        return run_filter(self.family, self.data, self.theta, None, Control())


def random_model(family, recursion, rng):
    """Any orders up to 3, regimes up to 4, regressors and laws. `mixed` is a list of recursions."""

    def order():
        return int(rng.integers(4))

    def some(names):
        return list(names[: rng.integers(len(names) + 1)])

    size = int(rng.integers(2, 5))
    types = rng.permutation(RECURSIONS)[:size].tolist() if recursion == "mixed" else recursion
    model = {
        "family": family,
        "regimes": size,
        "mean": {"constant": order() > 0, "ar": order(), "ma": order(), "regressors": some("xz")},
        "variance": {"type": types, "arch": order(), "garch": order(), "regressors": some("vw")},
        "transitions": {"regressors": some("zv")},
        "distribution": rng.choice(DISTRIBUTIONS, size).tolist(),
    }
    named = {types} if isinstance(types, str) else set(types)
    if "aparch" in named:
        model["variance"]["arch"] = max(model["variance"]["arch"], 1)
    if "igarch" in named:
        model["variance"] |= {"arch": 1, "garch": 1}
    return model


def random_values(model, rng):
    size, values = model.get("regimes", 2), {}
    mean, variance = model.get("mean", {}), model.get("variance", {})
    arch, garch = variance.get("arch", 1), variance.get("garch", 1)
    plain = Plain(model | {"distribution": "normal"}, {})
    laws = model.get("distribution", "normal")
    for k, law in enumerate([laws] * size if isinstance(laws, str) else laws):
        kind = plain.types[k]
        own = {"mu": rng.normal(0, 0.3)} if mean.get("constant", True) else {}
        own |= lags("phi", rng.uniform(-0.3, 0.3, mean.get("ar", 0)))
        own |= lags("psi", rng.uniform(-0.3, 0.3, mean.get("ma", 0)))
        own |= {f"b_{name}": rng.normal(0, 0.3) for name in plain.in_mean}
        own |= {"lambda": rng.normal(0, 0.05)} if mean.get("in_mean") else {}
        if "student" in law or "ged" in law:
            own["nu"] = rng.uniform(3, 12) if "student" in law else rng.uniform(0.9, 3)
        if "skew" in law:
            own["xi"] = rng.uniform(0.6, 1.5)
        inner = {"omega": rng.uniform(0.05, 0.3) * (1 + 2 * k) - 0.2 * (kind == "egarch")}
        inner |= lags("alpha", rng.uniform(0.05, 0.25, arch) / max(arch, 1))
        inner |= lags("beta", rng.uniform(0.3, 0.75, garch) / max(garch, 1))
        if kind == "igarch":
            del inner["beta1"]
        elif kind in ("aparch", "nagarch"):
            inner |= lags("gamma", rng.uniform(-0.3, 0.8, arch))
        elif kind != "garch":
            inner |= lags(
                "gamma", rng.uniform(-0.05 * (kind != "tgarch"), 0.2, arch) / max(arch, 1)
            )
        inner |= {f"c_{name}": rng.uniform(0, 0.1) for name in plain.in_variance}
        if kind == "aparch" and (model["family"] == "haas" or size == 1):
            inner["delta"] = rng.uniform(0.7, 2.5)
        elif kind == "aparch":
            values["delta"] = rng.uniform(0.7, 2.5)
        if model["family"] != "swarch":
            own |= inner
        elif k == 0:
            values |= inner
        else:
            own["g"] = rng.uniform(1.5, 3) * k
        values |= {f"{name}[{k + 1}]": value for name, value in own.items()}
        for j, chance in enumerate(rng.dirichlet(1 + 6 * np.eye(size)[k])):
            values[f"p[{k + 1},{j + 1}]"] = chance
            for name in plain.in_transitions if j != k else ():
                values[f"d_{name}[{k + 1},{j + 1}]"] = rng.normal(0, 0.7)
    return values


def lags(group, values):
    return {f"{group}{lag}": value for lag, value in enumerate(values, 1)}


def random_case(model, days, rng):
    """Random parameters for a model, and a series drawn at them."""
    model = {"presample": PRESAMPLE, **model}
    values = random_values(model, rng)
    regressors = dict(zip("xz", rng.normal(size=(2, days)), strict=True))
    regressors |= dict(zip("vw", rng.exponential(size=(2, days)), strict=True))
    returns = Plain(model, values).simulate(days, rng, regressors)
    return Case(model, values, Data(returns, regressors))


def fitted(model, data, prior=None, seed=0, control=None, **method):
    data = data if isinstance(data, Data) else Data(data)
    return fit(build(model, data), data, prior or {}, Method(**method), seed, control or Control())


def column(result, figure):
    """One figure of every parameter of a fit, by name."""
    return {name: summary[figure] for name, summary in result.estimate.parameters.items()}


def codes(result):
    return {notice.code for notice in result.warnings}
