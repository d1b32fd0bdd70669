"""Which jobs count as short, and so pass a running fit."""

import numpy as np
import pytest

from core.model.data import Data
from service.jobs.inputs.fitted_model import FittedModel
from service.jobs.inputs.series import Series
from service.schemas.model import ModelSpec
from tests import sp500
from tests.service.jobs.cases import PARAMETERS


@pytest.mark.parametrize(
    ("vectors", "resolution", "days", "quick"),
    [(128, "gauss:1:6", 5030, True), (128, "gauss:1:6", 100_000, False), (1, None, 5030, True)],
)
def test_a_forecast_of_the_default_model_is_short_on_twenty_years(vectors, resolution, days, quick):
    data = Data(np.resize(sp500.RETURNS, days))
    family = ModelSpec(family="path_dependent").build(data)
    sample = np.repeat(family.parse(PARAMETERS)[None], vectors, axis=0)
    assert FittedModel.of(family, sample, resolution).is_quick(Series(data, None)) == quick
