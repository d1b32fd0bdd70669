"""Least bulk ESS for each CPU second: `auto` beside other samplers."""

from collections.abc import Callable, Iterator, Sequence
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
HEADER = header("work", "ours", "theirs", "ratio", "gap")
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
# Our runs are about as long as a study would make them. A default fit is mostly its search.
METHOD = {"min_ess": 2000}


class Race(NamedTuple):
    cells: list[str]  # each side's least ESS a CPU second, and their ratio
    ours: list[Draws]  # by seed
    theirs: list[Draws]


def beside_the_paper(seeds: Sequence[int]) -> Iterator[str]:
    """The paper's sampler takes up to a minute, so it runs once."""
    yield HEADER
    with meter() as service:
        for name, model, prior, sweeps in (
            ("sp500_bpr", RESTRICTED, PAPERS_MODE, 30_000),
            ("bpr_simulated", bauwens.MODEL, bauwens.SIMULATION_PRIOR, 10_000),
        ):
            y = column(BUNDLED / f"{name}.csv")
            method = {"sampler": "griddy_gibbs", "chains": 1, "warmup": 1000, "draws": sweeps}
            service.warm(y, model, prior=prior, method=method | {"warmup": 4, "draws": 4})
            theirs = _sample(service, y, model, seeds[0], prior=prior, method=method)
            race = _race(_auto(service, y, model, prior=prior), lambda _, run=theirs: run, seeds)
            yield row(f"`{name}`", *race.cells, f"{widest_gap(race.ours, race.theirs):.2f}")


def beside_msgarch(seeds: Sequence[int]) -> Iterator[str]:
    """The race is under each side's defaults. The gap is under one prior, with their chain started
    at our mean: from its own start it stays in modes that its own density puts lower."""
    if not peers.available("MSGARCH") or (y := unbundled("smi")) is None:
        return
    yield HEADER
    with meter() as service:
        for (variance, law), model in HAAS.items():
            normals = COMMON_PRIOR | (COMMON_TO_GJR_T if variance == "gjr" else {})
            prior: Json = {"p": flat_rows(2)}
            for name, (mean, sd) in normals.items():
                lower = 2.1 if name.startswith("nu") else 0
                prior[name] = {"type": "normal", "mean": mean, "sd": sd, "lower": lower}
            fit_mcmc = partial(peers.fit_mcmc, y, variance, law)
            own = _sample(service, y, model, seeds[0], prior=prior)[0]
            start = {name: float(draws.mean()) for name, draws in own.items()}
            other = _peer(partial(fit_mcmc, start=start, normals=normals))(seeds[0])[0]
            race = _race(_auto(service, y, model), _peer(fit_mcmc), seeds)
            # FitMCMC sorts its regimes after sampling, whatever order the prior gave them.
            gap = min(widest_gap([own], [labelled]) for labelled in (other, _swapped(other)))
            yield row(f"`{variance}`, `{law}`", *race.cells, f"{gap:.2f}")


def _swapped(draws: Draws) -> Draws:
    """With regimes 1 and 2 exchanged."""
    parts = {name: name.partition("[") for name in draws}
    other = str.maketrans("12", "21")
    return {f"{term}[{rest.translate(other)}": draws[x] for x, (term, _, rest) in parts.items()}


def beside_stochvol(seeds: Sequence[int]) -> Iterator[str]:
    if not peers.available("stochvol"):
        return
    y = markets()["S&P 500"][-2500:]
    with meter() as service:
        ours = _auto(service, y, {"family": "sv", "regimes": 1})
        race = _race(ours, _peer(partial(peers.svsample, y)), seeds)
    yield HEADER
    yield row("one regime", *race.cells, f"{widest_gap(race.ours, race.theirs):.2f}")


def _auto(service: Meter, y: Floats, model: Json, **request: Any) -> Sampler:
    service.warm(y[:300], model, **request)
    return partial(_sample, service, y, model, method=METHOD, **request)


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


def _race(ours: Sampler, theirs: Sampler, seeds: Sequence[int]) -> Race:
    """The sides take turns, so that a change in the machine's speed falls on both."""
    runs = [(ours(seed), theirs(seed)) for seed in seeds]
    own, other = np.transpose([[least_ess(draws) / cpu for draws, cpu in run] for run in runs])
    cells = [figure(np.median(own)), figure(np.median(other)), spread(own / other)]
    return Race(cells, [run[0][0] for run in runs], [run[1][0] for run in runs])


def widest_gap(ours: Sequence[Draws], theirs: Sequence[Draws]) -> float:
    """The largest difference of a posterior mean, in sds."""
    gaps = []
    for name in theirs[0]:
        # The median over seeds, since a single chain now and then stays in a minor mode.
        means, sds = (
            [np.median([statistic(draws[name]) for draws in side]) for side in (ours, theirs)]
            for statistic in (np.mean, np.std)
        )
        gaps.append(float(abs(means[0] - means[1]) / max(sds)))
    return max(gaps)
