"""Files with two readings, with none, or with something that the user should look at."""

import contextlib
import gzip
import io
import random
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from service.reading.options import FileError, Options, TooLargeError
from service.reading.series import read_file
from tests.price_files import DAYS, PRICES, lines, weekdays, workbook

CLEAN = lines("{d},{p}", "Date,Close")


def refusal(content, **options):
    with pytest.raises(FileError) as caught:
        read_file(content, Options(**options))
    return caught.value


def with_row(number, text):
    rows = CLEAN.decode().splitlines()
    rows[number - 1] = text
    return "\n".join(rows).encode()


@pytest.mark.parametrize(
    ("content", "parameter", "outcomes"),
    [
        (
            b"Date,USD,JPY\n2024-01-02,1.1,160\n2024-01-03,1.2,161",
            "column",
            {"USD": 1.1, "JPY": 160},
        ),
        (
            b"Date,A Close,B Adj Close\n2024-01-02,5,7\n2024-01-03,6,8",
            "column",
            {"A Close": 5, "B Adj Close": 7},
        ),
        (
            b"Date,SPX,VIX Close\n2024-01-02,5,7\n2024-01-03,6,8",
            "column",
            {"SPX": 5, "VIX Close": 7},
        ),
        (
            b"Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,5,7\n2024-01-03,6,8",
            "column",
            {"Close A": 5, "Close B": 7},
        ),
        (b"2024-01-02,5,7\n2024-01-03,6,8", "column", {"column 2": 5, "column 3": 7}),
        (b"Date,Close\n01/02/2024,5\n02/01/2024,6", "date_order", {"dmy": 6, "mdy": 5}),
        (
            b'Date,Close\n2024-01-02,"1,234"\n2024-01-03,"1,240"',
            "decimal",
            {"point": 1234, "comma": 1.234},
        ),
        (
            b"Datum;Kurs\n15.01.2024;1.234\n16.01.2024;1.240",
            "decimal",
            {"point": 1.234, "comma": 1234},
        ),
        (b"x\n0.2\n1.5\n0.1\n0.9", "kind", {"prices": 0.2, "returns": 0.2, "levels": 0.2}),
        (
            b"Trade,Expiry,Close\n2024-01-02,2024-06-01,5\n2024-01-03,2024-03-01,6",
            "date_column",
            {"Trade": 5, "Expiry": 6},
        ),
        (
            workbook({n: [["Close"], [p], [p], [p]] for n, p in (("A", 5), ("B", 7))}),
            "sheet",
            {"A": 5, "B": 7},
        ),
    ],
    ids=range(11),
)
def test_two_readings_are_offered_and_each_can_be_chosen(content, parameter, outcomes):
    error = refusal(content)
    assert (error.parameter, error.choices) == (parameter, list(outcomes))
    assert all(word in str(error) for word in (parameter, *outcomes))
    for choice, first in outcomes.items():
        assert read_file(content, Options(**{parameter: choice})).series.values[0] == first


@pytest.mark.parametrize(
    ("content", "first"),
    [
        (b'Date,Close\n2024-01-02,"1,002"\n2024-01-03,998', 1002),
        (b"Date;Open;Close\n2024-01-02;1,23;1,234\n2024-01-03;1,2;1,240", 1.234),
        (b"Date,Close\n2024-01-02,1.234\n2024-01-03,1.240", 1.234),
    ],
)
def test_the_rest_of_the_file_settles_a_decimal_mark(content, first):
    assert read_file(content).series.values[0] == first


def test_a_return_beside_an_unrelated_price_is_a_choice():
    noise = np.random.default_rng(1).normal(size=90)
    content = pd.DataFrame({"date": DAYS, "return": noise, "price": PRICES}).to_csv(index=False)
    assert refusal(content.encode()).choices == ["return", "price"]


def test_levels_and_gross_returns_are_not_taken_at_their_name():
    gross = 1 + np.diff(np.log(PRICES))
    assert refusal(lines("{d},{p}", "Date,Total Return")).parameter == "kind"
    assert refusal(lines("{d},{p}", "Date,ACME", DAYS[1:], gross)).parameter == "kind"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_row(7, "2023-11-27,-37.63"), ["Row 7", "-37.63", "kind=levels"]),
        (with_row(7, "2023-11-24,1001"), ["2023-11-24", "row 6", "row 7"]),
        (with_row(7, "2023-11-27,10O1.5"), ["Row 7", "10O1.5"]),
        (with_row(7, "2023-11-27,1001²"), ["Row 7", "1001²"]),
        (with_row(7, "2023-11-27,inf"), ["Row 7", "finite"]),
        (with_row(7, "2023-11-27,1e999"), ["Row 7", "too large"]),
        (with_row(7, "2023-11-27,1,001.5"), ["Row 7", "3 fields"]),
        (with_row(7, '2023-11-27,"1001,5"'), ["Row 7", "decimal point"]),
        (with_row(7, '2023-11-27,"1001.5'), ["row 6", "quotation mark"]),
        (with_row(7, "2023-11-31,1001"), ["Row 7", "2023-11-31"]),
        (with_row(7, "yesterday,1001"), ["Row 7", "yesterday"]),
        (with_row(7, ",1001"), ["Row 7", "date is missing"]),
        (with_row(91, "2024-03-222,1001"), ["Row 91", "not a date"]),
        (with_row(2, "2023-11-200,1001"), ["Row 2", "not a date"]),
        (b"return\nabout 0.5\n-0.2\n0.3", ["Row 2", "about 0.5"]),
        (with_row(7, "Date,Volume"), ["Row 7", "second table"]),
        (b"Date,Close\n2024-01-02,101,25\n2024-01-03,101,50", ["Row 2", "decimal commas"]),
        (b"Date,Close\n13/01/2024,5\n14/01/2024,5\n01/15/2024,6", ["Row 4", "other rows"]),
        (b"Date,Close\n2024-11-01,5\n2024-12-01,5\n13/01/2024,6", ["swapped"]),
        (b"Date,Close\n2024-01-02 10:00,5\n2024-01-02 11:00,6", ["two values", "intraday"]),
        (b"Date,Ticker,Close\n2024-01-02,A,5\n2024-01-02,B,6", ["two values", "Ticker"]),
        (b"Date,Close\nJan 3,105.5\nJan 2,106.5", ["Row 2", "Jan 3"]),
        (b"Date,Close,Volume\n2024-01-02,,5\n2024-01-03,,7", ["column"]),
        (b"Date Last Price Volume\n2024-01-02 5 70\n2024-01-03 6 80", ["4 words"]),
        (b"return\n1.5%\n-0.012\n-0.3%", ["Row 3", "percent sign"]),
        (b'{"2024-01-02": 5, "2024-01-02": 6}', ["two values"]),
        (b'{"dates": ["2024-01-02"], "prices": [5, 6]}', ["differ in length"]),
        (b'{"prices": [5, 6', ["broken at line 1"]),
        (b"[" * 100_000, ["nested"]),
        (b"", ["empty"]),
        (b"Date,Close\n", ["no rows"]),
        (b"<!DOCTYPE html><html>Too many requests</html>", ["web page"]),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", ["not text"]),
        (gzip.compress(CLEAN)[:-20], ["cannot be unpacked"]),
        (b"PAR1" + CLEAN, ["damaged"]),
        (b"\xd0\xcf\x11\xe0" + CLEAN, ["cannot be opened"]),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, list) else "",
)
def test_a_refusal_names_its_cause(content, words):
    message = str(refusal(content))
    assert all(word in message for word in words), message


def test_a_wrong_parameter_is_refused_with_the_right_ones():
    assert refusal(CLEAN, column="Last").choices == ["Close"]
    assert refusal(CLEAN, encoding="rot13").parameter == "encoding"
    assert "order mdy" in str(refusal(lines("{d:%d/%m/%Y},{p}"), date_order="mdy"))


def changed(rows, factor=None):
    prices = PRICES.copy()
    prices[rows] = prices[rows][0] if factor is None else prices[rows] * factor
    return lines("{d},{p}", "Date,Close", prices=prices)


@pytest.mark.parametrize(
    ("content", "code", "word"),
    [
        (changed(slice(40, None), 0.25), "possible_split", str(DAYS[40])),
        (changed(slice(40, None), 2.45), "outlier", str(DAYS[40])),
        (changed(slice(87, None), 0.85), "recent_jump", str(DAYS[87])),
        (changed(slice(40, 47)), "stale_prices", "7 rows"),
        (lines("{d},{p}", days=DAYS[:45] + weekdays(45, date(2024, 6, 3))), "gaps", "2024-06-03"),
        (with_row(7, "2023-11-27,Holiday"), "missing_values", "row 7"),
        (with_row(7, "2023-11-27,0"), "zero_prices", "row 7"),
        (CLEAN + b"Total,90000", "rows_ignored", "row 92"),
        (CLEAN + CLEAN, "repeated_rows", "rows 93"),
        (with_row(7, "2023-11-17,1000"), "unsorted", "row 7"),
        (lines("{d},{p},5.5", "Date,Close,Volume") + b"2024-03-25,990", "short_rows", "row 92"),
        (lines("{d},{p},", "Date,Close,Adj Close"), "no_adjusted_close", "Adj Close"),
        (b"Datum;Kurs\n01.02.2024;5\n02.02.2024;6", "date_order", "day first"),
        (b"time,close\n1704207600,5\n1704294000,6", "time_zone", "UTC"),
        (lines("{p}", "Close"), "no_dates", "oldest first"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_is_the_only_warning(content, code, word):
    (warning,) = read_file(content).warnings
    assert warning.code == code
    assert word in warning.message


def test_a_clean_file_has_no_warnings():
    assert read_file(CLEAN).warnings == []


def zipped(name, content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda content: zipped("prices.csv", content),
        lambda content: zipped("xl/workbook.xml", content),
        lambda content: pd.DataFrame({"note": [content[:3000].decode()] * 1000}).to_parquet(),
    ],
)
def test_a_file_that_unpacks_past_the_limit(pack):
    with pytest.raises(TooLargeError, match="past the limit"):
        read_file(pack(b"1" * 3_000_000), max_bytes=1_000_000)


def test_a_stray_cell_in_the_far_corner_of_a_sheet():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "Close")
        sheet.write("XFD100000", 1)
    with pytest.raises(TooLargeError, match="stray cells"):
        read_file(out.getvalue())


def test_damaged_bytes_give_a_series_or_a_message():
    chance = random.Random(5)
    originals = [
        lines("{d:%d.%m.%y};{p};7,5", "Title\nDatum;Kurs;Volumen", DAYS[:8], PRICES[:8]),
        lines("{d:%Y%m%d} {p}", None, DAYS[:3], PRICES[:3]),
        b'{"data": [{"date": 1704207600, "close": 5}, {"date": 1704294000, "close": 6}]}',
    ]
    read = 0
    for _ in range(400):
        content = bytearray(chance.choice(originals))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content))
            content[at : at + chance.randint(0, 3)] = chance.choices(b'0019,.;"\n -e[]{}\xff', k=1)
        with contextlib.suppress(FileError):
            series = read_file(bytes(content)).series
            assert np.isfinite(series.as_returns().values).all()
            read += 1
    assert read > 20
