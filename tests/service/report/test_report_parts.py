import numpy as np
import pytest

from core.model.data import Data
from core.model.priors import resolve_prior
from service.report import wording
from service.report.drawing import Timeline
from service.report.fit_geometry import prior_draws
from service.schemas.model import ModelSpec


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (0.012345, "0.0123"),
        (-2.5, "-2.50"),
        (9.996, "10.0"),
        (1234.5, "1,234"),
        (2.5e-6, "2.50e-06"),
        (None, "–"),
        (np.inf, "–"),
    ],
)
def test_numbers_have_three_digits(value, text):
    assert wording.number(value) == text


def test_a_long_series_keeps_its_spikes():
    values = np.zeros(100_000)
    values[[777, 50_001]] = -30, 20
    _, drawn = Timeline(np.full(len(values), np.datetime64("NaT", "D"))).extremes(values)
    assert (len(drawn), drawn.min(), drawn.max()) == (3000, -30, 20)


def draws_of(model, given):
    data = Data(np.random.default_rng(0).normal(size=200))
    family = ModelSpec.model_validate(model).build(data)
    return prior_draws(family, resolve_prior(family.layout, data, given))


def test_the_prior_is_drawn_within_the_stationarity_region():
    flat = {"type": "uniform", "lower": 0, "upper": 1}
    draws = draws_of({"family": "haas", "regimes": 1}, {"alpha1": flat, "beta1": flat})
    assert draws["beta1[1]"].mean() == pytest.approx(1 / 3, abs=0.01)  # uniform on a triangle


def test_the_prior_is_relabelled_as_the_posterior_is():
    model = {"family": "haas", "variance": {"arch": 0, "garch": 0}}
    draws = draws_of(model, {"omega": {"type": "uniform", "lower": 1, "upper": 4}})
    means = [draws[f"omega[{k}]"].mean() for k in (1, 2)]
    assert means == pytest.approx([2, 3], abs=0.02)  # the smaller and the larger of two
