"""The order of the sampler's phases, and the state that they pass on."""

import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from core.compute.control import Control
from core.estimation.mcmc import sampler
from core.estimation.mcmc.check import check
from core.estimation.mcmc.sample import sample
from core.estimation.mcmc.sampler import Phase, next_phase, run_phases
from core.estimation.mcmc.search import search
from core.estimation.mcmc.state import Run
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target
from core.families import build
from core.model.data import Data
from core.model.priors import resolve_prior
from tests.sp500 import RETURNS


@pytest.fixture(autouse=True)
def overflow_is_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(scope="module")
def searched():
    data = Data(RETURNS[-200:])
    family = build({"family": "haas"}, data)
    target = Target(family, data, resolve_prior(family.layout, data, {}), Control())
    run = Run(target, Method(), np.random.default_rng(0), Control())
    with np.errstate(all="ignore"):
        return search(run, Control())[0], run


@pytest.mark.parametrize(
    ("found", "draws", "expected"),
    [
        ({}, None, Phase.REFINE),
        ({"shortfall": 1.2}, None, Phase.ADAPT),
        ({"shortfall": np.nan}, None, Phase.ADAPT),
        ({"drifts": True}, None, Phase.ADAPT),
        ({"misses_mode": True}, None, Phase.ADAPT),
        ({"shortfall": 5.0, "steps_left": 1}, None, Phase.REFINE),
        ({"shortfall": 5.0}, 100, Phase.REFINE),
    ],
)
def test_only_convergence_the_cap_or_fixed_draws_end_the_rounds(searched, found, draws, expected):
    state, run = searched
    state = check(sample(state, run), run)
    passed = replace(state.diagnosis, shortfall=0.9, drifts=False, misses_mode=False)
    state = replace(state, diagnosis=replace(passed, **found))
    assert next_phase(Phase.CHECK, state, Method(draws=draws)) is expected


def test_reweighted_draws_are_checked_again_and_discarded_ones_are_drawn_again(searched):
    state, run = searched
    assert next_phase(Phase.REFINE, sample(state, run), Method()) is Phase.CHECK
    assert next_phase(Phase.REFINE, state, Method()) is Phase.SAMPLE
    assert next_phase(Phase.REFINE, state, Method(draws=100)) is Phase.ADAPT
    assert next_phase(Phase.REFINE, replace(state, likelihood_error=0.0), Method()) is Phase.DONE


def test_a_state_and_its_random_stream_are_enough_to_repeat_the_run(searched, monkeypatch):
    state, run = searched
    seen = []

    def recorded(last, state, method):
        seen.append(last)
        return next_phase(last, state, method)

    monkeypatch.setattr(sampler, "next_phase", recorded)
    first, second = (run_phases(state, replace(run, rng=copy.deepcopy(run.rng))) for _ in range(2))
    assert np.array_equal(first.kept, second.kept)
    assert all(after is Phase.CHECK for before, after in pairwise(seen) if before is Phase.SAMPLE)
    assert seen[-2:] == [Phase.CHECK, Phase.REFINE]
