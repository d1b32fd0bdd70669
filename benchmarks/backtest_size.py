"""How often each backtest statistic rejects a true model at the 5% level.

python -m benchmarks.backtest_size
"""

import numpy as np
from scipy import signal, stats

from core.risk.coverage import assess

RUNS = 2_000
DESIGNS = [(250, 0.99), (1000, 0.99), (2500, 0.99), (2500, 0.975), (4000, 0.95)]
TESTS = ["Kupiec", "independence", "conditional coverage", "dynamic quantile", "ES"]


def rejections(days: int, level: float, rng: np.random.Generator) -> list[bool]:
    """A test that is null for want of hits does not reject."""
    u = rng.normal(size=days)
    sd = np.exp(signal.lfilter([0.08], [1, -0.98], rng.normal(size=days)))
    z = stats.norm.ppf(level)
    found = assess(level, sd * u, sd * z, sd * stats.norm.pdf(z) / (1 - level), stats.norm.cdf(u))
    both = found.christoffersen
    tests = found.kupiec, both and both.independence, both, found.dynamic_quantile, found.es_test
    return [test is not None and test.p_value < 0.05 for test in tests]


def main() -> None:
    rng = np.random.default_rng(1)
    print(f"| days | level | {' | '.join(TESTS)} |\n|{'---|' * (2 + len(TESTS))}")
    for days, level in DESIGNS:
        rates = np.mean([rejections(days, level, rng) for _ in range(RUNS)], axis=0)
        print(f"| {days:,} | {level} | {' | '.join(f'{rate:.1%}' for rate in rates)} |")


if __name__ == "__main__":
    main()
