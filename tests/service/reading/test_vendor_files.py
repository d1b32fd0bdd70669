"""Public downloads, and the made-up files in `files/` that have the same difficulties."""

import json
from pathlib import Path

import numpy as np
import pytest
from arch.data import frenchdata

from service.reading.options import FileError, Options
from service.reading.series import DEFAULT_MAX_BYTES, read_file
from service.reading.upload import read_upload
from tests.price_files import DAYS, PRICES, lines
from tests.shared import SHARED, shared_path

FILES = Path(__file__).parent / "files"
EXPECTED = SHARED / "files/expected.json"
DOWNLOADS = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {"absent": None}
MOVES = 100 * np.diff(np.log([100, 99, 102]))


def read(content, symbols=None, **query):
    content = (FILES / content).read_bytes() if isinstance(content, str) else content
    options = Options(**query, symbols=(symbols,) if symbols else ())
    return read_upload(content, options, DEFAULT_MAX_BYTES)


def refusal(content, **query):
    with pytest.raises(FileError) as caught:
        read(content, **query)
    return caught.value


def codes(reading):
    return [warning.code for warning in reading.warnings]


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_public_download(name):
    content, expected = shared_path(f"files/real/{name}").read_bytes(), DOWNLOADS[name]
    series = read(content, **expected["query"]).series
    kinds = {"returns as given": "returns", "first differences": "levels"}
    assert series.kind == kinds.get(expected["series"], "prices")
    returns = series.as_returns()
    assert len(returns) == expected["count"]
    assert list(map(str, returns.dates[[0, -1]])) == [expected["first_date"], expected["last_date"]]
    assert returns.values[[0, -1]] == pytest.approx([expected["first"], expected["last"]], abs=1e-8)


def log_returns(*prices):
    return 100 * np.diff(np.log(prices))


# fmt: off
READINGS = [
    ("french_annual_block.csv", {"column": "Mkt-RF"}, "2023-09-01", [-1.1, 2.3, -0.7, 1.9],
     ["other_tables"]),
    ("french_stacked_tables.csv", {"column": "Tech"}, "2023-10-01", [-0.5, 0.3, 0.1],
     ["other_tables"]),
    ("french_minus_99.csv", {"column": "RMW"}, "2023-09-01", [0.2, -0.5, 0.3, -0.1],
     ["missing_values"]),
    ("french_daily_preamble.csv", {"column": "Mkt-RF"}, "2024-01-02", [0.1, -0.5, 0.7, -0.2], []),
    ("rate_positive.csv", {}, "2020-03-17", log_returns(0.8, 1, 1.1, 1.05, 0.9),
     ["looks_like_levels"]),
    ("rate_positive.csv", {"kind": "levels"}, "2020-03-17", [0.2, 0.1, -0.05, -0.15], []),
    ("negative_price.csv", {"kind": "levels"}, "2020-04-17", [-2, -48, 39, 5], []),
    ("era_dates_sjis.csv", {"column": "3", "kind": "levels"}, "2025-10-02",
     [0.02, -0.01, 0.04, -0.01], ["encoding"]),
    ("finam_no_header.csv", {"column": "8"}, "2024-01-15", MOVES, []),
    ("finam_no_header.csv", {"column": "8", "date_column": "3"}, "2024-01-15", MOVES, []),
    ("ohlcv_no_header.csv", {"column": "6"}, "2024-01-15", MOVES, []),
    ("bloomberg_first_date_blank.xlsx", {}, "2024-01-16", log_returns(99, 102, 103),
     ["rows_ignored"]),
    ("crsp_dividend_dates.csv", {"column": "RET"}, "2024-01-10",
     [0.01, 0.011, -0.009901, 0.021, -0.01], []),
    ("long_stock_column.csv", {"symbols": "AA"}, "2024-01-16", MOVES, []),
    ("long_stock_column.csv", {"symbols": "BB"}, "2024-01-16", log_returns(50, 51, 50.5), []),
    ("wide_ticker_spot.csv", {"symbols": "SPOT"}, "2024-01-16", log_returns(200, 198, 204), []),
    ("xls_directory_order.xls", {}, "2024-01-16", MOVES, []),
    ("alphavantage_no_meta.json", {}, "2024-01-16", MOVES, []),
    ("tabs_and_spaces.txt", {}, "2024-01-16", MOVES, []),
    ("zero_on_suspension.csv", {}, "2024-01-17", log_returns(10, 10.1, 10.3),
     ["encoding", "zero_prices"]),
    ("shiller_year_dot_month.csv", {"column": "P"}, "2023-09-01", log_returns(100, 99, 102, 103),
     ["date_coding"]),
    ("eia_contents_sheet.xlsx", {}, "2024-01-11", log_returns(70, 71, 70.5, 72, 71.5), []),
    ("korean_headers.csv", {}, "2024-01-15", MOVES, []),
    ("alphavantage_twin_close.json", {}, "2024-01-16", MOVES, []),
]
# fmt: on


@pytest.mark.parametrize(
    ("name", "query", "first", "returns", "warnings"), READINGS, ids=[r[0] for r in READINGS]
)
def test_a_made_up_file(name, query, first, returns, warnings):
    reading = read(name, **query)
    series = reading.series.as_returns()
    assert (str(series.dates[0]), sorted(codes(reading))) == (first, warnings)
    assert series.values == pytest.approx(returns)


@pytest.mark.parametrize(
    ("name", "parameter", "words"),
    [
        ("rate_below_zero.csv", "kind", "`kind=levels`"),
        ("rate_below_zero_long_spell.csv", "kind", "`kind=levels`"),
        ("negative_price.csv", "kind", "`kind=levels`"),
        ("wide_ticker_spot.csv", "column", "`symbols=*`"),
        ("long_stock_column.csv", "symbols", "'AA', 'BB'"),
    ],
)
def test_a_refusal_names_the_parameter_that_settles_it(name, parameter, words):
    error = refusal(name)
    assert error.parameter == parameter and words in str(error)
    assert "kind=returns" not in str(error)
    assert read(name, **{parameter: error.choices[-1]}).series.observations


def test_the_tables_below_the_first_are_named_and_can_be_read():
    (warning,) = read("french_stacked_tables.csv", column="Tech").warnings
    assert "'Made-up counts of firms', 'Annual'" in warning.message
    firms = read("french_stacked_tables.csv", column="Tech", sheet="Made-up counts of firms")
    assert firms.series.values.tolist() == [610, 605, 600]


def test_a_header_on_each_page_starts_no_new_table():
    pages = [lines("{d},{p}", "Date,Close", DAYS[s], PRICES[s]) for s in np.s_[:40, 40:]]
    assert read(b"\nPage 2\n".join(pages)).series.values.tolist() == PRICES.tolist()


def test_a_return_is_preferred_to_a_price_that_splits():
    reading = read("crsp_split_after_row_500.csv")
    assert (reading.read_as["column"], codes(reading)) == ("RET", ["unadjusted_price"])
    assert np.abs(reading.series.values).max() < 0.1


def test_a_quote_that_is_marked_by_a_minus_is_a_price():
    reading = read(b"date,PRC\n2024-01-12,100\n2024-01-16,-99\n2024-01-17,102")
    assert (reading.series.values.tolist(), codes(reading)) == ([100, 99, 102], ["quoted_prices"])


def test_a_code_is_missing_in_a_regressor_but_not_among_numbers_of_its_size():
    assert np.isnan(read("french_minus_99.csv", column="Mkt-RF").series.regressors["RMW"][:2]).all()
    profits = [-999, 1200, -1500, 30, -99]
    series = read(lines("{d},{p}", "date,return", DAYS[:5], profits)).series
    assert series.values.tolist() == profits


@pytest.mark.parametrize("header", ["date,AAPL,LOW", "date,aapl,msft,spot", "Date,OPEN,NAV,KO,PG"])
def test_a_ticker_that_is_also_a_word_settles_nothing(header):
    names = header.split(",")[1:]
    assert refusal(lines("{d}" + ",{p}" * len(names), header)).choices == names


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("H31.4.26", "2019-04-26"),
        ("S49.9.24", "1974-09-24"),
        ("令和元年5月7日", "2019-05-07"),
        ("2023Q4", "2023-10-01"),
        ("113/01/02", "2024-01-02"),
        ("2024년 1월 2일", "2024-01-02"),
    ],
)
def test_dates_of_other_calendars(cell, day):
    assert str(read_file(f"Date,Close\n{cell},5".encode()).series.dates[0]) == day


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("삼성전자 보통주 주가", "cp949"),
        ("日経平均株価の推移", "cp932"),
        ("Индекс Мосбиржи", "cp1251"),
    ],
)
def test_a_code_page_is_told_from_a_name_that_has_no_known_word(name, encoding):
    content = lines("{d},{p}", f"Date,{name}").decode().encode(encoding)
    assert read(content).read_as["column"] == name


def test_the_returns_of_bills_are_read_by_their_name_or_else_advised():
    bills = frenchdata.load()["RF"].to_numpy()
    days = np.datetime64("1926-07") + np.arange(len(bills))
    reading = read(lines("{d},{p}", "date,RF", days, bills))
    assert reading.series.kind == "returns" and "looks_like_prices" not in codes(reading)
    assert "`kind=returns`" in str(refusal(lines("{d},{p}", "date,cash", days, bills)))


def test_a_rate_that_touches_zero_is_not_a_suspended_share():
    rates = [0.05, 0.04, 0.02, 0.01, 0, 0.01, 0.03, 0.04]
    assert "levels" in refusal(lines("{d},{p}", "date,X", DAYS[:8], rates)).choices
