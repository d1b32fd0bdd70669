"""Time and memory as the series and the number of regimes grow."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.speed.measure import Json, Meter, figure, header, least_ess, meter, row
from core.arrays import Floats

_SHORT, _LONG = 2500, 25_000


def simulated(service: Meter, model: Json, length: int) -> Floats:
    """Lasting regimes, each with four times the variance of the one before."""
    regimes = range(1, model["regimes"] + 1)
    parameters = {"mu": 0.0, "alpha1": 0.1, "beta1": 0.6}
    parameters |= {f"omega[{k}]": 0.05 * 4.0 ** (k - 1) for k in regimes}
    parameters |= {
        f"p[{i},{j}]": 0.02 / (len(regimes) - 1) for i in regimes for j in regimes if i != j
    }
    request = {"model": model, "parameters": parameters, "length": length, "seed": 1}
    return np.array(service.table(service.run("simulations", request)["id"], "paths")["return"])


def with_length(seeds: Sequence[int]) -> Iterator[str]:
    """One seed, since a long fit takes a minute."""
    yield header("regimes", f"{_SHORT:,} days", f"{_LONG:,} days", "peak MB")
    for regimes in (2, 3):
        model = {"family": "path_dependent", "regimes": regimes}
        with meter(2) as service:
            y = simulated(service, model, _LONG)
            service.warm(y[:300], model, method={"draws": 8})
            runs = [service.fit(y[:length], model, seeds[0]) for length in (_SHORT, _LONG)]
            short, long = (1000 * run.cpu / least_ess(service.draws(run)) for run in runs)
            assert all(run.result["converged"] for run in runs)
            yield row(regimes, figure(short), figure(long), int(service.peak_megabytes()))


def at_the_limits(seeds: Sequence[int]) -> Iterator[str]:
    """A fit that outlasts its deadline has shown its memory all the same."""
    yield header("fit of 200,000 days", "ended", "peak MB")
    largest = {"regimes": 6, "mean": {"ar": 10, "ma": 10}, "variance": {"arch": 10, "garch": 10}}
    for name, model, method in (
        ("`haas`, two regimes", {"family": "haas"}, "mcmc"),
        ("`path_dependent`, two regimes", {"family": "path_dependent"}, "mcmc"),
        ("`path_dependent`, every limit", {"family": "path_dependent", **largest}, "mcmc"),
        ("the same, by ML", {"family": "path_dependent", **largest}, "ml"),
    ):
        with meter(2) as service:
            y = simulated(service, {"family": "path_dependent", "regimes": 2}, 200_000)
            body = {"data": {"returns": y.tolist()}, "model": model, "method": {"type": method}}
            job = service.submit("fits", body | {"seed": seeds[0], "deadline_seconds": 120})
            job = service.wait(job["id"])
            ended = job["error"]["detail"] if job["error"] else job["status"]
            yield row(name, ended, int(service.peak_megabytes()))
