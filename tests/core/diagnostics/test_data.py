import numpy as np
import pytest

from core.diagnostics.data import looks_like_prices, repeated_values
from tests.shared import shared_returns


@pytest.mark.parametrize("days", [10, 40, 250, 5000])
@pytest.mark.parametrize("volatility", [0.003, 0.02])
def test_prices_are_told_from_returns(days, volatility):
    for returns in np.random.default_rng(days).normal(0, volatility, (50, days)):
        assert looks_like_prices(50 * np.exp(returns.cumsum()))
        assert looks_like_prices(1 + returns)
        assert not looks_like_prices(returns)
        assert not looks_like_prices(np.abs(returns))


def test_filled_holidays_draw_a_warning_and_a_few_zeros_do_not():
    (notice,) = repeated_values(shared_returns("data/sp500_bpr.csv"))
    assert "58 of the 1500" in notice.message
    assert repeated_values(shared_returns("data/smi.csv")) == []
