"""The steps of each sampler's sweep."""

from collections.abc import Callable

import numpy as np

from core.estimation.gibbs.prior import scalars_with_priors
from core.estimation.gibbs.sweep import DISCRETE, GRIDDY, REGIMES, REGRESSION, ROW, Plan
from core.model.space import Space

Step = tuple[int, tuple[int, ...]]  # a kind, and indices of `scalars_with_priors` or a row of p

_MEAN = ("mu", "phi", "psi", "b")
_LINEAR = ("omega", "alpha", "c", "g")
_VARIANCE = (*_LINEAR, "beta")


def griddy_steps(space: Space) -> list[Step]:
    """Bauwens et al.: one parameter at a time."""
    return _one_at_a_time(space, (*_VARIANCE, *_MEAN, "nu"))


def regression_steps(space: Space) -> list[Step]:
    """Das and Yoo's blocks: the mean; omega with alpha; beta. Each regime's go by themselves.

    Omega and beta lie on a narrow ridge, along which those blocks crawl, so one more moves both.
    """
    scalars, regimes = scalars_with_priors(space), space.layout.model.regimes
    owners = [scalar.cells[0] % regimes if len(scalar.cells) == 1 else -1 for scalar in scalars]

    def by_owner(groups: tuple[str, ...]) -> list[tuple[int, ...]]:
        members = _members(space, groups)
        return [tuple(j for j in members if owners[j] == k) for k in range(-1, regimes)]

    shared, *of_each_regime = by_owner(_VARIANCE)
    blocks = [*by_owner(_MEAN), *by_owner(_LINEAR), *by_owner(("beta",))]
    blocks += [_members(space, _VARIANCE)] if shared else of_each_regime
    steps: list[Step] = [(REGRESSION, block) for block in dict.fromkeys(blocks) if block]
    return steps + _one_at_a_time(space, ("nu",))


def whole_sweep(space: Space, parameter_steps: Callable[[Space], list[Step]]) -> list[Step]:
    """The parameters' steps, then each free row of p, then the regimes."""
    layout, model = space.layout, space.layout.model
    free = layout.mask(layout.free)[layout.rows("p")]
    rows = np.flatnonzero(free[: 1 if model.independent else None].any(axis=1))
    steps = parameter_steps(space) + [(ROW, (int(row),)) for row in rows]
    return [*steps, (REGIMES, (0,))]


def plan_of(steps: list[Step]) -> Plan:
    """The steps as arrays that a kernel can read."""
    sizes = np.array([len(members) for _, members in steps])
    table = np.zeros((len(steps), sizes.max()), dtype=np.int64)
    for n, (_, members) in enumerate(steps):
        table[n, : len(members)] = members
    return Plan(np.array([kind for kind, _ in steps]), sizes, table)


def first_steps(space: Space, steps: list[Step]) -> dict[str, int]:
    """For each name in results, the first step that moves it."""
    scalars, model = scalars_with_priors(space), space.layout.model
    first: dict[str, int] = {}
    for n, (kind, members) in reversed(list(enumerate(steps))):
        if kind == ROW:
            prefix = "p[" if model.independent else f"p[{members[0] + 1},"
            first |= {name: n for name in space.layout.names if name.startswith(prefix)}
        elif kind != REGIMES:
            first |= {scalars[j].name: n for j in members}
    return {name: first[name] for name in space.layout.names}


def _members(space: Space, groups: tuple[str, ...]) -> tuple[int, ...]:
    group_of = {parameter.name: parameter.term.group for parameter in space.layout.free}
    return tuple(j for j, s in enumerate(scalars_with_priors(space)) if group_of[s.name] in groups)


def _one_at_a_time(space: Space, groups: tuple[str, ...]) -> list[Step]:
    scalars = scalars_with_priors(space)
    return [
        (DISCRETE if scalars[j].marginal.kind == "discrete_uniform" else GRIDDY, (j,))
        for j in _members(space, groups)
    ]
