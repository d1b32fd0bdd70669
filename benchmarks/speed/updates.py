"""What an update costs beside a fit in release 0.1.0."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.speed.measure import figure, header, meter, row
from benchmarks.speed.release import first_release
from benchmarks.updates import MODELS, WINDOW, have_panel, stocks

MODEL = MODELS["skewed"]
_PERIODS = {"October 2019": "2019-10", "March 2020": "2020-03"}
_NIGHTS_PER_FIT = 11  # the earlier release fits two windows a month, since each costs seconds


def beside_a_cold_fit(seeds: Sequence[int]) -> Iterator[str]:
    """A stock for each seed, updated every night of a calm month and of a crash, in CPU time."""
    if not have_panel():
        return
    yield header("month", "update, s", "0.1.0, s", "ratio of medians", "of means")
    with meter() as ours, first_release() as theirs:
        for service in (ours, theirs):
            service.warm(next(stocks(1))[2][:300], MODEL, method={"draws": 8})
        for label, month in _PERIODS.items():
            cold, updates = [], []
            for seed, (_, dates, y) in zip(seeds, stocks(len(seeds)), strict=True):
                ends = 1 + np.flatnonzero(dates.astype("datetime64[M]") == np.datetime64(month))
                last = ours.fit(y[ends[0] - 1 - WINDOW : ends[0] - 1], MODEL, seed)
                for night, end in enumerate(ends):
                    window, method = y[end - WINDOW : end], {"start": {"fit": last.job["id"]}}
                    updates.append(last := ours.fit(window, MODEL, seed, method=method))
                    if night % _NIGHTS_PER_FIT == _NIGHTS_PER_FIT // 2:
                        cold.append(theirs.fit(window, MODEL, seed).cpu)
            cpu = [run.cpu for run in updates]
            figures = [np.median(cpu), np.median(cold)]
            figures += [np.median(cold) / np.median(cpu), np.mean(cold) / np.mean(cpu)]
            yield row(label, *map(figure, figures))
