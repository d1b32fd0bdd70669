import numpy as np
import pytest
from scipy import stats

from tests.service.jobs.cases import DATES, GARCH, KNOWN, RETURNS, codes, days


def test_prices_become_percent_log_returns_dated_by_the_later_price(service):
    data = {"prices": [101.2, 100.4, 100.9], "dates": DATES[:3]}
    series = service.table(service.run("filters", KNOWN | {"data": data})["id"], "series")
    assert series["date"] == DATES[1:3]
    assert series["return"] == pytest.approx(100 * np.log([100.4 / 101.2, 100.9 / 100.4]))
    by_regime = [f"{name}[{k}]" for name in ("predicted", "filtered", "smoothed") for k in (1, 2)]
    assert list(series) == [
        "date",
        "return",
        *by_regime,
        "mean",
        "volatility",
        "log_density",
        "pit",
        "residual",
        "volatility[1]",
        "volatility[2]",
        "regime",
    ]
    returns, mean, volatility = (np.array(series[x]) for x in ("return", "mean", "volatility"))
    assert series["residual"] == pytest.approx((returns - mean) / volatility)
    assert series["regime"] == [1, 1] and isinstance(series["regime"][0], int)


def test_start_end_and_last_select_days(service):
    data = days() | {"start": DATES[10], "end": DATES[99], "last": 95}
    result = service.run("filters", KNOWN | {"data": data})["result"]
    assert (result["first_date"], result["last_date"]) == (DATES[10], DATES[99])
    result = service.run("filters", KNOWN | {"data": data | {"last": 5}})["result"]
    assert (result["observations"], result["first_date"]) == (5, DATES[95])


def test_one_day_can_be_filtered(service):
    parameters = {"mu": 0.1, "omega": 0.5, "alpha1": 0.1, "beta1": 0.8}
    job = service.run(
        "filters", {"model": GARCH, "parameters": parameters, "data": {"returns": [1]}}
    )
    assert job["result"]["log_likelihood"] == pytest.approx(stats.norm.logpdf(1, 0.1, 0.5**0.5))
    assert job["result"]["diagnostics"]["residuals"]["ljung_box"] is None
    assert service.table(job["id"], "series")["date"] == [None]


def test_a_fifty_sigma_day_leaves_every_figure_finite(service):
    job = service.run("filters", KNOWN | {"data": {"returns": [*RETURNS[:50], -50, *RETURNS[:50]]}})
    series = service.table(job["id"], "series")
    assert all(None not in values for name, values in series.items() if name != "date")
    assert job["result"]["diagnostics"]["residuals"]["jarque_bera"]["p_value"] < 1e-6


def test_many_repeated_values_draw_a_warning(service):
    returns = [0 if day % 10 == 0 else value for day, value in enumerate(RETURNS)]
    assert "repeated_values" in codes(
        service.run("filters", KNOWN | {"data": {"returns": returns}})
    )


def test_a_split_is_reported_only_where_it_lies_among_the_days_in_use(service):
    prices = np.exp(np.cumsum(RETURNS[:100]) / 100) * np.where(np.arange(100) < 50, 100, 25)
    for last, expected in [(50, {"possible_split"}), (49, set())]:
        data = {"prices": prices.tolist(), "last": last}
        assert codes(service.run("filters", KNOWN | {"data": data})) == expected
