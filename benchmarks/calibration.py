"""Simulation-based calibration of the `auto` sampler (Talts et al., 2018).

python -m benchmarks.calibration [CASE ...] [--replications 200] [--seed 0] [--updates]

Each replication draws parameters from the prior, simulates a series and fits it. If the fit gives
the posterior, the truth's rank among the draws is uniform, for any function of the parameters and
the data. The prior draws, their cut to the stationarity region, the labels and the simulation use
no code from core/. Exits with 1 if a case fails. With --updates, the fit that is ranked is the
last of a chain of updates.
"""

import argparse
import math
import re
import sys
import time
import zlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, stats

from benchmarks.updates import route
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.estimation.refit import refit
from core.families import build
from core.model.data import Data
from tests.core.garch.plain import Plain, stationary

DAYS = 200
RANKED = 199  # posterior draws, evenly spaced, among which the truth is ranked
LEVEL = 0.01  # the chance that a right sampler fails a run, whatever its number of cases
METHOD = Method(min_ess=200)
# A chain of updates ends on the whole series. On the way it gains days at both ends.
WINDOWS = [slice(6 - n, DAYS - 4 * (6 - n)) for n in range(7)]

CHAIN = {"p": {"type": "dirichlet", "concentration": [[18, 2], [2, 18]]}}
MEAN = {"mu": {"type": "normal", "mean": 0, "sd": 0.2}}
GARCH = {
    **MEAN,
    "omega": {"type": "lognormal", "mean": -1.2, "sd": 0.8},
    "alpha1": {"type": "beta", "a": 2, "b": 10},
    "beta1": {"type": "beta", "a": 4, "b": 2.5},
    **CHAIN,
}
SKEWED = {
    "gamma1": {"type": "normal", "mean": 0.1, "sd": 0.1, "lower": -0.2},
    "nu": {"type": "gamma", "shape": 4, "rate": 0.4, "lower": 3},
    "xi": {"type": "lognormal", "mean": -0.1, "sd": 0.2},
}
APARCH = {
    "omega": {"type": "lognormal", "mean": -2.0, "sd": 0.8, "unit": 1.5},
    "gamma1": {"type": "uniform", "lower": -0.3, "upper": 0.8},
    "delta": {"type": "uniform", "lower": 1, "upper": 2.2},
}
SV = {
    **MEAN,
    "omega": {"type": "normal", "mean": 0, "sd": 1, "of": "level"},
    "rho": {"type": "uniform", "lower": 0.3, "upper": 0.95},
    "sigma": {"type": "gamma", "shape": 8, "rate": 20, "lower": 0.15, "upper": 1},
}
LEVERAGE = {"leverage": {"type": "uniform", "lower": -0.85, "upper": 0.5}}


@dataclass(frozen=True)
class Case:
    model: dict
    prior: dict  # by bare name, so that it treats the regimes alike


def case(family: str, prior: dict, **model) -> Case:
    presample = {"mean": 0.0, "variance": 1.0}
    return Case({"family": family, "regimes": 2, "presample": presample, **model}, prior)


FAMILIES = ("path_dependent", "haas", "klaassen", "simplified_klaassen", "dueker", "gray")
CASES = {
    **{family: case(family, GARCH) for family in FAMILIES},
    "swarch": case(
        "swarch",
        GARCH | {"g": {"type": "inverse_gamma", "shape": 4, "scale": 10, "lower": 1}},
        shared=["omega", "alpha1", "beta1"],
    ),
    "skewed_gjr": case(
        "haas",
        GARCH | SKEWED,
        variance={"type": "gjr"},
        distribution="skew_student",
        shared=["mu", "nu"],
    ),
    "varying_transitions": case(
        "haas",
        GARCH | {"d_x": {"type": "normal", "mean": 0, "sd": 1}},
        transitions={"regressors": ["x"]},
    ),
    "open_beta": case(
        "klaassen", GARCH | {"beta1": {"type": "normal", "mean": 0.8, "sd": 0.25, "lower": 0}}
    ),
    "aparch": case(
        "haas", GARCH | APARCH, variance={"type": "aparch"}, shared=["mu"], stationarity="none"
    ),
    "in_mean": case(
        "path_dependent",
        GARCH | {"lambda": {"type": "normal", "mean": 0, "sd": 0.2}},
        mean={"in_mean": "volatility"},
        shared=["mu"],
    ),
    "sv_1": case("sv", SV, regimes=1),
    "sv_2": case("sv", SV | CHAIN, shared=["mu"]),
    "sv_leverage_1": case("sv", SV | LEVERAGE, regimes=1, variance={"leverage": True}),
    "sv_leverage_2": case("sv", SV | LEVERAGE | CHAIN, shared=["mu"], variance={"leverage": True}),
}


def scipy_distribution(prior: dict):
    """A request's scalar prior, before its `lower` and `upper` cut it."""
    return {
        "uniform": lambda: stats.uniform(prior["lower"], prior["upper"] - prior["lower"]),
        "normal": lambda: stats.norm(prior["mean"], prior["sd"]),
        "lognormal": lambda: stats.lognorm(prior["sd"], scale=math.exp(prior["mean"])),
        "gamma": lambda: stats.gamma(prior["shape"], scale=1 / prior["rate"]),
        "inverse_gamma": lambda: stats.invgamma(prior["shape"], scale=prior["scale"]),
        "exponential": lambda: stats.expon(scale=1 / prior["rate"]),
        "beta": lambda: stats.beta(prior["a"], prior["b"]),
    }[prior["type"]]()


def draw_uncut(case: Case, rng: np.random.Generator) -> dict[str, float]:
    values, labels = {}, range(1, case.model["regimes"] + 1)
    for name, prior in case.prior.items():
        if name == "p":
            for i, row in enumerate(prior["concentration"], 1):
                values |= {f"p[{i},{j}]": p for j, p in enumerate(rng.dirichlet(row), 1)}
            continue
        if name in case.model.get("shared", ()):
            names = [name]
        elif name.startswith("d_"):
            names = [f"{name}[{i},{j}]" for i in labels for j in labels if i != j]
        else:
            names = [f"{name}[{k}]" for k in labels if (name, k) != ("g", 1)]
        law = scipy_distribution(prior)
        cut = law.cdf([prior.get("lower", -math.inf), prior.get("upper", math.inf)])
        values |= dict(zip(names, law.ppf(rng.uniform(*cut, len(names))), strict=True))
    if unit := case.prior["omega"].get("unit"):
        for k in labels:
            values[f"omega[{k}]"] *= unit ** values[f"delta[{k}]"]
    if case.prior["omega"].get("of") == "level":
        for k in labels:
            values[f"omega[{k}]"] *= 1 - values[f"rho[{k}]"]
    return values


def swapped(values: dict[str, float]) -> dict[str, float]:
    """The same model with regimes 1 and 2 exchanged."""
    swap = str.maketrans("12", "21")
    return {re.sub(r"\[.*", lambda m: m[0].translate(swap), name): v for name, v in values.items()}


def by_level(values: dict[str, float]) -> dict[str, float]:
    """Labels for sv, whose E[e² | regime] is an infinite product: applied to truth and draws."""
    first, second = (values[f"omega[{k}]"] / (1 - values[f"rho[{k}]"]) for k in (1, 2))
    return values if first < second else swapped(values)


def by_omega(values: dict[str, float]) -> dict[str, float]:
    """Labels where there is no region and no E[e² | regime]: applied to truth and draws."""
    return values if values["omega[1]"] < values["omega[2]"] else swapped(values)


def draw_truth(case: Case, rng: np.random.Generator) -> dict[str, float]:
    while True:
        values = draw_uncut(case, rng)
        if case.model["family"] == "sv" or case.model.get("stationarity") == "none":
            return values
        plain = Plain(case.model, values)
        positive = all(plain.get("alpha1", k) + plain.get("gamma1", k) > 0 for k in (0, 1))
        if positive and (variances := plain.regime_variances()) is not None:
            return values if variances[0] < variances[1] else swapped(values)


def simulate(case: Case, values: dict[str, float], rng: np.random.Generator) -> Data:
    plain = Plain(case.model, values)
    if case.model["family"] != "sv":
        noise = rng.normal(size=DAYS)
        x = {name: signal.lfilter([0.6], [1, -0.8], noise) for name in plain.in_transitions}
        return Data(plain.simulate(DAYS, rng, x), x)
    mu, omega, rho, sigma = ([plain.get(name, k) for k in range(plain.size)] for name in SV)
    k = rng.choice(plain.size, p=stationary(plain.p))
    h = rng.normal(omega[k] / (1 - rho[k]), sigma[k] / math.sqrt(1 - rho[k] ** 2))
    returns, u = np.empty(DAYS), 0.0
    for t in range(DAYS):
        k = rng.choice(plain.size, p=plain.p[k])
        leverage = plain.get("leverage", k) if t else 0.0  # the first day has no u before it
        step = rng.normal(leverage * u, math.sqrt(1 - leverage**2))
        h, u = omega[k] + rho[k] * h + sigma[k] * step, rng.normal()
        returns[t] = mu[k] + math.exp(h / 2) * u
    return Data(returns)


class Chain:
    """An estimator that fits the first window, with a wrong return, and updates it to the last."""

    def __init__(self) -> None:
        self.routes: Counter[str] = Counter()

    def __call__(self, family, data, prior, method, seed, control):
        wrong = replace(data, returns=np.where(np.arange(DAYS) == DAYS // 2, 0.0, data.returns))
        found, earlier = refit(family, wrong[WINDOWS[0]], prior, method, seed, control, None)
        for days in WINDOWS[1:]:
            found, earlier = refit(family, data[days], prior, method, seed, control, earlier)
            self.routes[route(found)] += 1
        return found


def replicate(case: Case, rng: np.random.Generator, estimator=fit) -> tuple[dict[str, float], bool]:
    """The truth's rank in (0, 1) for each quantity, and whether the fit converged."""
    truth = draw_truth(case, rng)
    data = simulate(case, truth, rng)
    family = build(case.model, data)
    result = estimator(family, data, case.prior, METHOD, int(rng.integers(2**31)), Control())
    draws = result.estimate.draws.reshape(-1, len(result.names))
    draws = draws[np.linspace(0, len(draws) - 1, RANKED).astype(int)]
    rows = [truth, *(dict(zip(result.names, draw, strict=True)) for draw in draws)]
    if case.model["family"] == "sv" and case.model["regimes"] == 2:
        rows = [by_level(row) for row in rows]
    if case.model.get("stationarity") == "none":
        rows = [by_omega(row) for row in rows]
    columns = {name: np.array([row[name] for row in rows]) for name in result.names}
    theta = family.layout.assemble(np.column_stack(list(columns.values())))
    # The only quantity here that depends on the data: it exposes a fit that returns the prior.
    columns["log likelihood"] = family.filter(data).log_likelihood(
        theta, result.resolution, Control()
    )
    return {
        name: ((column[1:] < column[0]).sum() + rng.random()) / (RANKED + 1)
        for name, column in columns.items()
        if name not in ("p[1,2]", "p[2,1]")  # they mirror the diagonal
    }, result.converged


def p_values(ranks: np.ndarray) -> dict[str, float]:
    """Three tests of uniformity. The normal scores show a shift and a wrong width best."""
    scores = stats.norm.ppf(ranks)
    width = stats.chi2.cdf(scores @ scores, len(ranks))
    return {
        "shift": 2 * stats.norm.sf(abs(scores.sum()) / math.sqrt(len(ranks))),
        "width": 2 * min(width, 1 - width),
        "KS": stats.kstest(ranks, "uniform").pvalue,
    }


@dataclass(frozen=True)
class Outcome:
    ranks: dict[str, np.ndarray]
    converged: int  # fits that did not converge are ranked too

    @property
    def tests(self) -> dict[str, float]:
        return {
            f"{name}, {test}": p
            for name, ranks in self.ranks.items()
            for test, p in p_values(ranks).items()
        }

    @property
    def p_value(self) -> float:
        """The least of the case's, with Bonferroni's correction."""
        tests = self.tests
        return min(min(tests.values()) * len(tests), 1.0)

    @property
    def coverage(self) -> float:
        """Of the central 90% intervals, over all quantities."""
        return float(np.mean(np.abs(np.array(list(self.ranks.values())) - 0.5) < 0.45))


def calibrate(name: str, replications: int, seed: int = 0, estimator=fit) -> Outcome:
    streams = (
        np.random.default_rng([seed, zlib.crc32(name.encode()), n]) for n in range(replications)
    )
    ranks, converged = zip(
        *(replicate(CASES[name], rng, estimator) for rng in streams), strict=True
    )
    return Outcome({key: np.array([row[key] for row in ranks]) for key in ranks[0]}, sum(converged))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--updates", action="store_true")
    options = parser.parse_args()
    names = options.cases or list(CASES)
    if unknown := set(names) - CASES.keys():
        parser.error(f"no case {', '.join(sorted(unknown))}: choose from {', '.join(CASES)}")
    print("| case | converged | 90% coverage | tests | least p | corrected | CPU s | verdict |")
    print("|---" * 8 + "|")
    failed, chain = False, Chain()
    for name in names:
        start = time.process_time()
        outcome = calibrate(
            name, options.replications, options.seed, chain if options.updates else fit
        )
        tests, passed = outcome.tests, outcome.p_value > LEVEL / len(names)
        worst = min(tests, key=tests.get)
        failed |= not passed
        print(
            f"| `{name}` | {outcome.converged} of {options.replications} | {outcome.coverage:.1%} "
            f"| {len(tests)} | {tests[worst]:.2g} ({worst}) | {outcome.p_value:.2g} "
            f"| {time.process_time() - start:.0f} | {'passes' if passed else 'FAILS'} |",
            flush=True,
        )
    if options.updates:
        print(f"\nThe chains' steps: {dict(chain.routes)}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
