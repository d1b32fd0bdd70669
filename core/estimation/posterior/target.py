"""What every estimator works on: a family, its filter and its prior, with the labels settled."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats
from core.control import Control
from core.errors import InputError
from core.families.family import Family
from core.filters.run import TOLERANCE
from core.model.data import Data
from core.model.space import Space
from core.model.terms import Prior

_MOST_PRIOR_DRAWS = 200_000
_PROBES = 64


class Target:
    """Exchangeable regimes are held in order of turbulence, which leaves one of K! equal modes."""

    def __init__(
        self,
        family: Family,
        data: Data,
        prior: Mapping[str, Prior],
        control: Control,
        sampled: bool = True,
    ) -> None:
        self.family, self.layout, self.data, self.control = family, family.layout, data, control
        self.space = Space(family.layout, prior, sampled)
        self.filter = family.filter(data)
        self.exchangeable = self.space.exchangeable()
        self.labellings = math.prod(math.factorial(len(members)) for members in self.exchangeable)
        self.evaluations = 0
        self._tie_row = self._find_tie_row()

    def prior(self, z: Floats) -> tuple[Floats, Floats]:
        """theta and the log prior density, which is -inf outside the region or out of order."""
        theta, log_prior = self.space.decode(z)
        margin, keys = self._region(theta)
        inside = margin > 0
        for members in self.exchangeable:
            inside &= (np.diff(keys[:, members]) >= 0).all(axis=1)
        return theta, np.where(inside, log_prior, -np.inf)

    def log_likelihood(
        self, theta: Floats, resolution: str, wanted: Bools | None = None, *, fast: bool = True
    ) -> Floats:
        """-inf where a vector is not wanted."""
        if wanted is None:
            self.evaluations += len(theta)
            return self.filter.log_likelihood(theta, resolution, self.control, fast=fast)
        values = np.full(len(theta), -np.inf)
        if wanted.any():
            values[wanted] = self.log_likelihood(theta[wanted], resolution, fast=fast)
        return values

    def resolve(self, theta: Floats, least: str, pilot: bool = False) -> tuple[str, float]:
        """The first rung from `least` on with a small error at these draws, and that error.

        A pilot misses the tails, so it leaves room: the more, the less the next rung costs.
        """
        ladder = self.filter.ladder
        # A scalar filter at the top of the ladder would make many probes cost more than the fit.
        count = _PROBES if self.filter.cost(self.filter.finer(least) or least) < 2000 else 16
        probes = theta[np.linspace(0, len(theta) - 1, count).astype(np.int64)]
        known: dict[str, Floats] = {}
        for resolution in ladder[max(ladder.index(least), self.filter.least_final) :]:
            finer = self.filter.finer(resolution)
            if finer is None:
                return resolution, 0.0
            for name in {resolution, finer} - known.keys():
                known[name] = self.log_likelihood(probes, name)
            error = float(np.sqrt(np.mean((known[resolution] - known[finer]) ** 2)))
            following = ladder[min(ladder.index(resolution) + 1, len(ladder) - 1)]
            step = self.filter.cost(following) / self.filter.cost(resolution)
            if error <= TOLERANCE * (min(0.35 * step, 0.8) if pilot else 0.98):
                break
        return resolution, error

    def relabel(self, theta: Floats) -> Floats:
        keys = self._region(theta)[1]
        order = np.tile(np.arange(keys.shape[1]), (len(theta), 1))
        for members in self.exchangeable:
            order[:, members] = np.array(members)[np.argsort(keys[:, members], kind="stable")]
        return self.layout.permute(theta, order)

    def draw_prior(self, count: int, rng: Generator) -> tuple[Floats, float, float]:
        """z from the prior cut to the region, the region's mass, and that mass's relative error.

        Where the region is so small that fewer than `count` are found, some are repeated.
        """
        found, hits, tried = [], 0, 0
        while hits < count and tried < _MOST_PRIOR_DRAWS:
            self.control.poll()
            size = min(max(2 * count, tried), 20_000)
            z = self.space.draw(size, rng)
            theta, log_prior = self.space.decode(z)
            found.append(theta[(self.family.region(theta)[0] > 0) & np.isfinite(log_prior)])
            hits, tried = hits + len(found[-1]), tried + size
        if hits == 0:
            raise self._empty_region()
        theta = np.concatenate(found)[np.arange(count) % hits]
        error = math.sqrt((1 - hits / tried) / hits)
        return self.space.encode(self.relabel(theta), rng), hits / tried, error

    def _region(self, theta: Floats) -> tuple[Floats, Floats]:
        margin, keys = self.family.region(theta)
        return margin, keys if self._tie_row is None else theta[:, self._tie_row]

    def _find_tie_row(self) -> int | None:
        """Where the regimes share their variance, the first switching parameter orders them."""
        if not self.exchangeable:
            return None
        members = self.exchangeable[0]
        theta, _ = self.space.decode(self.space.draw(4, np.random.default_rng(0)))
        keys = self.family.region(theta)[1][:, members]
        if not np.allclose(keys, keys[:, :1], rtol=1e-7, atol=0):
            return None
        switching = np.ptp(theta[:, : self.layout.rows("p").start, members], axis=2).max(axis=0) > 0
        return int(switching.argmax())

    def _empty_region(self) -> InputError:
        model = self.family.model
        return InputError(
            ("prior",) if self.space.dimension else ("model", "fixed"),
            f"With these priors and fixed values the model is never {model.stationarity} "
            "stationary with a positive variance, so the prior has no mass. Allow a lower "
            'persistence, or set model.stationarity to "none".',
        )
