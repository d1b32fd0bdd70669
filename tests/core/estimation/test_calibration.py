"""A short run of benchmarks/calibration.py, and the faults that it must catch."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import calibration
from core.estimation.fit import fit

CASE = "path_dependent"
REPLICATIONS = 20
LEVEL = 1e-3


@functools.cache
def run():
    """The outcome, and its fits, so that a planted fault costs no more of them."""
    fits = []

    def recording(*arguments):
        fits.append(fit(*arguments))
        return fits[-1]

    return calibration.calibrate(CASE, REPLICATIONS, estimator=recording), fits


def test_the_truth_ranks_uniformly_among_the_draws():
    outcome, _ = run()
    assert outcome.converged == REPLICATIONS
    assert outcome.p_value > LEVEL


def too_narrow(draws, names):
    return (draws + draws.mean(axis=(0, 1))) / 2


def labels_reversed(draws, names):
    swapped = calibration.swapped({name: n for n, name in enumerate(names)})
    return draws[..., [swapped[name] for name in names]]


@pytest.mark.parametrize("fault", [too_narrow, labels_reversed])
def test_a_planted_fault_is_caught(fault):
    fits = iter(run()[1])

    def faulty(*_):
        result = next(fits)
        draws = fault(result.estimate.draws, result.names)
        return replace(result, estimate=replace(result.estimate, draws=draws))

    assert calibration.calibrate(CASE, REPLICATIONS, estimator=faulty).p_value < LEVEL


def test_each_rank_test_has_its_nominal_size():
    rng = np.random.default_rng(0)
    found = [calibration.p_values(rng.random(REPLICATIONS)) for _ in range(200)]
    for test in found[0]:
        assert stats.kstest([row[test] for row in found], "uniform").pvalue > LEVEL
