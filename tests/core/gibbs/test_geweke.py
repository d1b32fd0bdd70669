"""Geweke (2004): sweeps, with the data redrawn between them, must preserve the joint distribution.

The prior, the stationarity cut and the model are written out again here, over many replicates.
"""

import types
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from core.estimation.gibbs import SAMPLERS, chain, griddy, regression, sweep
from core.estimation.gibbs.path import empty_history, equations_of
from core.estimation.gibbs.plans import plan_of, whole_sweep
from core.estimation.gibbs.prior import priors_of, scalars_with_priors
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from core.model.space import Space

DAYS = 12
X = np.random.default_rng(0).uniform(0.2, 1.5, DAYS)
PRESAMPLE = {"mean": 0.5, "variance": 1.5}


@dataclass
class Case:
    model: dict
    prior: dict  # by name: the request's prior, and the same distribution from SciPy
    concentration: list
    draw_p: object

    @property
    def regimes(self):
        return len(self.concentration)


def two_rows(rng, count):
    first = stats.truncnorm(-0.7 / 0.3, 1, 0.7, 0.3).rvs(count, random_state=rng)
    return np.stack([np.column_stack([first, 1 - first]), rng.dirichlet([0.8, 2], count)], axis=1)


def three_rows(rng, count):
    p = np.zeros((count, 3, 3))
    p[:, 0, :2] = rng.dirichlet([3, 1], count)
    p[:, 1, 0], p[:, 1, 1:] = 0.2, 0.8 * rng.dirichlet([3, 1], count)
    p[:, 2, 1:] = rng.dirichlet([1, 3], count)
    return p


def normal(mean, sd):
    return {"type": "normal", "mean": mean, "sd": sd}, stats.norm(mean, sd)


def uniform(lower, upper):
    return {"type": "uniform", "lower": lower, "upper": upper}, stats.uniform(lower, upper - lower)


ARMA = Case(
    {
        "family": "path_dependent",
        "mean": {"ar": 1, "ma": 2, "regressors": ["x"]},
        "variance": {"arch": 2, "garch": 1},
        "distribution": "student",
        "shared": ["phi1", "psi2", "b_x", "alpha2"],
        "fixed": {"mu[1]": 0.1, "psi1[1]": -0.3},
    },
    {
        "mu[2]": normal(-1, 1),
        "phi1": normal(0.3, 0.6),
        "psi1[2]": uniform(-0.5, 1.5),
        "psi2": normal(0, 0.4),
        "b_x": normal(0, 0.5),
        "omega[1]": (
            {"type": "inverse_gamma", "shape": 3, "scale": 0.5},
            stats.invgamma(3, scale=0.5),
        ),
        "omega[2]": (
            {"type": "lognormal", "mean": 1.5, "sd": 0.5, "of": "level"},
            stats.lognorm(0.5, scale=np.exp(1.5)),
        ),
        "alpha1[1]": ({"type": "beta", "a": 0.8, "b": 3}, stats.beta(0.8, 3)),
        "alpha1[2]": uniform(0, 0.8),
        "alpha2": ({"type": "exponential", "rate": 10}, stats.expon(scale=0.1)),
        "beta1[1]": uniform(0.2, 1.1),
        "beta1[2]": ({"type": "beta", "a": 2, "b": 2}, stats.beta(2, 2)),
        "nu[1]": ({"type": "discrete_uniform", "lower": 3, "upper": 7}, stats.randint(3, 8)),
        "nu[2]": ({"type": "gamma", "shape": 12, "rate": 2}, stats.gamma(12, scale=0.5)),
        "p[1,1]": (normal(0.7, 0.3)[0], None),
    },
    [[5, 5], [0.8, 2]],
    two_rows,
)
SWARCH = Case(
    {
        "family": "swarch",
        "regimes": 3,
        "variance": {"arch": 1, "garch": 2, "regressors": ["x"]},
        "shared": ["mu"],
        "fixed": {"p[1,3]": 0, "p[3,1]": 0, "p[2,1]": 0.2},
    },
    {
        "mu": normal(0, 0.5),
        "omega": uniform(0.05, 1),
        "alpha1": uniform(0, 0.8),
        "beta1": uniform(0, 0.7),
        "beta2": uniform(0, 0.4),
        "c_x": ({"type": "exponential", "rate": 4}, stats.expon(scale=0.25)),
        "g[2]": ({"type": "inverse_gamma", "shape": 4, "scale": 12}, stats.invgamma(4, scale=12)),
        "g[3]": ({"type": "gamma", "shape": 4, "rate": 0.2}, stats.gamma(4, scale=5)),
    },
    [[3, 1, 1], [1, 3, 1], [1, 1, 3]],
    three_rows,
)


def term(case, values, name, default=0.0):
    """(N, K), whether the term is switching, shared, fixed or absent."""
    known, count = case.model["fixed"] | values, len(values["p"])
    found = [known.get(f"{name}[{k + 1}]", known.get(name, default)) for k in range(case.regimes)]
    return np.column_stack([np.broadcast_to(value, count) for value in found])


def stationary_of(p):
    return np.linalg.matrix_power(p, 2**24)[:, 0]


def draw_prior(case, count, rng):
    size = 20 * count
    values = {
        name: distribution.rvs(size, random_state=rng)
        for name, (_, distribution) in case.prior.items()
        if distribution
    }
    values["p"] = p = case.draw_p(rng, size)
    if "omega[2]" in values:
        values["omega[2]"] = values["omega[2]"] * (1 - values["beta1[2]"])
    first, second = (
        (term(case, values, f"alpha{i}") + term(case, values, f"beta{i}"))[:, None] for i in (1, 2)
    )
    kept = np.abs(np.linalg.eigvals(p * first + p @ p * second)).max(axis=1) < 1
    phi, psi1, psi2 = (term(case, values, name) for name in ("phi1", "psi1", "psi2"))
    kept &= ((abs(phi) < 1) & (psi2 < 1) & (abs(psi1) < 1 + psi2)).all(axis=1)
    kept &= (term(case, values, "nu", 3.0) > 2).all(axis=1)
    return {name: x[kept][:count].astype(float) for name, x in values.items()}


def draw_regimes(p, rng):
    every, row, days = np.arange(len(p)), stationary_of(p), []
    for _ in range(DAYS):
        days.append((rng.random((len(p), 1)) > np.cumsum(row, axis=1)[:, :-1]).sum(axis=1))
        row = p[every, days[-1]]
    return np.column_stack(days)


def run_model(case, values, regimes, returns=None, rng=None):
    """The returns and the PIT of their innovations: drawn, or else of the returns given."""

    def along(name, default=0.0):
        return np.take_along_axis(term(case, values, name, default), regimes, axis=1)

    names = [
        "mu",
        "phi1",
        "psi1",
        "psi2",
        "b_x",
        "omega",
        "alpha1",
        "alpha2",
        "beta1",
        "beta2",
        "c_x",
    ]
    c = types.SimpleNamespace(**{name: along(name) for name in names})
    g, nu = along("g", 1.0), along("nu", 1e9)
    distribution = stats.t(nu, scale=np.sqrt((nu - 2) / nu))
    u = np.empty(regimes.shape) if rng is None else distribution.rvs(random_state=rng)
    y, e, square, h = [PRESAMPLE["mean"]], [0, 0], *([PRESAMPLE["variance"]] * 2 for _ in "ab")
    for t in range(DAYS):
        mean = c.mu[:, t] + c.phi1[:, t] * y[-1] + c.b_x[:, t] * X[t]
        mean = mean + c.psi1[:, t] * e[-1] + c.psi2[:, t] * e[-2]
        level = c.omega[:, t] + c.alpha1[:, t] * square[-1] + c.alpha2[:, t] * square[-2]
        h.append(level + c.beta1[:, t] * h[-1] + c.beta2[:, t] * h[-2] + c.c_x[:, t] * X[t])
        if rng is None:
            u[:, t] = (returns[:, t] - mean) / np.sqrt(g[:, t] * h[-1])
        e.append(np.sqrt(g[:, t] * h[-1]) * u[:, t])
        y.append(mean + e[-1])
        square.append(e[-1] ** 2 / g[:, t])
    return np.column_stack(y[1:]), distribution.cdf(u)


def least_p_value(case, sampler, count, rounds=4):
    """Over every parameter, the regimes and the innovations, with Bonferroni's correction."""
    rng = np.random.default_rng(11)
    values = draw_prior(case, count, rng)
    regimes = draw_regimes(values["p"], rng)
    data = Data(rng.standard_normal(DAYS), {"x": X})
    family = build(case.model | {"presample": PRESAMPLE}, data)
    layout = family.layout
    given = {name: prior for name, (prior, _) in case.prior.items()}
    given["p"] = {"type": "dirichlet", "concentration": case.concentration}
    space = Space(layout, resolve_prior(layout, data, given))
    eq, plan = equations_of(family, data), plan_of(whole_sweep(space, sampler.parameter_steps))
    grids = chain.prior_grids(scalars_with_priors(space))
    first = (layout.template, regimes[0].astype(np.int8), empty_history(family, eq))
    walker = chain.Chain(eq, priors_of(space, eq), plan, *first, grids, rng)

    def table(values):
        entries = {
            f"p[{i + 1},{j + 1}]": values["p"][:, i, j] for i, j in np.ndindex(*[case.regimes] * 2)
        }
        return np.column_stack([(values | entries)[name] for name in layout.names])

    thetas = layout.assemble(table(values))
    before = layout.report(thetas)
    for _ in range(rounds):
        returns, _ = run_model(case, values, regimes, rng=rng)
        for n in range(count):
            eq.returns[:] = returns[n]
            eq.design[1:, layout.rows("phi")] = returns[n, :-1, None]
            walker.state.theta[:-2], walker.state.regimes[:] = thetas[n], regimes[n]
            (thetas[n],), (regimes[n],) = walker.advance(1)
        values = dict(zip(layout.names, layout.report(thetas).T, strict=True))
        values["p"] = layout.group(thetas, "p").copy()
    assert ((before != table(values)).mean(axis=0) > 0.4).all(), "a parameter hardly moves"

    fresh = draw_prior(case, 10 * count, rng)
    fresh_regimes = draw_regimes(fresh["p"], rng)

    def statistics(values, regimes):
        every = np.arange(len(regimes))
        moves = values["p"][every[:, None], regimes[:, :-1], regimes[:, 1:]]
        start = stationary_of(values["p"])[every, regimes[:, 0]]
        return [*table(values).T, start, np.log(moves).sum(axis=1), regimes.sum(axis=1)]

    p_values = []
    for pair in zip(statistics(values, regimes), statistics(fresh, fresh_regimes), strict=True):
        # Kolmogorov and Smirnov's test is nearly blind to a wrong spread.
        p_values += [stats.ks_2samp(*pair, method="asymp").pvalue, stats.fligner(*pair).pvalue]
    pit = run_model(case, values, regimes, returns)[1]
    p_values.append(stats.kstest(pit.ravel(), "uniform").pvalue)
    squares = np.square(stats.norm.ppf(pit)).sum(axis=1)
    p_values.append(stats.kstest(squares, stats.chi2(DAYS).cdf).pvalue)
    return min(p_values) * len(p_values)


@pytest.mark.parametrize("case", [ARMA, SWARCH], ids=["arma", "swarch"])
@pytest.mark.parametrize("name", list(SAMPLERS))
def test_sweeps_preserve_the_joint_distribution(name, case):
    assert least_p_value(case, SAMPLERS[name], count=1000) > 1e-3


def edited(compiled, **changes):
    """A kernel's own source, run by Python, with some of the names that it uses replaced."""
    source = compiled.py_func
    return types.FunctionType(source.__code__, source.__globals__ | changes)


def inlined(module, *names):
    return {name: getattr(module, name).py_func for name in names}


def test_a_griddy_step_with_its_hastings_term_upside_down_is_caught(monkeypatch):
    parts = inlined(griddy, "assign", "value_of", "_invert")
    faulty = edited(griddy.griddy_step, log_odds=lambda *a: -griddy.log_odds(*a), **parts)

    def step(*arguments):  # one parameter is enough, and Python is slow
        return (faulty if arguments[5] == 0 else griddy.griddy_step)(*arguments)

    monkeypatch.setattr(chain, "advance", edited(sweep.advance, griddy_step=step))
    assert least_p_value(SWARCH, SAMPLERS["griddy_gibbs"], count=1000, rounds=3) < 1e-6


def test_regression_proposals_taken_for_a_random_walk_are_caught(monkeypatch):
    """The error in Das and Yoo's text."""
    parts = inlined(regression, "assign", "value_of")
    faulty = edited(regression.regression_step, log_density=lambda *_: 0.0, **parts)
    monkeypatch.setattr(chain, "advance", edited(sweep.advance, regression_step=faulty))
    assert least_p_value(SWARCH, SAMPLERS["metropolis_gibbs"], count=600) < 1e-6
