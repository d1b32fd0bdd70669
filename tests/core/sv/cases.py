"""Models and series for the tests of stochastic volatility."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from arch.data import sp500

from core.compute.control import Control
from core.families import build
from core.model.data import Data
from tests.core.sv import oracles

SILENT = Control()
COLUMNS = ["predicted", "filtered", "smoothed", "mean", "volatility", "log_density", "pit"]


@cache
def _returns():
    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def returns(days, first=2200):
    """The S&P 500 from October 2007 on, with a holiday's zero every 40 days."""
    y = _returns()[first : first + days].copy()
    y[7::40] = 0.0
    return y


def regressors(days):
    return {"x": np.sin(np.arange(days) / 9.0), "z": np.cos(np.arange(days) * 1.7)}


@dataclass(frozen=True)
class Case:
    """A model with values for its parameters. `model` adds to the request's `model`."""

    regimes: int
    parameters: dict
    model: dict = field(default_factory=dict)

    def family(self, data=None, **more):
        spec = {
            "family": "sv",
            "regimes": self.regimes,
            "presample": {"mean": 0.1, "variance": 1.5},
        }
        return build(spec | self.model | more, data)

    def bind(self, y, **more):
        """The filter, and the parameters as a batch of one."""
        data = Data(y, regressors(len(y)))
        family = self.family(data, **more)
        return family.filter(data), family.parse(self.parameters)[None]

    def oracle(self, y):
        """The same, as the functions of `oracles` take it."""
        name = self.model.get("distribution", "normal")
        process = oracles.process(y, self.parameters, self.regimes, name, regressors(len(y)), 0.1)
        initial = self.model.get("transitions", {}).get("initial")
        return process.starting_in(initial) if initial else process

    def with_leverage(self, *values):
        """With one value for each regime."""
        model = self.model | {"variance": {"leverage": True}}
        return Case(self.regimes, self.parameters | by_regime(leverage=values), model)


def by_regime(**values):
    return {f"{name}[{k + 1}]": v for name, each in values.items() for k, v in enumerate(each)}


def transitions(*rows):
    return {f"p[{i + 1},{j + 1}]": p for i, row in enumerate(rows) for j, p in enumerate(row)}


ONE = {"mu": 0.05, "omega": 0.005, "rho": 0.98, "sigma": 0.18}
TWO = by_regime(mu=[0.08, -0.1], omega=[-0.05, 0.12], rho=[0.9, 0.93], sigma=[0.15, 0.35])
TWO |= transitions([0.98, 0.02], [0.05, 0.95])
CASES = {
    "one regime": Case(1, ONE),
    "no persistence": Case(1, ONE | {"omega": 0.5, "rho": 0.0, "sigma": 1.2}),
    "student": Case(1, ONE | {"nu": 5.0}, {"distribution": "student"}),
    "ged": Case(1, ONE | {"nu": 1.3}, {"distribution": "ged"}),
    "two regimes": Case(2, TWO),
    "negative rho": Case(2, TWO | {"rho[1]": -0.7, "omega[1]": -0.8}),
    "mean and varying transitions": Case(
        2,
        TWO
        | by_regime(phi1=[-0.1, 0.2], b_z=[0.1, -0.3])
        | {"phi2": 0.05, "b_x": 0.2, "d_x[1,2]": 1.5, "d_x[2,1]": -1.0},
        {
            "mean": {"ar": 2, "regressors": ["z", "x"]},
            "transitions": {"regressors": ["x"]},
            "shared": ["phi2", "b_x"],
        },
    ),
    "the paper's three regimes": Case(
        3,
        by_regime(omega=[1.0, 0.3, -0.6])
        | {"mu": 0.0, "rho": 0.5, "sigma": 0.2**0.5}
        | transitions([0.9, 0.0, 0.1], [0.0, 0.95, 0.05], [0.05, 0.05, 0.9]),
        {"shared": ["mu", "rho", "sigma"]},
    ),
    "six regimes": Case(
        6,
        by_regime(omega=np.linspace(-0.3, 0.5, 6), rho=np.linspace(0.6, 0.85, 6))
        | {"mu": 0.0, "sigma": 0.3}
        | transitions(*(0.88 * np.eye(6) + 0.02)),
    ),
}
SKEWED = Case(
    3,
    CASES["the paper's three regimes"].parameters
    | by_regime(xi=[0.8, 1.2, 0.9])
    | {"nu[2]": 6.0, "nu[3]": 1.6},
    {"distribution": ["skew_normal", "skew_student", "skew_ged"]},
)
LEVERAGE = {
    "one regime": CASES["one regime"].with_leverage(-0.7),
    "student": CASES["student"].with_leverage(-0.5),
    "ged": CASES["ged"].with_leverage(0.6),
    "two regimes": CASES["two regimes"].with_leverage(-0.5, -0.8),
    "negative rho": CASES["negative rho"].with_leverage(0.4, -0.6),
    "mean and varying transitions": CASES["mean and varying transitions"].with_leverage(-0.5, 0.3),
    "shared mean": CASES["the paper's three regimes"].with_leverage(-0.6, 0.0, 0.5),
    "a break": Case(
        2, TWO | transitions([0.98, 0.02], [0, 1]), {"transitions": {"initial": [0.9, 0.1]}}
    ).with_leverage(-0.5, -0.8),
}


def wild_vectors(theta, count):
    """For two regimes: omega, rho and sigma (rows 1 to 3) from far out in any prior."""
    rng, batch = np.random.default_rng(2), np.repeat(theta, count, axis=0)
    batch[:, 2] = np.tanh(rng.normal(1, 2.5, (count, 2)))
    batch[:, 1] = rng.normal(0, 4, (count, 2)) * (1 - batch[:, 2])
    batch[:, 3] = np.exp(rng.uniform(-9, 2, (count, 2)))
    return batch


def simulated(case, paths, days, state=None, x=None):
    family = case.family()
    future = Data(np.zeros(days), x or regressors(days))
    theta, vector = family.parse(case.parameters)[None], np.zeros(paths, dtype=np.int64)
    return family.simulate(theta, vector, future, state, np.random.default_rng(3))


def stationarity(case):
    family = case.family()
    return family.stationarity(family.parse(case.parameters))


def predictive(regime_filter, theta, resolution, start, control):
    """For the days from `start` on."""
    state = regime_filter.state_after(theta, resolution, start, control)
    return regime_filter.predict(state, len(regime_filter.data) - start, control)
