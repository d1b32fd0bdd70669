"""A price file saved in any ordinary way gives the same series."""

import bz2
import calendar
import csv
import gzip
import io
import json
import lzma
import random
import zipfile
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from service.reading.options import Options
from service.reading.series import read_file
from tests.price_files import DAYS, PRICES, delimited, lines, weekdays, workbook
from tests.shared import shared_path


def assert_clean(content, **options):
    reading = read_file(content, Options(**options))
    assert reading.series.kind == "prices"
    assert reading.series.dates.tolist() == DAYS
    np.testing.assert_allclose(reading.series.values, PRICES, rtol=1e-12)
    return reading


@pytest.mark.parametrize(
    ("name", "column", "prices", "missing", "first", "last", "first_return", "last_return"),
    [
        ("yahoo_n225", "Adj Close", 1464, 26, "2013-06-18", "2019-06-10", 1.812749031, 1.188563012),
        ("yfinance_msft", "Close", 1242, 0, "2021-01-04", "2025-12-11", 0.09640835831, 1.020767814),
        (
            "fred_dexjpus",
            "DEXJPUS",
            1425,
            65,
            "2018-01-02",
            "2023-09-15",
            0.08910274135,
            0.4474583737,
        ),
        (
            "investing_bitcoin",
            "Price",
            1490,
            0,
            "2020-04-08",
            "2024-05-06",
            -0.9856600529,
            -0.601118169,
        ),
        (
            "stooq_wig20",
            "Zamkniecie",
            1000,
            0,
            "2018-03-19",
            "2022-03-21",
            1.042344338,
            -0.2967347072,
        ),
        (
            "nasdaq_aapl",
            "Close/Last",
            1490,
            0,
            "2014-03-31",
            "2020-02-28",
            0.9105866278,
            -0.0585137524,
        ),
        (
            "bundesbank_eurusd",
            "BBEX3.D.USD.EUR.BB.AC.000",
            1045,
            445,
            "2018-03-19",
            "2022-04-14",
            -0.2684565371,
            0.4791752626,
        ),
        ("ecb_eurofxref", "USD", 600, 0, "2023-01-02", "2025-05-09", -1.300187903, -0.3991313117),
    ],
)
def test_vendor_downloads(name, column, prices, missing, first, last, first_return, last_return):
    options = Options(column="USD" if name.startswith("ecb") else None)
    reading = read_file(shared_path(f"data/raw/{name}.csv").read_bytes(), options)
    series = reading.series
    assert (reading.read_as["column"], reading.read_as["rows_without_value"]) == (column, missing)
    assert (len(series.values), str(series.dates[0]), str(series.dates[-1])) == (
        prices,
        first,
        last,
    )
    returns = series.as_returns().values[[0, -1]]
    assert returns == pytest.approx([first_return, last_return], abs=1e-9)


GERMAN = "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez."
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
SPANISH = "ene feb mar abr may jun jul ago sep oct nov dic"
DATE_SPELLINGS = [
    *(
        lambda d, pattern=pattern: d.strftime(pattern)
        for pattern in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
            *("%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d", "%y%m%d", "%d%m%Y"),
            *("%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%B %d %Y", "%d%b%Y", "%b %d, '%y"),
            *("%a, %b %d, %Y", "%A, %d %B %Y", "%Y-%b-%d", "%Y. %m. %d.", "%d. %m. %Y"),
            *("%Y-%m-%d 00:00:00", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00+09:00"),
            *("%Y-%m-%dT16:00:00.000Z", "%m/%d/%Y 4:00:00 PM", "%d.%m.%Y 17:30 Uhr"),
            *("%Y-%m-%d 16:00:00 EST", "%a %b %d %Y 00:00:00 GMT+0100 (CET)", "%Y-%m-%d+01:00"),
            *("%a %b %d 16:00:00 EST %Y", "%d.%m.%Y 00:00:00.000 GMT+0200", "%Y%m%d 16:00:00"),
            *("%Y%m%d160000", "%Y%m%dT160000Z", "%Y-%m-%d 16:00 America/New_York"),
        )
    ),
    lambda d: f"{d.month}/{d.day}/{d.year}",
    lambda d: f"{d.day}/{d.month}/{d:%y}",
    lambda d: f"{d:%B} {d.day}th, {d.year}",
    lambda d: f"{d.day}. {GERMAN.split()[d.month - 1]} {d.year}",
    lambda d: f"{d.day} {FRENCH.split()[d.month - 1]} {d.year}",
    lambda d: f"{d.day} de {SPANISH.split()[d.month - 1]} de {d.year}",
    lambda d: str((d - date(1899, 12, 30)).days),
    lambda d: str(calendar.timegm(d.timetuple())),
    lambda d: str(1000 * calendar.timegm(d.timetuple())),
]
NUMBER_SPELLINGS = [
    *("{:.2f}".format, "{:g}".format, "{:,.2f}".format, "${:,.2f}".format, "{:.5e}".format),
    *("{:.3f}".format, "USD {:.2f}".format, " {:.2f} ".format),
    lambda p: f"{p:.2f}".replace(".", ","),
    lambda p: f"{p:,.2f} €".translate(str.maketrans(",.", ".,")),
    lambda p: f"{p:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
    lambda p: f"{p:,.2f}".translate(str.maketrans(",.", " ,")),
    lambda p: f"CHF {p:,.2f}".replace(",", "'"),
]
HEADERS = [
    *(("Date", "Close"), ("DATE", "PRICE"), ("Datum", "Schlusskurs"), ("Date", "Clôture")),
    *(("Fecha", "Último"), ("Data", "Chiusura"), ("Data", "Fechamento"), ("Datum", "Slotkoers")),
    *(("trade_date", "PX_LAST"), ("Date ", "Close (USD)"), ("timestamp", "adjClose")),
]
TITLES = [
    [],
    [["Price history"], []],
    [["Acme Corp., daily prices; all in USD"], ["Exported", "2024-04-02 10:15"], ["Rows", 90], []],
    [["2024-04-02"], ["Symbol:", "ACME"]],
]
FOOTERS = [[], [[], ["Source: Acme, 2024"]], [["Total", "90000", "90000", "90000"]], [["", ""]] * 3]


@pytest.mark.parametrize("spell", DATE_SPELLINGS, ids=lambda spell: spell(DAYS[0]))
def test_date_spellings(spell):
    rows = [[spell(d), p] for d, p in zip(DAYS, PRICES, strict=True)]
    assert_clean(delimited([["Date", "Close"], *rows]).encode())


@pytest.mark.parametrize("seed", range(150))
def test_ways_of_saving_in_combination(seed):
    pick = random.Random(seed).choice
    spell, number = pick(DATE_SPELLINGS), pick(NUMBER_SPELLINGS)
    header = list(pick(HEADERS))
    rows = [[spell(d), number(p)] for d, p in zip(DAYS, PRICES, strict=True)]
    rows.insert(5, pick([[], [spell(DAYS[4] + timedelta(1)), pick(["", "#N/A", "Holiday", "."])]]))
    if pick([True, False]):
        header += ["Open", "Volume"]
        rows = [[*row, number(999.5), 1200 + i % 7] if row else [] for i, row in enumerate(rows)]
    table = [header, *rows[:: pick([1, -1])]]
    if pick([True, False]):
        table = [row[::-1] for row in table]
    table = [*pick(TITLES), *table, *[row[: len(header)] for row in pick(FOOTERS)]]
    if seed % 10 == 0:
        assert_clean(workbook({"Prices": table}, corner=pick([(0, 0), (3, 2)])))
        return
    quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    text = delimited(table, pick(",;\t|"), pick(["\n", "\r\n", "\r"]), quoting)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    assert_clean(text.encode(pick(encodings)))


@pytest.mark.parametrize(
    ("header", "template"),
    [
        (None, "{d},{p}"),
        (None, "{p};{d:%d.%m.%y}"),
        (None, "{d:%Y%m%d},{p}"),
        (None, "{d} {p}"),
        (None, "ACME,{d:%m/%d/%y},{p}"),
        ("Date Open Adj Close", "{d} 7.5 {p}"),
        ("Date          Open    Adj Close", "{d:%d %b %Y}   7.5     {p}"),
        ("| Date | Close |\n|---|---|", "| {d} | {p} |"),
        ("sep=;\nDate;Close", "{d};{p}"),
        ('"Date,Close"', '"{d},{p}"'),
        ('"ACME.Open","ACME.Close","ACME.Adjusted"', '"{d}",7.5,8.5,{p}'),
        (",Close", "{d},{p}"),
        ("Date,Close,Adj Close", "{d},7.5,{p}"),
        ("Date,Close*,Adj Close**", "{d},7.5,{p}"),
        ("Date,Close,Close (adjusted for splits),Stock Splits", "{d},7.5,{p},0"),
        ("Datum;Schluss*;Ber. Schluss**", "{d};7.5;{p}"),
        ("As Of,NAV per Share,Shares Outstanding", "{d},{p},100"),
        ("date,year,month,ACME", "{d},{d.year},{d.month},{p}"),
        ("'Date','Close'", "'{d}','{p}'"),
        ("Date,Close", '="{d}",="{p}"'),
        ("[2024 export]\nDate,Close", "{d},{p}p"),
        ("Security,SPX\nStart Date,11/20/2023\n,,\nDate,PX_LAST,PX_VOLUME", "{d:%m/%d/%Y},{p},100"),
        ("Range,Volume\n900 - 1000,50\nHigh,1100.5,22-Mar-2024\nDate,Close,Net", "{d},{p},1.5"),
        ("Date,Close,Volume\n,USD,shares", "{d},{p},100"),
        (",Prices,,\nDate,Open,Close,Volume", "{d},7.5,{p},100"),
        ("Ticker,ACME,ACME\nPrice,Open,Close\nDate,,", "{d},7.5,{p}"),
        ("Date,Prev Close,Last,Close,VWAP", "{d},7.5,8.5,{p},9.5"),
        ("Date,Close,VIX Close", "{d},{p},13.5"),
        ("Date,ACME,Volume", "{d},{p},100"),
        ("Date,Total Return Index", "{d},{p}"),
        ("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{p}"),
        ("As of,Date,Close", "2024-04-02,{d},{p}"),
        ("Date,Time,Close", "{d},16:00:00,{p}"),
        ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "ACME,D,{d:%Y%m%d},000000,7.5,{p}"),
        ("KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT_MULT", "EXR.D,D,{d},{p},4,0"),
        ("PERMNO,date,TICKER,PRC,VOL", "14593,{d:%Y%m%d},ACME,{p},100"),
        ("Date,Close,Note", '{d},{p},"a; b|c"'),
        ("日付,始値,終値", "{d.year}年{d.month}月{d.day}日,7.5,{p}"),
    ],
)
def test_layouts(header, template):
    assert_clean(lines(template, header))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Data;Otwarcie;Średnia;Zamknięcie", "cp1250"),
        ("Дата;Открытие;Средняя;Закрытие", "cp1251"),
        ("Date;Ouverture;Équilibre;Clôture", "mac-roman"),
        ("Date;Ouverture;Équilibre;Clôture", "cp850"),
    ],
)
def test_code_pages(header, encoding):
    reading = assert_clean(lines("{d};7.5;8.5;{p}", header).decode().encode(encoding))
    assert reading.read_as["column"] == header.split(";")[-1]


FRAME = pd.DataFrame({"Open": 7.5, "Close": PRICES}, pd.DatetimeIndex(DAYS, name="Date"))
ROWS = [["Date", "Close"], *zip(DAYS, PRICES, strict=True)]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize("dates", ["iso", "milliseconds"])
def test_json_from_pandas(orient, dates):
    frame = FRAME if dates == "iso" else FRAME.set_axis(FRAME.index.as_unit("ms").astype("int64"))
    frame = frame.reset_index() if orient == "records" else frame
    assert_clean(frame.to_json(orient=orient, date_format="iso").encode())


def test_json_from_vendors():
    days, prices = list(map(str, DAYS)), PRICES.tolist()
    pairs = list(zip(days, prices, strict=True))
    seconds = [calendar.timegm(d.timetuple()) + 52_200 for d in DAYS]
    quotes = {"quote": [{"close": [7.5] * 90}], "adjclose": [{"adjclose": prices}]}
    chart = {"meta": {"validRanges": ["1d", "5d"]}, "timestamp": seconds, "indicators": quotes}
    for document in (
        {"dates": days, "prices": prices},
        {"data": {"dates": days, "prices": prices, "regressors": {"vix": prices[::-1]}}},
        dict(pairs),
        pairs,
        {
            "Meta": {"1. Symbol": "A"},
            "Daily": {d: {"1. open": "7", "4. close": str(p)} for d, p in pairs},
        },
        {
            "observations": [
                {"realtime_start": "2024-04-02", "date": d, "value": str(p)} for d, p in pairs
            ]
        },
        {"chart": {"result": [chart], "error": None}},
        {
            "results": [
                {"o": 7, "h": 8, "l": 6, "c": p, "t": t}
                for t, p in zip(seconds, prices, strict=True)
            ]
        },
    ):
        assert_clean(json.dumps(document).encode())
    assert_clean("\n".join(json.dumps({"date": d, "close": p}) for d, p in pairs).encode())


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/New_York"])
def test_parquet_keeps_the_local_date(zone):
    assert_clean(FRAME.tz_localize(zone).to_parquet())


def test_a_running_index_is_not_the_series():
    frame = FRAME.reset_index()[["Date", "Close"]].rename(columns={"Close": "ACME"})
    assert_clean(frame.to_csv().encode())
    assert_clean(frame.to_string().encode())


@pytest.mark.parametrize("settings", [{}, {"date_1904": True}])
def test_a_workbook_with_notes_and_an_offset_table(settings):
    notes = [["Exported", date(2024, 4, 2)], ["Rows", 90]]
    content = workbook({"Notes": notes, "Data": [["Acme"], [], *ROWS]}, (4, 2), **settings)
    read_as = assert_clean(content).read_as
    assert (read_as["sheet"], read_as["header_row"]) == ("Data", 7)


def test_stored_numbers_in_a_workbook_have_one_reading():
    rows = [["Date", "Close"], *zip(DAYS, [1.234, 1.235, "1,2365"], strict=False)]
    assert read_file(workbook({"Data": rows})).series.values.tolist() == [1.234, 1.235, 1.2365]


def test_dates_across_the_page():
    across = list(zip(*ROWS, strict=True))
    assert_clean(delimited(across).encode())
    assert_clean(workbook({"Data": [["Acme"], *across]}))


def test_tables_side_by_side_keep_their_own_dates():
    other = weekdays(90, date(2020, 1, 6))
    rows = [[o, 7.5, None, d, p] for o, d, p in zip(other, DAYS, PRICES, strict=True)]
    content = workbook({"Data": [["Date", "BOND", None, "Date", "ACME"], *rows]})
    assert assert_clean(content, column="acme").series.regressors == {}


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(compress):
    assert_clean(compress(lines("{d},{p}", "Date,Close")))


def test_zip_with_a_readme():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("README.txt", "Prices of Acme.\nAll rights reserved, 2024.")
        archive.writestr("acme.csv", lines("{d},{p}", "Date,Close"))
    assert assert_clean(out.getvalue()).read_as["sheet"] == "acme.csv"


@pytest.mark.parametrize("first_year", [1928, 1955, 1998])
@pytest.mark.parametrize("pattern", ["%m/%d/%y", "%d-%b-%y", "%y/%m/%d"])
def test_two_digit_years_across_a_century(first_year, pattern):
    days = [date(first_year, 1, 2) + timedelta(n) for n in range(0, (2024 - first_year) * 365, 23)]
    content = lines(f"{{d:{pattern}}},{{p}}", days=days, prices=np.resize(PRICES, len(days)))
    assert read_file(content).series.dates.tolist() == days


RETURNS = np.round(100 * np.diff(np.log(PRICES)), 4)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("return", str),
        (None, str),
        ("Rendite", lambda r: str(r).replace(".", ",")),
        (None, lambda r: str(r).replace(".", ",")),
        ("Change %", "{}%".format),
        ("ACME", lambda r: f"({-r})" if r < 0 else str(r)),
        ("ACME", lambda r: f"{r:+} %".replace("-", "−")),
    ],
)
def test_a_column_of_returns(header, spell):
    text = "\n".join([header or "", *map(spell, RETURNS.tolist())])
    series = read_file(text.encode()).series
    assert (series.kind, series.dates, series.values.tolist()) == (
        "returns",
        None,
        RETURNS.tolist(),
    )


def test_a_price_beside_its_own_returns():
    frame = FRAME.assign(Return=FRAME["Close"].pct_change())
    assert_clean(frame.to_csv().encode())
    assert_clean(frame[::-1].to_csv().encode())
    assert read_file(frame.to_csv().encode(), Options(kind="returns")).read_as["column"] == "Return"


def test_regressors_follow_their_rows():
    content = (
        b"Date,Close,VIX,Vol.\n2024-01-04,102,,3.5K\n2024-01-03,101,14,2M\n2024-01-02,100,13,1"
    )
    returns = read_file(content).series.as_returns()
    np.testing.assert_equal(returns.regressors, {"VIX": [14, np.nan], "Vol.": [2e6, 3500]})
    assert returns.dates.tolist() == [date(2024, 1, 3), date(2024, 1, 4)]
