"""Simulated paths follow the same model that the filter scores."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from core.compute.control import Control
from core.model.data import Data
from tests.core.garch.cases import COLLAPSED, RECURSIONS, random_case, random_model
from tests.core.garch.plain import stationary

FAMILIES = (*COLLAPSED, "path_dependent", "swarch")
LEVEL = 1e-4


def simulated(case, paths, rng, future=None, origin=None):
    vector = np.zeros(paths, dtype=np.int64)
    return case.family.simulate(case.theta, vector, future or case.data, origin, rng)


@pytest.mark.parametrize("recursion", RECURSIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_means_and_sds_follow_the_plain_recursion(family, recursion):
    rng = np.random.default_rng([FAMILIES.index(family), RECURSIONS.index(recursion)])
    case = random_case(random_model(family, recursion, rng), 20, rng)
    paths = simulated(case, 19, rng)
    means, sds = case.plain.along(paths.returns[-1], paths.regimes[-1], case.data.regressors)
    assert paths.means[-1] == pytest.approx(means, abs=1e-8)
    assert paths.sds[-1] == pytest.approx(sds, rel=1e-8)


def test_regimes_and_innovations_have_their_laws():
    rng = np.random.default_rng(0)
    model = {"family": "path_dependent", "regimes": 3, "transitions": {"regressors": ["x"]}}
    case = random_case(model | {"distribution": ["normal", "skew_student", "skew_ged"]}, 3, rng)
    paths, plain = simulated(case, 40_000, rng), case.plain
    first, second, third = (plain.transitions({"x": x}) for x in case.data.regressors["x"])
    chances = np.einsum("i,ij,jk->ijk", stationary(first), second, third).ravel()
    counts = np.bincount(paths.regimes @ [9, 3, 1], minlength=27)
    assert stats.chisquare(counts, 40_000 * chances).pvalue > LEVEL
    u = (paths.returns - paths.means) / paths.sds
    for k, law in enumerate(plain.laws):
        assert stats.kstest(u[paths.regimes == k], law.cdf).pvalue > LEVEL


@pytest.mark.parametrize("family", FAMILIES)
def test_the_filter_finds_a_simulated_series_uniform(family):
    rng = np.random.default_rng(FAMILIES.index(family))
    case = random_case({"family": family, "mean": {"ar": 1}, "distribution": "student"}, 1, rng)
    data = Data(simulated(case, 1, rng, Data(np.zeros(5000))).returns[0])
    bound = case.family.filter(data)
    pit = bound.trace(case.theta, bound.resolutions[:4][-1], Control()).pit
    assert stats.kstest(pit, "uniform").pvalue > LEVEL
    sizes = np.abs(pit - 0.5)
    assert stats.pearsonr(sizes[1:], sizes[:-1]).pvalue > LEVEL


@pytest.mark.parametrize("family", FAMILIES)
def test_paths_from_the_end_of_a_series_have_the_filters_next_law(family):
    rng = np.random.default_rng(FAMILIES.index(family))
    case = random_case({"family": family, "mean": {"ar": 2, "ma": 1}}, 6, rng)
    bound = case.family.filter(case.data[:5])
    origin = bound.state_after(case.theta, bound.reference, len(bound.data), Control())
    returns = simulated(case, 50_000, rng, case.data[5:], origin).returns[:, 0]
    for share in (0.02, 0.3, 0.9):
        data = Data(np.append(case.data.returns[:5], np.quantile(returns, share)))
        error = np.sqrt(share * (1 - share) / len(returns))
        assert replace(case, data=data).expected().pit[-1] == pytest.approx(share, abs=4 * error)


@pytest.mark.parametrize("family", FAMILIES)
def test_given_quantiles_are_those_of_each_days_regime(family):
    rng = np.random.default_rng(FAMILIES.index(family))
    model = {"family": family, "mean": {"in_mean": "volatility"}}
    case = random_case(model | {"distribution": ["skew_student", "ged"]}, 8, rng)
    quantiles, vector = rng.random((5, 8)), np.zeros(5, dtype=np.int64)
    paths = case.family.simulate(case.theta, vector, case.data, None, rng, quantiles)
    means, sds = case.plain.along(paths.returns[0], paths.regimes[0])
    u = (paths.returns[0] - means) / sds
    found = [case.plain.laws[k].cdf(value) for k, value in zip(paths.regimes[0], u, strict=True)]
    assert found == pytest.approx(quantiles[0], abs=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_state_can_be_advanced_in_pieces_and_used_again(family):
    case = random_case({"family": family, "mean": {"ar": 1}}, 9, np.random.default_rng(0))
    bound, control = case.family.filter(case.data), Control()
    early = bound.advance(bound.start(case.theta, bound.reference), 3, control)
    for _ in range(2):
        later = bound.predict(bound.advance(early, 4, control), 2, control)
        means = (later.weights * later.means).sum(axis=2)[0]
        assert means == pytest.approx(case.expected().mean[7:], abs=1e-6)
