"""Least bulk ESS for each CPU second: `auto` beside other samplers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import peers
from benchmarks.replication import bauwens
from benchmarks.replication.study import BUNDLED, column, flat_rows, uniform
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
HEADER = header("work", "our run", "ours", "theirs", "ratio")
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
# Means and sds under which MSGARCH's start of the recursion, and its bound on each regime's
# persistence, hardly matter.
COMMON_PRIOR = {"omega[1]": (0.03, 0.02), "alpha1[1]": (0.07, 0.05), "beta1[1]": (0.85, 0.05)}
COMMON_PRIOR |= {"omega[2]": (1.5, 0.4), "alpha1[2]": (0.15, 0.05), "beta1[2]": (0.5, 0.07)}
COMMON_TO_GJR_T = {"gamma1[1]": (0.1, 0.05), "gamma1[2]": (0.15, 0.05)}
COMMON_TO_GJR_T |= {"nu[1]": (15.0, 3.0), "nu[2]": (8.0, 1.5)}
_SAME_POSTERIOR = 0.5  # sds between the means


class Race(NamedTuple):
    rows: list[str]
    ours: list[Draws]  # by seed
    theirs: list[Draws]


def beside_the_paper(seeds: Sequence[int]) -> Iterator[str]:
    with meter() as service:
        for name, model, prior, sweeps in (
            ("sp500_bpr", RESTRICTED, PAPERS_MODE, 50_000),
            ("bpr_simulated", bauwens.MODEL, bauwens.SIMULATION_PRIOR, 10_000),
        ):
            y, work = column(BUNDLED / f"{name}.csv"), f"`path_dependent` on `{name}`"
            method = {"sampler": "griddy_gibbs", "chains": 1, "warmup": 1000, "draws": sweeps}
            service.warm(y, model, prior=prior, method=method | {"warmup": 4, "draws": 4})
            theirs = partial(_sample, service, y, model, prior=prior, method=method)
            race = _race(work, _auto(service, y, model, prior=prior), theirs, seeds)
            yield from (agreement(work, race.ours, race.theirs), HEADER, *race.rows)


def beside_msgarch(seeds: Sequence[int]) -> Iterator[str]:
    """The race is under each side's defaults. The check is under one prior, with their chain
    started at our mean: from its own start it stays in modes that its own density puts lower."""
    if not peers.available("MSGARCH") or (y := unbundled("smi")) is None:
        return
    with meter() as service:
        for (variance, law), model in HAAS.items():
            work = f"`haas`, `{variance}`, `{law}`"
            normals = COMMON_PRIOR | (COMMON_TO_GJR_T if variance == "gjr" else {})
            prior: Json = {"p": flat_rows(2)}
            for name, (mean, sd) in normals.items():
                lower = 2.1 if name.startswith("nu") else 0
                prior[name] = {"type": "normal", "mean": mean, "sd": sd, "lower": lower}
            fit_mcmc = partial(peers.fit_mcmc, y, variance, law)
            own = [_sample(service, y, model, seed, prior=prior)[0] for seed in seeds[:3]]
            start = {name: float(draws.mean()) for name, draws in own[0].items()}
            started = _peer(partial(fit_mcmc, start=start, normals=normals))
            other = [started(seed)[0] for seed in seeds[:3]]
            yield from (agreement(work, own, other), HEADER)
            yield from _race(work, _auto(service, y, model), _peer(fit_mcmc), seeds).rows


def beside_stochvol(seeds: Sequence[int]) -> Iterator[str]:
    if not peers.available("stochvol"):
        return
    y, work = markets()["S&P 500"][-2500:], "`sv`, one regime"
    with meter() as service:
        ours = _auto(service, y, {"family": "sv", "regimes": 1})
        race = _race(work, ours, _peer(partial(peers.svsample, y)), seeds)
    yield from (agreement(work, race.ours, race.theirs), HEADER, *race.rows)


def _auto(service: Meter, y: Floats, model: Json, **request: Any) -> dict[str, Sampler]:
    """The default fit, which is mostly search and summary, and a longer one."""
    service.warm(y, model, **request)
    default = partial(_sample, service, y, model, **request)
    return {"default": default, "`min_ess` 4000": partial(default, method={"min_ess": 4000})}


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


def _race(work: str, ours: Mapping[str, Sampler], theirs: Sampler, seeds: Sequence[int]) -> Race:
    """The sides take turns, so that a change in the machine's speed falls on both."""
    runs = [[sampler(seed) for sampler in (*ours.values(), theirs)] for seed in seeds]
    *own, other = np.array([[least_ess(draws) / cpu for draws, cpu in run] for run in runs]).T
    rows = [
        row(work, name, figure(np.median(rates)), figure(np.median(other)), spread(rates / other))
        for name, rates in zip(ours, own, strict=True)
    ]
    return Race(rows, [run[0][0] for run in runs], [run[-1][0] for run in runs])


def agreement(work: str, ours: Sequence[Draws], theirs: Sequence[Draws]) -> str:
    gaps = {}
    for name in theirs[0]:
        # The median over seeds, since a single chain now and then stays in a minor mode.
        means, sds = (
            [np.median([statistic(draws[name]) for draws in side]) for side in (ours, theirs)]
            for statistic in (np.mean, np.std)
        )
        gaps[name] = abs(means[0] - means[1]) / max(sds)
    widest = max(gaps, key=gaps.__getitem__)
    verdict = "agree" if gaps[widest] < _SAME_POSTERIOR else "DIFFER"
    return f"{work}: the posteriors {verdict}, to {gaps[widest]:.2f} sd in `{widest}`."
