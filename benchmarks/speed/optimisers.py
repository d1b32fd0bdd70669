"""CPU seconds for maximum likelihood, beside MSGARCH and arch."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
from arch import arch_model

from benchmarks import peers
from benchmarks.speed.measure import figure, header, markets, meter, row, spread, unbundled
from benchmarks.speed.samplers import HAAS
from core.compute.control import Control
from core.estimation.fit import fit
from core.estimation.posterior.results import Method
from core.families import build
from core.model.data import Data

HEADER = header("model", "ours", "theirs", "ratio", "gain")
ML = {"type": "ml"}
_REPEATS = 10


def beside_fitml(seeds: Sequence[int]) -> Iterator[str]:
    """Their optimum is scored by our filter, since they start the recursion differently."""
    if not peers.available("MSGARCH") or (y := unbundled("smi")) is None:
        return
    yield HEADER
    with meter() as service:
        for (variance, law), model in HAAS.items():
            service.warm(y, model, method=ML)
            runs = [
                (service.fit(y, model, seed, method=ML), peers.fit_ml(y, variance, law))
                for seed in seeds
            ]
            point = {name: float(values[0]) for name, values in runs[0][1].values.items()}
            request = {"data": {"returns": y.tolist()}, "model": model, "parameters": point}
            theirs = service.run("filters", request)["result"]["log_likelihood"]
            gain = min(own.result["log_likelihood"] for own, _ in runs) - theirs
            seconds = [(own.cpu, other.seconds) for own, other in runs]
            yield _row(f"`{variance}`, `{law}`", seconds, gain)


def beside_arch(seeds: Sequence[int]) -> Iterator[str]:
    """Both in this process, since arch has no service. Both give robust standard errors."""
    yield HEADER
    y = markets()["S&P 500"][-2500:]
    data, model = Data(y), {"family": "haas", "regimes": 1}

    def ours(seed: int) -> float:
        return fit(build(model, data), data, {}, Method("ml"), seed, Control()).log_likelihood

    def theirs(seed: int) -> float:
        fitted = arch_model(y).fit(disp="off", backcast=y.var())
        assert np.isfinite(fitted.std_err).all()  # arch computes them when asked
        return float(fitted.loglikelihood)

    gain, seconds = ours(0) - theirs(0), np.zeros((len(seeds), 2))
    for spent, seed in zip(seconds, seeds, strict=True):
        for side, run in [*enumerate((ours, theirs))] * _REPEATS:
            began = time.process_time()
            run(seed)
            spent[side] += (time.process_time() - began) / _REPEATS
    yield _row("GARCH(1,1)", seconds.tolist(), gain)


def _row(work: str, seconds: Sequence[Sequence[float]], gain: float) -> str:
    own, other = np.transpose(seconds)
    medians = map(figure, (np.median(own), np.median(other)))
    return row(work, *medians, spread(other / own), f"{gain:+.3f}")
