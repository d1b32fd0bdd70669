"""A sweep of either sampler: the parameters, the rows of p, then each day's regime."""

from typing import NamedTuple

from numpy.random import Generator

from core.arrays import Floats, Ints
from core.compute.jit import kernel
from core.estimation.gibbs.griddy import POINTS, discrete_step, griddy_step
from core.estimation.gibbs.path import Equations, Regimes
from core.estimation.gibbs.prior import Priors
from core.estimation.gibbs.regimes import draw_regimes
from core.estimation.gibbs.regression import regression_step
from core.estimation.gibbs.transitions import draw_row

GRIDDY, DISCRETE, REGRESSION, ROW, REGIMES = range(5)
STEP, DAY, WORK = range(3)


class Plan(NamedTuple):
    """Step n is of kinds[n], and moves members[n, :sizes[n]]: parameters, or a row of p."""

    kinds: Ints
    sizes: Ints
    members: Ints


class State(NamedTuple):
    """One chain, changed in place. It can pause between steps, and between days of the last."""

    theta: Floats  # padded
    regimes: Regimes
    histories: Floats  # (K + 1, 3, lags + T)
    remaining: Floats  # (T + 1,)
    grids: Floats  # (D, POINTS)
    accepted: Ints  # by step
    cursor: Ints  # the next step and day, and the work so far in days followed


@kernel
def advance(
    eq: Equations,
    priors: Priors,
    plan: Plan,
    state: State,
    thetas: Floats,
    paths: Regimes,
    budget: int,
    rng: Generator,
) -> int:
    """Record a sweep in each row of `thetas` and `paths`, or as many as `budget` work allows."""
    theta, regimes, cursor, history = state.theta, state.regimes, state.cursor, state.histories[0]
    days, done, limit = len(regimes), 0, cursor[WORK] + budget
    while done < len(thetas) and cursor[WORK] < limit:
        n = cursor[STEP]
        kind, j, accepted, passes = plan.kinds[n], plan.members[n, 0], True, POINTS + 2
        if kind == GRIDDY:
            accepted = griddy_step(eq, priors, theta, regimes, history, j, state.grids[j], rng)
        elif kind == DISCRETE:
            discrete_step(eq, priors, theta, regimes, history, j, rng)
        elif kind == REGRESSION:
            block = plan.members[n, : plan.sizes[n]]
            accepted = regression_step(eq, priors, theta, regimes, history, block, rng)
            passes = 4 + 6 * len(block)
        elif kind == ROW:
            accepted, passes = draw_row(eq, priors, theta, regimes, j, rng), 1
        else:
            left = limit - cursor[WORK]
            cursor[DAY], work = draw_regimes(
                eq, theta, regimes, state.histories, state.remaining, cursor[DAY], left, rng
            )
            cursor[WORK] += work
            if cursor[DAY] < days:
                continue
            cursor[DAY], passes = 0, 4
        cursor[WORK] += passes * days
        state.accepted[n] += accepted
        cursor[STEP] = (n + 1) % len(plan.kinds)
        if cursor[STEP] == 0:
            for row in range(thetas.shape[1]):
                for k in range(thetas.shape[2]):
                    thetas[done, row, k] = theta[row, k]
            for t in range(days):
                paths[done, t] = regimes[t]
            done += 1
    return done
