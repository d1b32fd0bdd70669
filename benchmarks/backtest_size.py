"""How often each backtest statistic rejects a true model at the 5% level.

python -m benchmarks.backtest_size
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import signal, stats

from benchmarks.pages import markdown, write_table
from core.arrays import Floats
from core.compute.control import Control
from core.estimation.posterior.results import Method
from core.families import build
from core.model.data import Data
from core.risk.backtest import Design, Refit, forecasts_of
from core.risk.coverage import assess

RUNS = 2_000
DESIGNS = [(250, 0.99), (1000, 0.99), (2500, 0.99), (2500, 0.975)]
TESTS = ["Kupiec", "independence", "conditional coverage", "dynamic quantile", "ES"]
# A fifth of the default paths, which can only make the tests' sizes worse.
TEN_DAY_RUNS, PERIODS, TEN_DAY_LEVEL, PATHS = 150, 200, 0.975, 2_000
MODEL = {"family": "haas", "variance": {"type": "gjr"}, "distribution": "skew_student"}
MODEL |= {"presample": {"mean": 0.0, "variance": 1.0}}
TRUTH = {"mu[1]": 0.06, "mu[2]": -0.05, "omega[1]": 0.02, "omega[2]": 0.15, "alpha1": 0.03}
TRUTH |= {"gamma1": 0.12, "beta1": 0.86, "nu": 6.0, "xi": 0.9, "p[1,1]": 0.99, "p[2,2]": 0.97}

Columns = tuple[Floats, Floats, Floats, Floats]  # the returns, VaR, ES and PIT


def one_day_backtests(days: int, level: float, rng: np.random.Generator) -> Iterator[Columns]:
    """Exact forecasts of normal returns whose volatility wanders."""
    z = stats.norm.ppf(level)
    for _ in range(RUNS):
        u = rng.normal(size=days)
        sd = np.exp(signal.lfilter([0.08], [1, -0.98], rng.normal(size=days)))
        yield sd * u, sd * z, sd * stats.norm.pdf(z) / (1 - level), stats.norm.cdf(u)


def ten_day_backtests(runs: int, periods: int, level: float, paths: int) -> Iterator[Columns]:
    """The backtest's own simulated forecasts, at the parameters that made each series."""
    family, window, days = build(MODEL), 100, 10 * periods
    theta, vector = family.parse(TRUTH)[None], np.zeros(1, np.int64)
    for seed in range(runs):
        empty, rng = Data(np.zeros(window + days)), np.random.default_rng(seed)
        returns = family.simulate(theta, vector, empty, None, rng).returns[0]
        design = Design(
            family.model, {}, Method(), seed, window, False, days, [level], horizon=10, paths=paths
        )
        known = Refit(window, theta, "exact")
        *_, pit, var, es = forecasts_of(design, Data(returns), known, window, Control()).T
        yield design.period_sums(returns), var, es, pit


def row(horizon: int, level: float, backtests: Iterable[Columns]) -> list[str]:
    """A test that is null for want of hits does not reject."""
    rejected, hits = [], []
    for columns in backtests:
        found = assess(level, *columns)
        both = found.christoffersen
        tests = (
            found.kupiec,
            both and both.independence,
            both,
            found.dynamic_quantile,
            found.es_test,
        )
        rejected.append([test is not None and test.p_value < 0.05 for test in tests])
        hits.append(found.hits / found.observations)
    rates = [f"{rate:.1%}" for rate in np.mean(rejected, axis=0)]
    design = horizon, f"{found.observations:,}", level, f"{len(hits):,}", f"{np.mean(hits):.2%}"
    return [*map(str, design), *rates]


def main() -> None:
    rng = np.random.default_rng(1)
    rows = [row(1, level, one_day_backtests(days, level, rng)) for days, level in DESIGNS]
    backtests = ten_day_backtests(TEN_DAY_RUNS, PERIODS, TEN_DAY_LEVEL, PATHS)
    rows.append(row(10, TEN_DAY_LEVEL, backtests))
    table = markdown(["horizon", "periods", "level", "runs", "hits", *TESTS], rows)
    print(table)
    write_table("backtests.md", "size", table)


if __name__ == "__main__":
    main()
