"""The batched `haas` likelihood beside the same recursion, one vector at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numba
import numpy as np

from benchmarks.speed.measure import figure, header, markets, row, spread
from core.arrays import Floats
from core.compute.control import Control
from core.families import build
from core.model.data import Data

_VECTORS = 512


@numba.njit(error_model="numpy")
def scalar_haas(y: Floats, theta: Floats) -> float:
    """theta has the rows mu, omega, alpha, beta and p, and a column for each of two regimes."""
    mu, omega, alpha, beta, p = theta[0], theta[1], theta[2], theta[3], theta[4:]
    h, joint = omega + (alpha + beta) * y.var(), np.empty(2)
    calm, total = p[1, 0] / (p[0, 1] + p[1, 0]), 0.0
    for value in y:
        for k in range(2):
            square = (value - mu[k]) ** 2
            joint[k] = math.exp(-square / h[k] / 2) / math.sqrt(h[k]) * (1 - calm if k else calm)
            h[k] = omega[k] + alpha[k] * square + beta[k] * h[k]
        density = joint[0] + joint[1]
        total += math.log(density)
        calm = (joint[0] * p[0, 0] + joint[1] * p[1, 0]) / density
    return total - len(y) * math.log(2 * math.pi) / 2


def beside_scalar(seeds: Sequence[int]) -> Iterator[str]:
    yield header("precision", "batched", "scalar", "ratio", "largest gap")
    data = Data(markets()["S&P 500"][-2500:])
    family = build({"family": "haas"}, data)
    bound, y = family.filter(data), np.array(data.returns)
    point = {"mu": 0.05, "omega[1]": 0.01, "omega[2]": 0.1, "alpha1": 0.08, "beta1": 0.88}
    theta = np.repeat(family.parse(point | {"p[1,1]": 0.98, "p[2,2]": 0.95})[None], _VECTORS, 0)
    theta[:, :4] *= np.random.default_rng(1).uniform(0.9, 1.0, (_VECTORS, 4, 2))

    def scalar() -> Floats:
        return np.array([scalar_haas(y, vector) for vector in theta])

    def nanoseconds(run: Callable[[], Floats]) -> float:
        began = time.process_time()
        run()
        return (time.process_time() - began) / _VECTORS / len(y) * 1e9

    for name, fast in (("single", True), ("double", False)):

        def batched(fast: bool = fast) -> Floats:
            return bound.log_likelihood(theta, "exact", Control(), fast=fast)

        gap = np.abs(batched() - scalar()).max()
        own, other = np.transpose([(nanoseconds(batched), nanoseconds(scalar)) for _ in seeds])
        medians = map(figure, (np.median(own), np.median(other)))
        yield row(name, *medians, spread(other / own), f"{gap:.0e}")
