"""One chain: its state, its random stream, and the tuning of its grids."""

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.estimation.gibbs.griddy import POINTS
from core.estimation.gibbs.path import Equations, Regimes, pad
from core.estimation.gibbs.prior import Priors
from core.estimation.gibbs.sweep import GRIDDY, WORK, Plan, State, advance
from core.model.prior_density import LOWER, UPPER
from core.model.space import Scalar

CHUNK = 20_000_000  # days followed in one call: about a tenth of a second
_RECORDED_DAYS = 2_000_000  # in one call, for the memory's sake
_GOOD_ACCEPTANCE = 0.7  # a grid that resolves its conditional is accepted far more often


class Chain:
    """It begins at theta (rows, K) and the regimes (T,), and follows the steps of `plan`."""

    def __init__(
        self,
        eq: Equations,
        priors: Priors,
        plan: Plan,
        theta: Floats,
        regimes: Regimes,
        history: Floats,
        grids: Floats,
        rng: Generator,
    ) -> None:
        self.eq, self.priors, self.plan, self.rng = eq, priors, plan, rng
        self.shape = theta.shape
        self.state = State(
            theta=pad(theta),
            regimes=regimes.copy(),
            histories=np.repeat(history[None], theta.shape[1] + 1, axis=0),
            remaining=np.zeros(len(regimes) + 1),
            grids=grids.copy(),
            accepted=np.zeros(len(plan.kinds), dtype=np.int64),
            cursor=np.zeros(3, dtype=np.int64),
        )
        self._fitted = np.zeros(len(grids), dtype=bool)

    @property
    def work(self) -> int:
        """The days of the recursion that it has computed so far."""
        return int(self.state.cursor[WORK])

    def advance(self, sweeps: int, budget: int = CHUNK) -> tuple[Floats, Regimes]:
        """Up to `sweeps` draws of theta and of the regimes. How they are split changes none."""
        days = len(self.state.regimes)
        room = min(sweeps, max(_RECORDED_DAYS // days, 1))
        thetas, paths = np.empty((room, *self.shape)), np.empty((room, days), dtype=np.int8)
        done = advance(self.eq, self.priors, self.plan, self.state, thetas, paths, budget, self.rng)
        return thetas[:done], paths[:done]

    def tune(self, thetas: Floats) -> None:
        """Fit a grid to these warm-up draws wherever the prior's proved too coarse.

        The paper does this by trial and error. The points thin out towards ten sds on each side.
        """
        steps = np.flatnonzero(self.plan.kinds == GRIDDY)
        for j, accepted in zip(
            self.plan.members[steps, 0], self.state.accepted[steps], strict=True
        ):
            self._fitted[j] |= accepted < _GOOD_ACCEPTANCE * len(thetas)
            values = thetas[len(thetas) // 4 :, self.priors.rows[j], self.priors.columns[j]]
            centre, scale = values.mean(), 2 * values.std()
            if not (self._fitted[j] and scale > 1e-9 * abs(centre)):
                continue
            lower, upper = self.priors.marginals[j, [LOWER, UPPER]]
            lower = 0.0 if self.priors.levels[j] else lower
            ends = np.clip([centre - 5 * scale, centre + 5 * scale], lower, upper)
            first, last = np.arcsinh((ends - centre) / scale)
            grid = centre + scale * np.sinh(np.linspace(first, last, POINTS))
            grid[[0, -1]] = ends
            self.state.grids[j] = grid
        self.state.accepted[:] = 0


def prior_grids(scalars: list[Scalar]) -> Floats:
    """Even steps of each prior's probability. Under a uniform prior that is the paper's grid."""
    grids = np.empty((len(scalars), POINTS))
    for grid, scalar in zip(grids, scalars, strict=True):
        marginal = scalar.marginal
        if marginal.kind == "uniform":
            grid[:] = np.linspace(marginal.lower, marginal.upper, POINTS)
        else:
            grid[:] = marginal.quantile(np.linspace(1e-3, 1 - 1e-3, POINTS))
    return grids
