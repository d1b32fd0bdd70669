"""Priors: their families, their defaults, and the checks on a user's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from core.arrays import Floats
from core.errors import InputError, Path
from core.model.data import Data
from core.model.empirical_prior import empirical_prior
from core.model.layout import Layout, Parameter
from core.model.scale import Scale
from core.model.terms import Prior

LEAST_MASS = 1e-12  # below this, the quantiles of a cut prior lose their digits
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class PriorFamily:
    """Priors with two numbers (a, b). `prior_density.log_kernel` has their compiled densities."""

    fields: tuple[str, ...]
    support: tuple[float, float]
    cdf: Callable[[Any, float, float], Any]
    quantile: Callable[[Any, float, float], Any]
    log_constant: Callable[[float, float], float]


_FLAT = PriorFamily(
    ("lower", "upper"),
    (-math.inf, math.inf),
    lambda x, a, b: (x - a) / (b - a),
    lambda q, a, b: a + q * (b - a),
    lambda a, b: -math.log(b - a),
)
PRIOR_FAMILIES = {
    "uniform": _FLAT,
    "discrete_uniform": _FLAT,  # the floor of a uniform on (lower, upper + 1)
    "normal": PriorFamily(
        ("mean", "sd"),
        (-math.inf, math.inf),
        lambda x, a, b: special.ndtr((x - a) / b),
        lambda q, a, b: a + b * special.ndtri(q),
        lambda a, b: -math.log(b) - _LOG_ROOT_TWO_PI,
    ),
    "lognormal": PriorFamily(
        ("mean", "sd"),
        (0.0, math.inf),
        lambda x, a, b: special.ndtr((np.log(x) - a) / b),
        lambda q, a, b: np.exp(a + b * special.ndtri(q)),
        lambda a, b: -math.log(b) - _LOG_ROOT_TWO_PI,
    ),
    "gamma": PriorFamily(
        ("shape", "rate"),
        (0.0, math.inf),
        lambda x, a, b: special.gammainc(a, x * b),
        lambda q, a, b: special.gammaincinv(a, q) / b,
        lambda a, b: a * math.log(b) - math.lgamma(a),
    ),
    "inverse_gamma": PriorFamily(
        ("shape", "scale"),
        (0.0, math.inf),
        lambda x, a, b: special.gammaincc(a, b / x),
        lambda q, a, b: b / special.gammainccinv(a, q),
        lambda a, b: a * math.log(b) - math.lgamma(a),
    ),
    "exponential": PriorFamily(
        ("rate", "rate"),
        (0.0, math.inf),
        lambda x, a, b: -np.expm1(-a * x),
        lambda q, a, b: -np.log1p(-q) / a,
        lambda a, b: math.log(a),
    ),
    "beta": PriorFamily(
        ("a", "b"),
        (0.0, 1.0),
        lambda x, a, b: special.betainc(a, b, x),
        lambda q, a, b: special.betaincinv(a, b, q),
        lambda a, b: -float(special.betaln(a, b)),
    ),
}


@dataclass(frozen=True)
class Marginal:
    """One scalar's prior, cut to (lower, upper)."""

    kind: str
    a: float
    b: float
    lower: float
    upper: float

    @classmethod
    def of(cls, prior: Prior, lower: float, upper: float) -> "Marginal":
        """A request's prior for a parameter whose support is (lower, upper)."""
        family = PRIOR_FAMILIES[prior["type"]]
        a, b = (float(prior[name]) for name in family.fields)
        low, high = prior.get("lower", -math.inf), prior.get("upper", math.inf)
        if prior["type"] == "discrete_uniform":
            a, b = low, high = max(math.ceil(a), math.floor(lower) + 1), math.floor(b) + 1
        bounds = max(low, lower, family.support[0]), min(high, upper, family.support[1])
        return cls(prior["type"], a, b, *bounds)

    def _cut(self) -> Floats:
        with np.errstate(all="ignore"):
            return PRIOR_FAMILIES[self.kind].cdf(np.array([self.lower, self.upper]), self.a, self.b)

    @property
    def mass(self) -> float:
        return float(np.diff(self._cut())[0]) if self.lower < self.upper else 0.0

    @property
    def log_constant(self) -> float:
        return PRIOR_FAMILIES[self.kind].log_constant(self.a, self.b) - math.log(self.mass)

    def quantile(self, q: Floats) -> Floats:
        low, high = self._cut()
        with np.errstate(all="ignore"):
            values = PRIOR_FAMILIES[self.kind].quantile(low + q * (high - low), self.a, self.b)
        return np.clip(values, self.lower, self.upper)


def resolve_prior(
    layout: Layout, data: Data, given: Mapping[str, Prior], weak: bool = False
) -> dict[str, Prior]:
    """The prior of every free parameter, by its name in results, with defaults filled in.

    With `weak`, they are the weak defaults even where the model names others.
    """
    chosen: dict[str, Prior] = {}
    for name in sorted(given.keys() - {"p"}, key=lambda name: ("[" in name, name)):
        named = layout.lookup(name, ("prior",))
        free = [parameter for parameter in named if parameter.name not in layout.fixed]
        if not free:
            raise InputError(("prior", name), f"{name} is fixed. Remove its prior, or free it.")
        prior = {field: value for field, value in given[name].items() if value is not None}
        for parameter in free:
            _check_scalar(layout, parameter, prior, ("prior", name))
            chosen[parameter.name] = prior
    scale = Scale(layout.model, data)
    named_set = empirical_prior(scale) if layout.model.default_prior and not weak else {}
    prior = {
        parameter.name: chosen.get(parameter.name)
        or named_set.get(parameter.name)
        or named_set.get(parameter.term.name)
        or parameter.term.default_prior(scale)
        for parameter in layout.free
        if parameter.term.group != "p" or parameter.name in chosen
    }
    if "p" in given:
        _check_dirichlet(layout, given["p"])
    if any(parameter.term.group == "p" for parameter in layout.free):
        prior["p"] = dict(given.get("p") or named_set.get("p") or _default_dirichlet(layout))
    return prior


def _default_dirichlet(layout: Layout) -> Prior:
    regimes = layout.model.regimes
    concentration = np.ones((regimes, regimes))
    if layout.model.independent:
        concentration += 1
    else:  # a regime is expected to last about twenty days
        np.fill_diagonal(concentration, 20 * (regimes - 1))
    return {"type": "dirichlet", "concentration": concentration.tolist()}


def _check_dirichlet(layout: Layout, prior: Prior) -> None:
    regimes = layout.model.regimes
    if prior.get("type") != "dirichlet":
        raise InputError(("prior", "p", "type"), "Give p a prior of type dirichlet.")
    rows = prior["concentration"]
    path = ("prior", "p", "concentration")
    if [len(row) for row in rows] != [regimes] * regimes:
        raise InputError(path, f"Give {regimes} rows of {regimes} numbers, one for each regime.")
    if not all(0 < value < math.inf for row in rows for value in row):
        raise InputError(path, "Make every concentration a number above 0.")
    if layout.model.independent and any(list(row) != list(rows[0]) for row in rows):
        raise InputError(path, "transitions.independent makes the rows equal. Repeat one row.")


def _check_scalar(layout: Layout, parameter: Parameter, prior: Prior, path: Path) -> None:
    kind, term = prior.get("type"), parameter.term
    if kind not in PRIOR_FAMILIES or (kind == "discrete_uniform" and term.group != "nu"):
        kinds = [
            name for name in PRIOR_FAMILIES if name != "discrete_uniform" or term.group == "nu"
        ]
        raise InputError((*path, "type"), f"{parameter.name} takes one of: {', '.join(kinds)}.")
    for field in PRIOR_FAMILIES[kind].fields:
        if field not in prior:
            raise InputError((*path, field), f"Give the {kind} prior its {field}.")
        if field not in ("mean", "lower", "upper") and not prior[field] > 0:
            raise InputError((*path, field), f"Make {field} above 0.")
    if prior.get("of", "value") != "value" and term.group != "omega":
        raise InputError((*path, "of"), "Only omega has a level. Remove `of`.")
    if "unit" in prior and not term.unit_power:
        raise InputError((*path, "unit"), "Only omega and c of aparch take `unit`. Remove it.")
    if "at" in prior:
        _check_point(layout, parameter, prior, (*path, "at"))
    if term.group == "p":
        _check_entry_of_p(layout, parameter, path)
    if not Marginal.of(prior, term.lower, term.upper).mass > LEAST_MASS:
        raise InputError(
            path,
            f"This prior has no mass where {parameter.name} may lie ({term.describe_support()}). "
            "Widen it or move it, and keep lower below upper.",
        )


def _check_entry_of_p(layout: Layout, parameter: Parameter, path: Path) -> None:
    row = parameter.name.partition(",")[0] + ","
    free = [name for name in layout.names if name.startswith(row)]
    taken = sum(value for name, value in layout.fixed.items() if name.startswith(row))
    if len(free) != 2 or taken > 0 or layout.model.independent:
        raise InputError(
            path,
            "An entry of p takes a prior of its own only where two entries share its whole row. "
            "Give p a dirichlet prior instead.",
        )


def _check_point(layout: Layout, parameter: Parameter, prior: Prior, path: Path) -> None:
    if parameter.term.group != "mu" or "lower" in prior or "upper" in prior:
        raise InputError(path, "Only a normal prior on mu with no bounds takes `at`. Remove it.")
    slopes = [x for group in ("phi", "b", "lambda") for x in layout.row_names[layout.rows(group)]]
    for name in prior["at"].keys() - set(slopes):
        remedy = f"Use some of: {', '.join(slopes)}." if slopes else "Remove `at`."
        raise InputError((*path, name), f"The mean has no slope {name!r}. {remedy}")
