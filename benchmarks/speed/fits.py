"""How long typical fits take, now and in release 0.1.0, and how often default ones converge."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.replication.henneke import WEEKLY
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
from benchmarks.speed.release import first_release
from benchmarks.updates import MODELS, WINDOW, have_panel, stocks

HENNEKE = {"family": "path_dependent", **WEEKLY, "regimes": 2}  # their MS(1,2) shares the mean
_WINDOW = 1000


def typical(seeds: Sequence[int]) -> Iterator[str]:
    yield header("fit", "CPU seconds", "ESS a second")
    recent, ml = markets()["S&P 500"][-2500:], {"method": {"type": "ml"}}
    cases = {
        "recommended": (recent, MODELS["recommended"], {}),
        "`haas`": (recent, MODELS["haas"], {}),
        "`haas` by ML": (recent, MODELS["haas"], ml),
        "`path_dependent`": (recent, MODELS["path_dependent"], {}),
        "Henneke's, on the yen": (unbundled("usdjpy"), HENNEKE, {}),
    }
    with meter() as service:
        for name, (y, model, request) in cases.items():
            if y is None:
                continue
            service.warm(y[:300], model, **request)
            runs = [service.fit(y, model, seed, **request) for seed in seeds]
            assert all(run.result["converged"] for run in runs), name
            rates = [] if request is ml else [least_ess(service.draws(r)) / r.cpu for r in runs]
            rate = figure(np.median(rates)) if rates else ""
            yield row(name, spread([run.cpu for run in runs]), rate)


def beside_the_first_release(seeds: Sequence[int]) -> Iterator[str]:
    """Default fits of two stocks for each seed, in CPU time."""
    if not have_panel():
        return
    yield header("fit", "now, s", "0.1.0, s", "times as fast")
    windows = [y[-WINDOW:] for _, _, y in stocks(2 * len(seeds))]
    names = {"haas": "`haas`", "skewed": "skewed `haas`", "path_dependent": "`path_dependent`"}
    with meter() as ours, first_release() as theirs:
        for key, name in names.items():
            for service in (ours, theirs):
                service.warm(windows[0][:300], MODELS[key], method={"draws": 8})
            now, before = np.transpose(
                [[side.fit(y, MODELS[key], 1).cpu for side in (ours, theirs)] for y in windows]
            )
            yield row(name, figure(np.median(now)), figure(np.median(before)), spread(before / now))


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
