"""The `series` table of an update, as it is stored and read back."""

import numpy as np
import pytest

from service.jobs.inputs.series import Series
from service.store import short_series, tables
from tests.core.garch.cases import random_case
from worker.handlers.series import series_table


@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_it_comes_back_with_every_column_in_half_the_room(regimes):
    case = random_case({"family": "haas", "regimes": regimes}, 400, np.random.default_rng(0))
    table = series_table(Series(case.data, None), case.filtered().trace, posterior=True)
    whole, short = (
        tables.to_stored(tables.to_arrow(x)) for x in (table, short_series.shortened(table))
    )
    assert len(short) < len(whole) / 2
    read = tables.to_numpy(short_series.restored(tables.from_parquet(short)))
    assert list(read) == list(table)
    for name in list(table)[1:]:
        rtol = 3e-4 if name in ("volatility_lower", "volatility_upper") else 2e-6
        np.testing.assert_allclose(read[name], table[name], rtol, 2e-6, err_msg=name)
    assert short_series.restored(tables.from_parquet(whole)).equals(tables.from_parquet(whole))
