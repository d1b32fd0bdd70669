"""How long typical fits take, and how often default ones converge."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.replication.bauwens import GARCH_PRIOR
from benchmarks.replication.henneke import WEEKLY
from benchmarks.replication.study import BUNDLED, column
from benchmarks.speed.measure import (
    figure,
    header,
    least_ess,
    markets,
    meter,
    row,
    spread,
    unbundled,
)
from benchmarks.speed.samplers import RESTRICTED

HENNEKE = {"family": "path_dependent", **WEEKLY, "regimes": 2}  # their MS(1,2) shares the mean
_WINDOW = 1000


def typical(seeds: Sequence[int]) -> Iterator[str]:
    yield header("fit", "days", "seconds", "least ESS a CPU second", "converged")
    bpr, recent = column(BUNDLED / "sp500_bpr.csv"), markets()["S&P 500"][-2500:]
    default, ml = {"family": "path_dependent"}, {"method": {"type": "ml"}}
    yen = unbundled("usdjpy")
    cases = {
        "`path_dependent`, `sp500_bpr`": (bpr, default, {}),
        "the same, with Bauwens' zeros and prior": (bpr, RESTRICTED, {"prior": GARCH_PRIOR}),
        "`haas`, S&P 500": (recent, {"family": "haas"}, {}),
        "the same, by ML": (recent, {"family": "haas"}, ml),
        "Henneke's ARMA(1,1), `student`, yen": (yen, HENNEKE, {}),
        "the same, with a mean for each regime": (yen, HENNEKE | {"shared": ["nu"]}, {}),
    }
    with meter(2) as service:
        for name, (y, model, request) in cases.items():
            if y is None:
                continue
            service.warm(y[:300], model, **request)
            runs = [service.fit(y, model, seed, **request) for seed in seeds]
            rates = [] if request is ml else [least_ess(service.draws(r)) / r.cpu for r in runs]
            seconds = spread([run.seconds for run in runs])
            converged = f"{sum(run.result['converged'] for run in runs)} of {len(runs)}"
            yield row(name, f"{len(y):,}", seconds, spread(rates) if rates else "", converged)
        yield f"\nThe largest process peaked at {service.peak_megabytes():.0f} MB."


def convergence(seeds: Sequence[int]) -> Iterator[str]:
    """Default `path_dependent` fits, whole and in windows. Three regimes take every third."""
    yield header("regimes", "series", "converged", "seconds", "largest likelihood error")
    whole = list(markets().values())
    windows = [y[end - _WINDOW : end] for y in whole for end in range(len(y), _WINDOW, -_WINDOW)]
    with meter(2) as service:
        for regimes, name, sample in (
            (2, "whole", whole),
            (2, "1,000 days", windows),
            (3, "1,000 days", windows[::3]),
        ):
            model = {"family": "path_dependent", "regimes": regimes}
            runs = [service.fit(y, model, seeds[0]) for y in sample]
            converged = f"{sum(run.result['converged'] for run in runs)} of {len(runs)}"
            error = figure(max(run.result["likelihood_error"] for run in runs))
            yield row(regimes, name, converged, spread(np.array([r.seconds for r in runs])), error)
