"""What users pass as data, against what the service then holds."""

import datetime
import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from regimevol_client import Refused, ServiceWarning
from regimevol_client.values import plain, portfolios_of
from tests import sp500

DAYS = pd.DatetimeIndex(sp500.DATES[-60:])
RETURNS = pd.Series(sp500.RETURNS[-60:], DAYS)
PRICES = 100 * np.exp(RETURNS.cumsum() / 100).rename("Close")
KNOWN = {
    "model": {"family": "haas", "regimes": np.int64(1)},
    "parameters": pd.Series({"mu": 0, "omega": 0.05, "alpha1": 0.1, "beta1": 0.85}),
}
pytestmark = pytest.mark.filterwarnings("error::regimevol_client.ServiceWarning")


def held(client, data, **more):
    return client.filter(data, **KNOWN | more).series["return"]


def assert_same(found, expected):
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    assert list(found.index) == list(expected.index)


@pytest.mark.parametrize(
    "given",
    [
        RETURNS,
        RETURNS.tz_localize("Asia/Tokyo"),  # midnight there is the day before in UTC
        RETURNS.set_axis(DAYS + pd.Timedelta(hours=23)).tz_localize("America/New_York"),
        RETURNS.to_period("D"),
        RETURNS.set_axis(DAYS.date),
        RETURNS.set_axis(sp500.DATES[-60:]),
        RETURNS[::-1],
        RETURNS.astype("Float64"),
        RETURNS.to_frame("Close"),
        RETURNS.tz_localize("Asia/Tokyo").to_frame(7),
        RETURNS.rename("return").rename_axis("day").reset_index(),
        {"returns": RETURNS},
        {"returns": RETURNS.to_numpy(), "dates": DAYS.to_numpy()},
    ],
)
def test_dated_returns_keep_their_dates(client, given):
    assert_same(held(client, given), RETURNS)


@pytest.mark.parametrize(
    "given",
    [RETURNS.to_numpy(), RETURNS.to_numpy()[:, None], tuple(RETURNS), pd.Series(RETURNS.array)],
)
def test_returns_need_no_dates(client, given):
    assert_same(held(client, given), RETURNS.reset_index(drop=True))


def test_prices_levels_and_periods(client):
    assert_same(held(client, PRICES, kind="prices", start=DAYS[10]), RETURNS[10:])
    assert_same(held(client, PRICES, kind="levels"), PRICES.diff()[1:])
    bars = pd.DataFrame({"Open": PRICES + 1, "Close": PRICES, "Volume": 1000})
    assert_same(held(client, bars, last=np.int32(20)), RETURNS[-20:])
    months = RETURNS.set_axis(pd.period_range("2001-01", periods=60, freq="M"))
    assert str(held(client, months).index[1].date()) == "2001-02-28"


def test_only_a_gap_after_the_first_value_draws_a_warning(client):
    changes = PRICES.pct_change()
    for given in (changes, changes.to_frame()):
        assert_same(held(client, given), changes[1:])
    with pytest.warns(ServiceWarning, match=f"Dropped 1 .* {DAYS[5]:%F}") as caught:
        found = held(client, PRICES.mask(DAYS[5] == DAYS), kind="prices")
    assert found[DAYS[6]] == pytest.approx(RETURNS.iloc[5:7].sum())
    assert (caught[0].message.code, caught[0].filename) == ("missing_values", __file__)


def test_a_regressor_is_matched_by_date(client):
    model = KNOWN["model"] | {"mean": {"regressors": ["x"]}}
    parameters = {**KNOWN["parameters"], "b_x": 1}
    x = pd.Series(np.arange(60.0) / 100, DAYS)
    for data, kind in ((PRICES[5:].pct_change(), "returns"), (PRICES[5:], "prices")):
        for regressors in (x[::-1].to_frame("x"), {"x": x[5:].to_numpy()}):
            job = client.filter(
                data, kind=kind, regressors=regressors, model=model, parameters=parameters
            )
            assert_same(job.series["mean"], x[6:])


def test_files(client, tmp_path):
    PRICES.to_csv(path := tmp_path / "acme.csv", sep=";", decimal=",")
    for given in (path, str(path), path.read_bytes(), io.StringIO(path.read_text())):
        assert_same(held(client, given), RETURNS[1:])
    assert [dataset.info["name"] for dataset in client.datasets("acme.csv")] == ["acme.csv"] * 2


WIDE = pd.DataFrame({"AA": PRICES, "BB": (2 * PRICES**2)[10:].drop(DAYS[20])})


@pytest.mark.parametrize(
    "given",
    [
        WIDE,
        WIDE.astype("Float64").to_period("D"),
        pd.concat({"Close": WIDE, "Open": WIDE + 1}, axis=1),
        WIDE.stack().rename_axis(["date", "ticker"]),
        WIDE.rename_axis("date").melt(var_name="symbol", ignore_index=False).reset_index(),
        {"AA": PRICES.tz_localize("Asia/Tokyo"), "BB": WIDE["BB"].tz_localize("America/Chicago")},
    ],
)
def test_each_of_many_series_keeps_its_own_days(client, given):
    with warnings.catch_warnings(action="ignore", category=ServiceWarning):
        dataset = client.upload(given, symbols="*")
    assert dataset.symbols == ["AA", "BB"]
    for symbol, prices in WIDE.items():
        assert_same(dataset.series(symbol)["return"], 100 * np.log(prices.dropna()).diff()[1:])


def test_a_dataset_grows_and_gives_one_series_to_a_job(client):
    book = pd.DataFrame({10001: PRICES, 10002: PRICES**2})
    dataset = client.upload(book[:-2], symbols="*").append(book[-2:-1]).append(book)
    assert_same(held(client, dataset, symbol="10002"), 2 * RETURNS[1:])
    assert_same(held(client, book, symbol=10002), 2 * RETURNS[1:])
    single = client.upload(PRICES[:-1]).append(PRICES[-1:])
    assert_same(held(client, {"dataset": single, "last": 5}), RETURNS[-5:])
    assert single.append(2 * PRICES, revise=True).info["changes"]["revised"] == 60
    single.delete()
    assert single.id not in [dataset.id for dataset in client.datasets()]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (PRICES, 'look like prices(.|\n)*kind="prices"'),
        (pd.DataFrame({"AA": PRICES, "BB": PRICES}), "'AA', 'BB'(.|\n)*portfolio_fit"),
        (RETURNS.mask(DAYS[3] == DAYS, np.inf), f"at {DAYS[3]:%F} is infinite"),
        (RETURNS.set_axis(DAYS.strftime("%d/%m/%Y")), "to_datetime"),
        (RETURNS.set_axis(pd.date_range("2020", periods=60, freq="h")), "repeated(.|\n)*intraday"),
        (RETURNS.set_axis(DAYS.where(DAYS[3] != DAYS)), "Row 3 has no date"),
        (np.ones((60, 2)), "several columns"),
        (RETURNS * np.nan, "Give some returns"),
    ],
)
def test_bad_data_get_a_remedy(client, given, words):
    with pytest.raises(ValueError, match=words):
        held(client, given)


def test_a_refused_job_leaves_no_dataset(client):
    before = [dataset.id for dataset in client.datasets()]
    with pytest.raises(Refused, match="did you mean 'regimes'") as caught:
        client.fit(PRICES.to_frame(), model={"family": "haas", "regime": 2})
    assert caught.value.errors[0]["pointer"] == "/model/regime"
    assert [dataset.id for dataset in client.datasets()] == before


def test_values_inside_dictionaries():
    given = {
        1: [np.float32(0.5), np.bool_(True), Decimal("1.5"), pd.NA, range(2), np.eye(1)],
        "days": [np.datetime64("2024-01-02T03", "ns"), datetime.datetime(2024, 1, 2, 3)],
    }
    expected = {"1": [0.5, True, 1.5, None, [0, 1], [[1]]], "days": ["2024-01-02"] * 2}
    assert repr(plain(given)) == repr(expected).replace("[[1]]", "[[1.0]]")


def test_positions():
    lots = pd.Series([1, 2, -4], ["AA", "AA", "BB"])
    assert portfolios_of(lots) == {"portfolio": {"AA": 3, "BB": -4}}
    desks = {"x": {"AA": 3, "BB": -4}, "y": {"BB": 5}}
    by_desk = pd.concat({"x": lots, "y": pd.Series({"BB": 5})})
    for given in (desks, {"x": lots, "y": {"BB": np.int64(5)}}, pd.DataFrame(desks), by_desk):
        assert portfolios_of(given) == desks
    with pytest.raises(ValueError, match="set_index"):
        portfolios_of(pd.DataFrame({"symbol": ["AA"], "amount": [1]}))
