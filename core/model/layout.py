"""Parameter names, and where each value lives in an array."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from core.arrays import Bools, Floats
from core.distributions.distribution import Distribution, parameters_of
from core.errors import InputError, Path
from core.model.chain import transitions_at
from core.model.data import Data
from core.model.spec import Model
from core.model.terms import Term, normal, regressor_terms

# The order of rows and of results. A group that is not listed stands at `...`, in the order in
# which its part declares it.
_GROUPS = (
    *("mu", "phi", "psi", "b", "lambda", "omega", "alpha", "gamma", "beta", "c"),
    *("g", "rho", "sigma", ..., "nu", "xi"),
)
_PROBABILITY = Term("p", "p", lambda _: {}, 0.0, math.nextafter(1.0, 2.0), closed=True)
_ROW_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Parameter:
    """A named value. `cells` are its places in a flattened theta: several, if it is shared."""

    name: str
    term: Term
    cells: tuple[int, ...]


class Layout:
    """A parameter vector `theta` is an array (rows, K), with a column for each regime.

    The terms come first, by group; then the K rows of `p`; then K rows of `d` for each transition
    regressor. Fixed, shared and absent values are all written out, so numerics never ask.
    """

    def __init__(self, model: Model, terms: Sequence[Sequence[Term]]) -> None:
        """`terms[k]` lists the parameters of regime k, less the transitions."""
        self.model = model
        regimes = model.regimes
        by_name = {term.name: term for of_regime in terms for term in of_regime}
        declared = list(dict.fromkeys(term.group for term in by_name.values()))

        def place(name: str) -> tuple[int, int]:
            group = by_name[name].group
            return _GROUPS.index(group if group in _GROUPS else ...), declared.index(group)

        self.row_names = sorted(by_name, key=place)
        groups = [by_name[name].group for name in self.row_names]
        groups += ["p"] * regimes + ["d"] * regimes * len(model.transition_regressors)
        self._rows = {
            group: slice(groups.index(group), groups.index(group) + groups.count(group))
            for group in set(groups)
        }
        self.shape = (len(groups), regimes)
        self.parameters = self._term_parameters(terms) + self._transition_parameters()
        self._by_name = {parameter.name: parameter for parameter in self.parameters}

        self.template = np.zeros(self.shape)
        self.template[: len(by_name)] = [[by_name[name].absent] for name in self.row_names]
        fixed = self._values(model.fixed, ("model", "fixed"))
        self._complete_transitions(fixed, ("model", "fixed"))
        self.fixed: dict[str, float] = fixed  # with the entries of p that the others determine
        self.free = [parameter for parameter in self.parameters if parameter.name not in fixed]
        self.names = [parameter.name for parameter in self.free]
        self._write(self.template, fixed)
        unknown = self.mask(self.free)[self.rows("p")]
        _check_one_closed_class((self.template[self.rows("p")] > 0) | unknown, ("model", "fixed"))

    def rows(self, group: str) -> slice:
        """The rows of a group, in order of lag; empty where the model has none."""
        return self._rows.get(group, slice(0, 0))

    def unreachable_regimes(self) -> list[int]:
        """The regimes (from 0) that the chain's start and the fixed zeros of p rule out."""
        rows = self.rows("p")
        reach = _reach((self.template[rows] > 0) | self.mask(self.free)[rows])
        if self.model.initial is None:  # the stationary chain stays in its closed class
            return np.flatnonzero(~reach.all(axis=0)).tolist()
        return np.flatnonzero(~reach[np.array(self.model.initial) > 0].any(axis=0)).tolist()

    def group(self, theta: Floats, group: str) -> Floats:
        """(..., rows, K) to (..., lags, K). For `p` that is the transition matrix."""
        return theta[..., self.rows(group), :]

    def single(self, theta: Floats, group: str, absent: float = 0.0) -> Floats:
        """(..., rows, K) to (..., K) for a group of one row, or `absent` if the model lacks it."""
        if group in self._rows:
            return theta[..., self._rows[group].start, :]
        return np.full((*theta.shape[:-2], self.shape[1]), absent)

    def of_regimes(self, theta: Floats, regimes: int | slice) -> "RegimeParameters":
        """The parameters of one regime, or of several, which then make the last leading axis."""
        return RegimeParameters(self, theta.swapaxes(-1, -2)[..., regimes, :])

    def distribution(self, theta: Floats, regimes: int | slice) -> Distribution:
        """That of u in one regime, or in several that have the same, over theta's leading axes."""
        name = self.model.distributions[regimes if isinstance(regimes, int) else regimes.start]
        return Distribution.named(name, self.of_regimes(theta, regimes).single)

    @cached_property
    def one_distribution(self) -> bool:
        """Whether u has the same distribution in every regime, parameters included."""
        name, *others = set(self.model.distributions)
        return not others and (
            self.model.regimes == 1 or {p.name for p in parameters_of(name)} <= {*self.model.shared}
        )

    def transitions(self, theta: Floats, data: Data, day: int) -> Floats:
        """(..., K, K): the matrix that leads into this day of the data."""
        x = data[day : day + 1].columns(self.model.transition_regressors)[0]
        return transitions_at(self.group(theta, "p"), self.group(theta, "d"), x)

    def mask(self, parameters: Sequence[Parameter]) -> Bools:
        """The cells of these parameters, (rows, K)."""
        mask = np.zeros(self.shape, dtype=bool)
        mask.flat[[cell for parameter in parameters for cell in parameter.cells]] = True
        return mask

    def report(self, theta: Floats) -> Floats:
        """(..., rows, K) to (..., len(names)): the values that a result lists."""
        flat = theta.reshape(*theta.shape[:-2], self.template.size)
        return flat[..., [parameter.cells[0] for parameter in self.free]]

    def assemble(self, values: Floats) -> Floats:
        """The inverse of `report`."""
        flat = np.tile(self.template.ravel(), (*values.shape[:-1], 1))
        for index, parameter in enumerate(self.free):
            flat[..., parameter.cells] = values[..., index, None]
        return flat.reshape(*values.shape[:-1], *self.shape)

    def parse(self, given: Mapping[str, float], path: Path = ("parameters",)) -> Floats:
        """A request's `parameters` as theta. Every fault is an InputError under `path`."""
        values = self._values(given, path)
        for name, value in self.fixed.items():
            slack = _ROW_SUM_TOLERANCE if name.startswith("p[") else 0.0  # the others have units
            if name in given and not math.isclose(given[name], value, abs_tol=slack):
                raise InputError(
                    (*path, name),
                    f"{name} is {given[name]:g} here, but the model fixes it at {value:g}"
                    + (", as each row of p must sum to one" if name.startswith("p[") else "")
                    + ". Leave it out, or make the two agree.",
                )
        values |= self.fixed
        self._complete_transitions(values, path)
        if missing := [name for name in self.names if name not in values]:
            raise InputError(
                path,
                f"Give a value for {', '.join(missing)}. Each row of p may omit one entry.",
            )
        theta = self.template.copy()
        self._write(theta, values)
        _check_one_closed_class(theta[self.rows("p")] > 0, path)
        return theta

    def lookup(self, name: str, path: Path) -> list[Parameter]:
        """What a name in a request stands for: a bare name means every regime."""
        if name in self._by_name:
            return [self._by_name[name]]
        if name != "p" and (by_regime := [p for p in self.parameters if p.term.name == name]):
            return by_regime
        bare = name.partition("[")[0]
        hint = f" {bare} is shared, so it takes no regime." if bare in self.model.shared else ""
        raise InputError(
            (*path, name),
            f"This model has no parameter {name!r}.{hint} Use one of: {', '.join(self._by_name)}.",
        )

    def permute(self, theta: Floats, order: np.ndarray) -> Floats:
        """Relabel: new regime k is old regime order[b, k]. theta (B, rows, K), order (B, K)."""
        moved = np.take_along_axis(theta, order[:, None, :], axis=2)
        regimes = self.shape[1]
        for start in range(self.rows("p").start, self.shape[0], regimes):
            block = slice(start, start + regimes)
            moved[:, block] = np.take_along_axis(moved[:, block], order[:, :, None], axis=1)
        return moved

    def _term_parameters(self, terms: Sequence[Sequence[Term]]) -> list[Parameter]:
        for index, name in enumerate(self.model.shared):
            if name not in self.row_names:
                raise InputError(
                    ("model", "shared", index),
                    f"{name!r} cannot be shared. Use a bare name among: "
                    f"{', '.join(self.row_names)}. For equal rows of p, set "
                    "transitions.independent.",
                )
        parameters = []
        for row, name in enumerate(self.row_names):
            by_regime = {
                k: term
                for k, of_regime in enumerate(terms)
                for term in of_regime
                if term.name == name
            }
            cells = {k: row * self.shape[1] + k for k in by_regime}
            if name not in self.model.shared:
                parameters += [
                    Parameter(f"{name}[{k + 1}]", by_regime[k], (cells[k],)) for k in by_regime
                ]
                continue
            if len({(term.lower, term.upper) for term in by_regime.values()}) > 1:
                raise InputError(
                    ("model", "shared", self.model.shared.index(name)),
                    f"{name} means different things in these regimes. Remove it from shared.",
                )
            parameters.append(
                Parameter(name, next(iter(by_regime.values())), tuple(cells.values()))
            )
        return parameters

    def _transition_parameters(self) -> list[Parameter]:
        regimes = self.shape[1]
        slopes = regressor_terms(
            "d", self.model.transition_regressors, lambda s, x: normal(0.0, 1 / s.regressor_sd(x))
        )
        return [
            Parameter(
                f"{term.name}[{i + 1},{j + 1}]",
                term,
                ((self.rows("p").start + block * regimes + i) * regimes + j,),
            )
            for block, term in enumerate([_PROBABILITY, *slopes])
            for i, j in product(range(regimes), repeat=2)
            if block == 0 or i != j
        ]

    def _values(self, given: Mapping[str, float], path: Path) -> dict[str, float]:
        values = {}
        for name in sorted(given, key=lambda name: "[" in name):  # a regime's own value wins
            for parameter in self.lookup(name, path):
                if not parameter.term.allows(given[name]):
                    raise InputError(
                        (*path, name),
                        f"{name} is {given[name]:g}. Make it "
                        + (
                            "a probability, from 0 to 1."
                            if parameter.term is _PROBABILITY
                            else f"{parameter.term.describe_support()}."
                        ),
                    )
                values[parameter.name] = float(given[name])
        return values

    def _complete_transitions(self, values: dict[str, float], path: Path) -> None:
        """Add the entries of p that follow from those given."""
        labels = range(1, self.shape[1] + 1)
        if self.model.independent:
            for j in labels:
                column = [f"p[{i},{j}]" for i in labels]
                if known := [values[name] for name in column if name in values]:
                    if max(known) - min(known) > _ROW_SUM_TOLERANCE:
                        raise InputError(
                            path,
                            f"Column {j} of p has different values, but transitions.independent "
                            "makes the rows equal. Give one row alone.",
                        )
                    values.update(dict.fromkeys(column, known[0]))
        for i in labels:
            row = [f"p[{i},{j}]" for j in labels]
            missing = [name for name in row if name not in values]
            given = [name for name in row if name in values]
            total = sum(values[name] for name in given)
            if total > 1 + _ROW_SUM_TOLERANCE or (not missing and total < 1 - _ROW_SUM_TOLERANCE):
                raise InputError(
                    (*path, given[-1]),
                    f"Row {i} of p sums to {total:.7g}. Each row must sum to one, as p[i,j] is the "
                    "chance of going from regime i to j. One entry of a row may be left out.",
                )
            if len(missing) == 1 or total > 1 - 1e-12:
                values.update(dict.fromkeys(missing, max(1 - total, 0.0)))
            if all(name in values for name in row) and abs(total - 1) > 1e-12:
                total = sum(values[name] for name in row)
                values.update({name: values[name] / total for name in row})

    def _write(self, theta: Floats, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            theta.flat[list(self._by_name[name].cells)] = value


@dataclass(frozen=True)
class RegimeParameters:
    """What a recursion or a distribution sees of theta: its parameters by group."""

    layout: Layout
    values: Floats  # (..., rows)

    def __getitem__(self, group: str) -> Floats:
        """(..., lags)."""
        return self.values[..., self.layout.rows(group)]

    def single(self, group: str) -> Floats:
        """(...), for a group of one row."""
        return self[group][..., 0]


def _reach(possible: Bools) -> Bools:
    """[i, j]: whether some number of moves leads from regime i to j."""
    return np.linalg.matrix_power(possible | np.eye(len(possible), dtype=bool), len(possible))


def _check_one_closed_class(possible: Bools, path: Path) -> None:
    if not _reach(possible).all(axis=0).any():
        raise InputError(
            path,
            "The zeros in p split the regimes into sets that never meet, so the chain has no "
            "single stationary distribution. Let some regime be reachable from every other.",
        )
