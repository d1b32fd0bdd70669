"""The free parameters as a point z of R^D, which samplers and optimisers move."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.random import Generator
from scipy import special

from core.arrays import Floats, Ints
from core.errors import InputError
from core.model import prior_density
from core.model.layout import Layout, Parameter
from core.model.prior_density import (
    CENTRED,
    LEAST_ROOM,
    LEVEL,
    MAGNIFIED,
    PLAIN,
    SHEARED,
    Coordinates,
)
from core.model.priors import LEAST_MASS, PRIOR_FAMILIES, Marginal
from core.model.terms import Prior

# omega is sheared along 1 - 0.93 beta, so that an explosive regime keeps its omega as beta nears 1.
_SHEAR = 0.93


@dataclass(frozen=True)
class Scalar:
    """One coordinate: a parameter, or an entry of p as a share of what its row has left."""

    name: str
    marginal: Marginal
    cells: tuple[int, ...]
    rest: tuple[int, ...] = ()
    mode: int = PLAIN
    log_unit: float = 0.0  # the prior is that of the value over unit^theta[unit_power]
    unit_power: int = 0

    @property
    def reads_others(self) -> bool:
        return self.mode >= SHEARED or bool(self.log_unit)


class Space:
    """The prior over z, before it is cut to the stationarity region."""

    def __init__(self, layout: Layout, prior: Mapping[str, Prior], sampled: bool = True) -> None:
        """An optimiser follows slopes into a thin mode, so only `sampled` magnifies a beta."""
        self.layout, self.prior, self.sampled = layout, prior, sampled
        template = layout.template.ravel().copy()
        scalars = [self._scalar(p) for p in layout.free if p.term.group != "p"]
        scalars += self._breaks(template)
        self.scalars = sorted(map(self._leaning, scalars), key=lambda s: s.reads_others)
        self.dimension = len(self.scalars)
        marginals = [scalar.marginal for scalar in self.scalars]
        self.coordinates = Coordinates(
            template,
            np.array([list(PRIOR_FAMILIES).index(m.kind) for m in marginals], dtype=np.int64),
            np.array([(m.a, m.b, m.lower, m.upper, m.log_constant) for m in marginals]).reshape(
                -1, 5
            ),
            np.array([scalar.mode for scalar in self.scalars], dtype=np.int64),
            np.array([self._persistence(s) for s in self.scalars]).reshape(-1, template.size),
            np.array([scalar.log_unit for scalar in self.scalars], dtype=float),
            np.array([scalar.unit_power for scalar in self.scalars], dtype=np.int64),
            self._padded([scalar.cells for scalar in self.scalars]),
            self._padded([scalar.rest for scalar in self.scalars]),
        )
        self.lower = self.coordinates.marginals[:, prior_density.LOWER]
        self.upper = self.coordinates.marginals[:, prior_density.UPPER]

    def decode(self, z: Floats) -> tuple[Floats, Floats]:
        """z (B, D) to theta (B, rows, K) and the log prior density of z (B,)."""
        theta, _, log_prior = self._decode(z)
        return theta, log_prior

    def values(self, z: Floats) -> Floats:
        """The scalars (B, D), each between `lower` and `upper`."""
        return self._decode(z)[1]

    def encode(self, theta: Floats, rng: Generator | None = None) -> Floats:
        """The inverse of `decode`. A value on or past a bound is moved just inside it.

        A whole number stands for an interval: `rng` draws a point in it, None takes the middle.
        """
        flat = theta.reshape(len(theta), -1)
        values = np.empty((len(theta), self.dimension))
        room = np.maximum(1 - flat @ self.coordinates.persistence.T, 1e-12)
        for j, scalar in reversed(list(enumerate(self.scalars))):
            values[:, j] = flat[:, scalar.cells[0]]
            if scalar.log_unit:
                values[:, j] /= np.exp(scalar.log_unit * flat[:, scalar.unit_power])
            if scalar.rest:  # put the stick together again, from its far end
                flat = flat.copy()
                flat[:, scalar.cells[0]] += flat[:, scalar.rest[0]]
                values[:, j] /= np.maximum(flat[:, scalar.cells[0]], 1e-300)
            elif scalar.mode == LEVEL:
                values[:, j] /= room[:, j]
            elif scalar.mode == CENTRED:
                values[:, j] += flat @ self.coordinates.persistence[j]
            elif scalar.marginal.kind == "discrete_uniform":
                values[:, j] += 0.5 if rng is None else rng.random(len(theta))
        return self._unbound(values, room)

    def draw(self, count: int, rng: Generator) -> Floats:
        """Independent draws of z from the prior."""
        uniforms = rng.random((count, self.dimension))
        values = np.empty_like(uniforms)
        for j, scalar in enumerate(self.scalars):
            values[:, j] = scalar.marginal.quantile(uniforms[:, j])
        theta, _ = self.decode(self._unbound(values, np.ones_like(values)))
        room = 1 - theta.reshape(count, -1) @ self.coordinates.persistence.T
        return self._unbound(values, np.maximum(room, 1e-12))

    def exchangeable(self) -> list[list[int]]:
        """Sets of two or more regimes that the model and the prior treat alike."""
        regimes = self.layout.model.regimes
        sets = {k: [k] for k in range(regimes)}
        for first, second in combinations(range(regimes), 2):
            if first in sets and second in sets and self._may_swap(first, second):
                sets[first] += sets.pop(second)
        return [members for members in sets.values() if len(members) > 1]

    def swap(self, first: int, second: int) -> Ints | None:
        """The order (D,) of z's coordinates that exchanges two exchangeable regimes.

        None if no order does, as where one coordinate is the share of one regime against the other.
        """
        order = np.arange(self.layout.model.regimes)
        order[[first, second]] = second, first
        cells = np.arange(self.layout.template.size, dtype=float).reshape(1, *self.layout.shape)
        partner = self.layout.permute(cells, order[None]).ravel().astype(int)
        places = {(frozenset(s.cells), frozenset(s.rest)): j for j, s in enumerate(self.scalars)}
        swap = [
            places.get((frozenset(partner[list(s.cells)]), frozenset(partner[list(s.rest)])))
            for s in self.scalars
        ]
        return None if None in swap else np.array(swap, dtype=np.int64)

    def _may_swap(self, first: int, second: int) -> bool:
        layout, model = self.layout, self.layout.model
        choices = model.recursions, model.distributions, model.initial or (0,) * model.regimes
        if any(by[first] != by[second] for by in choices):
            return False
        roles = np.array([repr(value) for value in layout.template.flat], dtype=object)
        for parameter in layout.free:
            roles[list(parameter.cells)] = repr(sorted(self._prior_of(parameter).items()))
        order = np.arange(model.regimes)
        order[[first, second]] = second, first
        roles = roles.reshape(1, *layout.shape)
        return bool((layout.permute(roles, order[None]) == roles).all())

    def _prior_of(self, parameter: Parameter) -> Prior:
        if parameter.name in self.prior:
            return self.prior[parameter.name]
        row, column = divmod(parameter.cells[0], self.layout.shape[1])
        return {
            "weight": self.prior["p"]["concentration"][row - self.layout.rows("p").start][column]
        }

    def _scalar(self, parameter: Parameter) -> Scalar:
        prior, term = self.prior[parameter.name], parameter.term
        marginal = Marginal.of(
            prior, term.lower, min(term.upper, 1.0 if term.group == "p" else math.inf)
        )
        mode = LEVEL if prior.get("of") == "level" else CENTRED if prior.get("at") else PLAIN
        if self.sampled and term.group == "beta" and 0 <= marginal.lower < 1 < marginal.upper:
            mode = MAGNIFIED
        scalar = Scalar(parameter.name, marginal, parameter.cells, mode=mode)
        if "unit" not in prior:
            return scalar
        regimes = self.layout.shape[1]
        cell = self.layout.rows(term.unit_power).start * regimes + parameter.cells[0] % regimes
        return replace(scalar, log_unit=math.log(prior["unit"]), unit_power=cell)

    def _breaks(self, template: Floats) -> list[Scalar]:
        """A Dirichlet row is a stick broken at independent beta shares, the diagonal first."""
        layout, regimes = self.layout, self.layout.model.regimes
        scalars = []
        for i in range(1 if layout.model.independent else regimes):
            row = [p for p in layout.free if p.name.startswith(f"p[{i + 1},")]
            row.sort(key=lambda p: (p.name not in self.prior, p.name != f"p[{i + 1},{i + 1}]"))
            if not row:
                continue
            copies = range(regimes if layout.model.independent else 1)
            cells = [tuple(p.cells[0] + n * regimes for n in copies) for p in row]
            template[list(cells[0])] = 1 - layout.group(layout.template, "p")[i].sum()
            if row[-1].name in self.prior:
                raise InputError(
                    ("prior", row[-1].name),
                    f"{row[0].name} already has a prior, and the row sums to one. Keep only one.",
                )
            if row[0].name in self.prior:
                scalars.append(self._lasting(replace(self._scalar(row[0]), rest=cells[1]), i, 1.0))
                continue
            weights = [self._prior_of(parameter)["weight"] for parameter in row]
            for n, parameter in enumerate(row[:-1]):
                share = Marginal("beta", weights[n], sum(weights[n + 1 :]), 0.0, 1.0)
                scalar = Scalar(parameter.name, share, cells[n], cells[n + 1])
                first_is_diagonal = n == 0 and parameter.name == f"p[{i + 1},{i + 1}]"
                stick = template[cells[0][0]]
                scalars.append(self._lasting(scalar, i, stick) if first_is_diagonal else scalar)
        return scalars

    def _lasting(self, scalar: Scalar, regime: int, stick: float) -> Scalar:
        """Cut the first break of a row, whose free entries sum to `stick`, to `min_duration`."""
        least, marginal = self.layout.model.least_stay / stick, scalar.marginal
        if not least:
            return scalar
        if scalar.name == f"p[{regime + 1},{regime + 1}]":
            marginal = replace(marginal, lower=max(marginal.lower, least))
        elif f"p[{regime + 1},{regime + 1}]" in self.layout.names:
            marginal = replace(marginal, upper=min(marginal.upper, 1 - least))
        if not marginal.mass > LEAST_MASS:
            raise InputError(
                ("model", "transitions", "min_duration"),
                f"The prior of row {regime + 1} of p has no mass where the regime lasts that long. "
                "Lower min_duration, or change that prior.",
            )
        return replace(scalar, marginal=marginal)

    def _persistence(self, scalar: Scalar) -> Floats:
        """Weights that give r, averaged over the scalar's regimes: for omega the sum of the betas
        (or rho), and for mu what the slopes add to the mean."""
        layout = self.layout
        weights = np.zeros(layout.shape)
        regimes = [cell % layout.shape[1] for cell in scalar.cells]
        if scalar.mode == CENTRED:
            for name, value in self.prior[scalar.name]["at"].items():
                weights[layout.row_names.index(name), regimes] = value / len(regimes)
            return weights.ravel()
        rows = layout.rows("beta") if layout.rows("beta").stop else layout.rows("rho")
        if scalar.mode == SHEARED:  # one lag, whose bound or LEAST_ROOM keeps 1 - r positive
            rows = slice(rows.start, min(rows.start + 1, rows.stop))
        if scalar.mode >= SHEARED:
            weights[rows, regimes] = 1 / len(regimes)
        if scalar.mode == SHEARED and math.isfinite(scalar.marginal.lower):
            weights *= _SHEAR
        return weights.ravel()

    def _leaning(self, scalar: Scalar) -> Scalar:
        """Shear an omega's coordinate where its prior and its beta's allow that."""
        is_omega = scalar.cells[0] // self.layout.shape[1] == self.layout.rows("omega").start
        if not is_omega or scalar.mode == LEVEL:
            return scalar
        sheared = replace(scalar, mode=SHEARED)
        cells = set(np.flatnonzero(self._persistence(sheared)))
        betas = [p for p in self.layout.free if cells & set(p.cells)]
        all_free = cells and cells <= {cell for p in betas for cell in p.cells}
        floored = math.isfinite(scalar.marginal.lower)  # at LEAST_ROOM
        if all_free and all(
            beta.marginal.upper <= 1 or (floored and beta.mode == MAGNIFIED)
            for beta in map(self._scalar, betas)
        ):
            return sheared
        return scalar

    def _padded(self, cells: list[tuple[int, ...]]) -> np.ndarray:
        table = np.full((len(cells), self.layout.shape[1]), -1, dtype=np.int64)
        for j, row in enumerate(cells):
            table[j, : len(row)] = row
        return table

    def _decode(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        z = np.ascontiguousarray(z, dtype=float)
        theta = np.empty((len(z), self.layout.template.size))
        values, log_prior = np.empty_like(z), np.empty(len(z))
        prior_density.decode(self.coordinates, z, theta, values, log_prior)
        return theta.reshape(len(z), *self.layout.shape), values, log_prior

    def _unbound(self, values: Floats, room: Floats) -> Floats:
        z = np.empty_like(values)
        for j, scalar in enumerate(self.scalars):
            x, lower, upper = values[:, j], self.lower[j], self.upper[j]
            if scalar.mode == MAGNIFIED:
                x, lower, upper = map(prior_density.magnify, (x, lower, upper))
            if math.isfinite(lower) and math.isfinite(upper):
                share = np.clip((x - lower) / (upper - lower), 1e-12, 1 - 1e-12)
                z[:, j] = special.ndtri(share)
            elif math.isfinite(lower) or math.isfinite(upper):
                bound, gap = (lower, x - lower) if math.isfinite(lower) else (upper, upper - x)
                z[:, j] = np.log(np.maximum(gap, max(1e-9 * abs(bound), 1e-300)))
            else:
                z[:, j] = x
            if scalar.mode == SHEARED and math.isfinite(lower):
                z[:, j] -= np.log(np.maximum(room[:, j], LEAST_ROOM))
            elif scalar.mode == SHEARED:
                z[:, j] /= room[:, j]
        return z
