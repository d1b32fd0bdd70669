"""Least bulk ESS for each CPU second: `auto` beside other samplers."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.replication import bauwens
from benchmarks.replication.study import BUNDLED, column, uniform
from benchmarks.speed.measure import (
    Draws,
    Json,
    Meter,
    figure,
    header,
    least_ess,
    markets,
    meter,
    row,
    spread,
    unbundled,
)
from core.arrays import Floats

Sampler = Callable[[int], tuple[Draws, float]]  # from a seed to draws and CPU seconds
HEADER = header("work", "ours", "theirs", "ratio", "largest gap in a mean, in sds")
HAAS = {
    (variance, law): {
        "family": "haas",
        "mean": {"constant": False},
        "variance": {"type": variance},
        "distribution": law,
    }
    for variance, law in (("garch", "normal"), ("gjr", "student"))
}
RESTRICTED = bauwens.MODEL | {"fixed": {"alpha1[1]": 0, "beta1[1]": 0}}
# The paper's sampler never leaves the paper's mode, so both sides are held to that one.
PAPERS_MODE = bauwens.GARCH_PRIOR | {"omega[2]": uniform(bauwens.CUT, 0.3)}
_SAME_POSTERIOR = 1.0  # sds between the means, which leaves room for different default priors


def beside_the_paper(seeds: Sequence[int]) -> Iterator[str]:
    yield HEADER
    with meter() as service:
        for name, model, prior, sweeps in (
            ("sp500_bpr", RESTRICTED, PAPERS_MODE, 50_000),
            ("bpr_simulated", bauwens.MODEL, bauwens.SIMULATION_PRIOR, 10_000),
        ):
            y = column(BUNDLED / f"{name}.csv")
            method = {"sampler": "griddy_gibbs", "chains": 1, "warmup": 1000, "draws": sweeps}
            service.warm(y, model, prior=prior, method=method | {"warmup": 4, "draws": 4})
            theirs = partial(_sample, service, y, model, prior=prior, method=method)
            ours = _auto(service, y, model, prior=prior)
            yield _race(f"`path_dependent` on `{name}`", ours, theirs, seeds)


def beside_msgarch(seeds: Sequence[int]) -> Iterator[str]:
    if not peers.available("MSGARCH") or (y := unbundled("smi")) is None:
        return
    yield HEADER
    with meter() as service:
        for (variance, law), model in HAAS.items():
            theirs = _peer(partial(peers.fit_mcmc, y, variance, law))
            yield _race(f"`haas`, `{variance}`, `{law}`", _auto(service, y, model), theirs, seeds)


def beside_stochvol(seeds: Sequence[int]) -> Iterator[str]:
    if not peers.available("stochvol"):
        return
    yield HEADER
    y = markets()["S&P 500"][-2500:]
    with meter() as service:
        ours = _auto(service, y, {"family": "sv", "regimes": 1})
        yield _race("`sv`, one regime", ours, _peer(partial(peers.svsample, y)), seeds)


def _auto(service: Meter, y: Floats, model: Json, **request: Any) -> Sampler:
    service.warm(y, model, **request)
    return partial(_sample, service, y, model, **request)


def _sample(
    service: Meter, y: Floats, model: Json, seed: int, **request: Any
) -> tuple[Draws, float]:
    """Only the papers' samplers report a share of warm-up, and theirs is not counted."""
    timed = service.fit(y, model, seed, **request)
    share = timed.result["diagnostics"]["estimator"].get("warmup_share") or 0.0
    return service.draws(timed), timed.cpu * (1 - share)


def _peer(run: Callable[[int], peers.Run]) -> Sampler:
    def sample(seed: int) -> tuple[Draws, float]:
        ran = run(seed)
        return {name: values[None] for name, values in ran.values.items()}, ran.seconds

    return sample


def _race(work: str, ours: Sampler, theirs: Sampler, seeds: Sequence[int]) -> str:
    runs = [(ours(seed), theirs(seed)) for seed in seeds]
    gaps = {}
    for name in runs[0][1][0]:
        own, other = ([run[side][0][name] for run in runs] for side in (0, 1))
        # The median over seeds, since a single chain now and then stays in a minor mode.
        means, sds = (
            [np.median([statistic(draws) for draws in side]) for side in (own, other)]
            for statistic in (np.mean, np.std)
        )
        gaps[name] = abs(means[0] - means[1]) / max(sds)
    widest = max(gaps, key=gaps.__getitem__)
    verdict = "" if gaps[widest] < _SAME_POSTERIOR else ": the posteriors differ"
    rates = np.array([[least_ess(draws) / seconds for draws, seconds in run] for run in runs])
    return row(
        work,
        *map(figure, np.median(rates, axis=0)),
        spread(rates[:, 0] / rates[:, 1]),
        f"{gaps[widest]:.2f} (`{widest}`){verdict}",
    )
