"""The posterior density that every estimator works on."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from core.arrays import Bools, Floats, Ints
from core.compute.control import Control
from core.errors import InputError
from core.model.data import Data
from core.model.family import Family
from core.model.filtering import TOLERANCE
from core.model.space import Space
from core.model.terms import Prior

_MOST_PRIOR_DRAWS = 200_000  # a region that none of these hits is taken to be empty
_LARGEST_BATCH = 20_000  # of prior draws, for memory and so that a cancel is seen
# The likelihood's error is measured at this many draws. Past the cost given, in nominal
# nanoseconds a day, the filter is a scalar one, and many probes would cost more than the fit.
_PROBES, _FEW_PROBES, _SCALAR_COST = 64, 16, 2000
# Shares of the tolerance that the error may take. A pilot misses the tails, so it leaves room: this
# share times the ratio of the next resolution's cost to this one's, up to a limit.
_FINAL_SHARE, _PILOT_SHARE, _MOST_PILOT_SHARE = 0.98, 0.35, 0.8


class Target:
    """p(z | y) ∝ prior(z) × likelihood(theta(z)), inside the stationarity region.

    z (B, D) are the free parameters in unconstrained coordinates, and theta (B, rows, K) are the
    vectors that a filter reads. Exchangeable regimes are held in order from calm to turbulent,
    which leaves one of K! equal modes.
    """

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
        self.swap = self.space.swap(*self.exchangeable[0]) if self.labellings == 2 else None
        self.evaluations = 0
        self._tie_row = self._find_tie_row()

    def prior(self, z: Floats) -> tuple[Floats, Floats]:
        """theta, and the log prior density (B,) of z: -inf outside the region or out of order."""
        theta, log_prior = self.space.decode(z)
        margin, keys = self._region(theta)
        inside = margin > 0
        for members in self.exchangeable:
            inside &= (np.diff(keys[:, members]) >= 0).all(axis=1)
        return theta, np.where(inside, log_prior, -np.inf)

    def ordered(self, z: Floats, swap: Ints | None) -> tuple[Floats, Floats, Floats]:
        """z and its `prior`, after each point that is out of order has become z[swap].

        `swap` is this target's own, or None to leave such points as they are.
        """
        if swap is None:
            return z, *self.prior(z)
        theta, log_prior = self.space.decode(z)
        margin, keys = self._region(theta)
        first, second = keys[:, self.exchangeable[0]].T
        if (rows := np.flatnonzero(first > second)).size:
            z = z.copy()
            z[rows] = z[rows][:, swap]
            theta[rows] = self.space.decode(z[rows])[0]
        return z, theta, np.where((margin > 0) & ~np.isnan(first + second), log_prior, -np.inf)

    def log_likelihood(
        self, theta: Floats, resolution: str, wanted: Bools | None = None, *, fast: bool = True
    ) -> Floats:
        """(B,), and -inf where a vector is not `wanted`. `fast` allows single precision."""
        if wanted is None:
            self.evaluations += len(theta)
            return self.filter.log_likelihood(theta, resolution, self.control, fast=fast)
        values = np.full(len(theta), -np.inf)
        if wanted.any():
            values[wanted] = self.log_likelihood(theta[wanted], resolution, fast=fast)
        return values

    def log_likelihood_at(self, z: Floats, resolution: str, wanted: Bools | None = None) -> Floats:
        """As `log_likelihood`, at points z (B, D)."""
        return self.log_likelihood(self.space.decode(z)[0], resolution, wanted)

    def level(self, resolution: str) -> int:
        """A resolution's place among the filter's, from 0 for the cheapest."""
        return self.filter.resolutions.index(resolution)

    @property
    def smooth_resolutions(self) -> tuple[str, ...]:
        """The resolutions that a search may use, cheapest first: fast, and smooth in theta."""
        levels = self.filter.resolutions
        return levels[: len(levels) - self.filter.slow_resolutions] or levels

    def accurate_resolution(
        self, theta: Floats, least: str, pilot: bool = False
    ) -> tuple[str, float]:
        """The first resolution from `least` on with a small error at draws theta, and that error.

        The error is the root mean square of what a finer resolution changes in the log likelihood.
        """
        levels, cost = self.filter.resolutions, self.filter.cost
        count = _PROBES if cost(self.filter.finer(least) or least) < _SCALAR_COST else _FEW_PROBES
        probes = theta[np.linspace(0, len(theta) - 1, count).astype(np.int64)]
        known: dict[str, Floats] = {}
        for resolution in levels[max(self.level(least), self.filter.first_final) :]:
            finer = self.filter.finer(resolution)
            if finer is None:
                return resolution, 0.0
            for name in {resolution, finer} - known.keys():
                known[name] = self.log_likelihood(probes, name)
            error = float(np.sqrt(np.mean((known[resolution] - known[finer]) ** 2)))
            following = levels[min(self.level(resolution) + 1, len(levels) - 1)]
            pilot_share = min(
                _PILOT_SHARE * (cost(following) / cost(resolution)), _MOST_PILOT_SHARE
            )
            if error <= TOLERANCE * (pilot_share if pilot else _FINAL_SHARE):
                break
        return resolution, error

    def relabel(self, theta: Floats) -> Floats:
        """The vectors (B, rows, K) with their exchangeable regimes put in order."""
        keys = self._region(theta)[1]
        order = np.tile(np.arange(keys.shape[1]), (len(theta), 1))
        for members in self.exchangeable:
            order[:, members] = np.array(members)[np.argsort(keys[:, members], kind="stable")]
        return self.layout.permute(theta, order)

    def draw_prior(self, count: int, rng: Generator) -> tuple[Floats, float, float]:
        """z from the prior cut to the region, the region's mass, and that mass's relative error.

        Where the region is so small that fewer than `count` are found, some are repeated.
        """
        inside, hits, tried = [], 0, 0
        while hits < count and tried < _MOST_PRIOR_DRAWS:
            self.control.poll()
            size = min(max(2 * count, tried), _LARGEST_BATCH)
            z = self.space.draw(size, rng)
            theta, log_prior = self.space.decode(z)
            inside.append(theta[(self.family.region(theta)[0] > 0) & np.isfinite(log_prior)])
            hits, tried = hits + len(inside[-1]), tried + size
        if hits == 0:
            raise self._empty_region()
        theta = np.concatenate(inside)[np.arange(count) % hits]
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
