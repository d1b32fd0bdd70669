"""Files of many series: every layout gives each symbol its own days."""

import contextlib
import io
import json
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from service.reading.options import FileError, Options
from service.reading.symbols import read_symbols
from tests.price_files import DAYS, PRICES, workbook
from tests.shared import shared_path

# A late listing, a gap and a delisting, under tickers that are also words.
WIDE = pd.DataFrame(
    {
        "AA": PRICES,
        "LOW": PRICES[::-1] / 4,
        "SPOT": PRICES / 8,
        "BRK.B": PRICES * 2,
        "NA": PRICES + 9,
    },
    pd.Index(DAYS, name="Date"),
)
WIDE.iloc[:20, 1] = WIDE.iloc[40:42, 2] = WIDE.iloc[60:, 3] = np.nan
LONG = WIDE.melt(ignore_index=False, var_name="Ticker", value_name="Close").dropna().reset_index()
FIELDS = pd.concat({"Close": WIDE, "Open": WIDE + 1, "Volume": WIDE * 0 + 7}, axis=1)
FIELDS.columns.names = ["Price", "Ticker"]


def read(content, *symbols, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_symbols(content, Options(symbols=symbols or ("*",), **options))


def refusal(content, *symbols, **options):
    with pytest.raises(FileError) as caught:
        read(content, *symbols, **options)
    return caught.value


def own(symbol):
    return FIELDS.xs(symbol, axis=1, level=1).dropna()


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


LAYOUTS = {
    "wide": WIDE.to_csv,
    "wide, newest first": WIDE[::-1].to_csv,
    "wide, German": lambda: WIDE.to_csv(sep=";", decimal=",", na_rep="#NV"),
    "wide, with row numbers": lambda: WIDE.reset_index().to_csv(),
    "wide, dates across": WIDE.T.to_csv,
    "wide, Parquet": WIDE.to_parquet,
    "wide, JSON": lambda: WIDE.rename(index=str).to_json(),
    "long": lambda: LONG.to_csv(index=False),
    "long, by date": lambda: LONG.sort_values("Date").to_csv(index=False),
    "long, other words": lambda: LONG.to_csv(index=False, header=["ds", "Wertpapier", "y"]),
    "long, no header": lambda: LONG.to_csv(index=False, header=False),
    "long, Parquet": LONG.to_parquet,
    "yfinance": FIELDS.to_csv,
    "yfinance, by ticker": lambda: FIELDS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "yfinance, Parquet": FIELDS.to_parquet,
    "joined names": lambda: FIELDS.set_axis([f"{s}.{f}" for f, s in FIELDS], axis=1).to_csv(),
    "zip": lambda: zipped({f"data/{s}.csv": own(s).to_csv() for s in WIDE} | {"README": "Hello"}),
    "sheets": lambda: workbook({s: [["Date", "Close"], *own(s)["Close"].items()] for s in WIDE}),
    "JSON by symbol": lambda: json.dumps(
        {s: [{"date": str(d), "close": p} for d, p in own(s)["Close"].items()] for s in WIDE}
    ),
}


def assert_is(reading, frame):
    assert sorted(reading.panel) == sorted(frame)
    for symbol, series in reading.panel.items():
        expected = frame[symbol].dropna()
        assert list(map(str, series.dates)) == list(map(str, expected.index))
        np.testing.assert_allclose(series.values, expected, rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_all_or_some(layout):
    content = LAYOUTS[layout]()
    reading = read(content)
    assert_is(reading, WIDE)
    assert reading.read_as["kind"] == "prices"
    assert [w.symbol for w in reading.warnings if w.code == "ends_early"] == ["BRK.B"]
    assert_is(read(content, "LOW", "AA"), WIDE[["LOW", "AA"]])
    error = refusal(content, "SPOTT")
    assert "Did you mean 'SPOT'" in str(error) and sorted(error.choices) == sorted(WIDE)


def test_a_warning_names_its_symbol():
    warnings = read(WIDE.to_csv()).warnings
    assert [(w.code, w.symbol) for w in warnings] == [
        ("missing_values", "SPOT"),
        ("starts_late", "LOW"),
        ("ends_early", "BRK.B"),
    ]
    assert warnings[0].message.startswith("SPOT: ") and "rows 42, 43" in warnings[0].message


def test_two_spellings_of_a_symbol_draw_a_warning_and_new_rows_keep_the_stored_one():
    content = LONG.to_csv(index=False).replace(",AA,", ",aa,", 1)
    assert [w.symbol for w in read(content).warnings if w.code == "similar_symbols"] == ["AA"]
    lower = WIDE.rename(columns=str.lower).to_csv()
    assert_is(read(lower, stored_symbols=tuple(WIDE)), WIDE)


def test_damaged_bytes_give_series_or_a_message():
    chance = random.Random(5)
    originals = [frame.to_csv().encode() for frame in (WIDE[18:22], LONG[88:93], FIELDS[:3])]
    count = 0
    for _ in range(150):
        content = bytearray(chance.choice(originals))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content))
            content[at : at + chance.randint(0, 3)] = chance.choices(b'0019,.;"\n -e\xff', k=1)
        with contextlib.suppress(FileError):
            panel = read(bytes(content)).panel
            assert all(np.isfinite(series.as_returns().values).all() for series in panel.values())
            count += 1
    assert count > 20


def test_a_market_has_tickers_that_spell_open_high_low_and_close():
    names = ["O", "H", "L", "C", "V", "T", "DAY", "TRUE", "MAR", "RET", "ID", "AA", "KO", "PG"]
    frame = pd.DataFrame({name: WIDE["AA"] + n for n, name in enumerate(names)})
    assert_is(read(frame.to_csv()), frame)


def test_a_symbol_of_a_long_file_that_has_no_value_is_named():
    warnings = read(LONG.to_csv(index=False) + f"{DAYS[0]},GONE,").warnings
    assert [w.symbol for w in warnings if w.code == "empty_series"] == ["GONE"]


def test_column_picks_the_field_and_the_others_are_regressors():
    reading = read(FIELDS.to_csv(), column="Open")
    assert_is(reading, WIDE + 1)
    assert list(reading.panel["AA"].regressors) == ["Close", "Volume"]


def test_tables_side_by_side_have_their_own_dates():
    head = [["AA", "", "", "LOW"], ["Date", "PX_LAST", "", "Date", "PX_LAST"]]
    first, second = (list(WIDE[s].dropna().items()) for s in ("AA", "LOW"))
    body = [[*a, "", *b] for a, b in zip(first, second + [()] * 20, strict=True)]
    assert_is(read(workbook({"Sheet1": head + body})), WIDE[["AA", "LOW"]])


def test_codes_keep_their_zeros_and_another_column_can_be_the_symbol():
    codes = {symbol: f"00{n}651" for n, symbol in enumerate(WIDE)}
    content = LONG.assign(code=LONG["Ticker"].map(codes)).to_csv(index=False)
    assert_is(read(content, "000651"), WIDE.rename(columns=codes)[["000651"]])
    assert_is(read(content, symbol_column="code"), WIDE.rename(columns=codes))
    numbered = WIDE.set_axis(["7203", "6758", "000651", "600519", "5"], axis=1)
    assert_is(read(numbered.to_csv()), numbered)


def test_one_file_of_an_archive_settles_the_date_order_of_another():
    files = {"A.csv": "Date,Close\n01/02/2024,5\n01/03/2024,6", "B.csv": "Date,Close\n01/30/2024,7"}
    assert str(read(zipped(files)).panel["A"].dates[1]) == "2024-01-03"


def test_an_empty_series_is_left_out_by_name_unless_it_was_asked_for():
    content = WIDE.assign(GONE=np.nan).to_csv(na_rep="N/A")
    reading = read(content)
    assert_is(reading, WIDE)
    assert [w.symbol for w in reading.warnings if w.code == "empty_series"] == ["GONE"]
    assert "no value for 'GONE'" in str(refusal(content, "AA", "GONE"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WIDE.to_csv().replace(str(PRICES[5] / 8), "1O.5"), ["SPOT: Row 7", "1O.5"]),
        (LONG.to_csv(index=False) + f"{DAYS[3]},NA,5", ["NA: ", "two values"]),
        (LONG.to_csv(index=False) + f"{DAYS[3]},,5", ["symbol is missing"]),
        (WIDE.assign(R=np.sin(np.arange(90) * 2)).to_csv(), ["'R' like returns", "`kind`"]),
        ((WIDE - WIDE.mean()).to_csv(), ["`kind=levels`"]),
        (zipped({f"{n}/AA.csv": own("AA").to_csv() for n in "xy"}), ["Several tables", "'AA'"]),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_series(content, words):
    message = str(refusal(content))
    assert all(word in message for word in words), message


def test_two_thousand_symbols_with_long_rows():
    values = np.exp(np.random.default_rng(0).normal(4, 0.01, (4, 2000)))
    frame = pd.DataFrame(values, DAYS[:4], [f"S{n}" for n in range(2000)])
    panel = read(frame.to_csv(sep=";")).panel
    assert list(panel) == list(frame)
    assert np.array_equal([series.values for series in panel.values()], values.T)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("commodities_prices", "prices"),
        ("crsp_weekly_hs_proxy", "returns"),
        ("crypto2_prices", "prices"),
        ("dji30_returns", "returns"),
        ("ecb_fx_prices", "prices"),
        ("eurostoxx50_prices", "prices"),
        ("ftse64_prices", "prices"),
        ("tbill3m_weekly_gray_proxy", "levels"),
        ("treasury_yields", "levels"),
        ("world_indices12_prices", "prices"),
    ],
)
def test_real_panels_read_as_pandas_reads_them(name, kind):
    path = shared_path(f"data/panels/{name}.csv")
    reading = read(path.read_bytes(), kind=kind if kind == "levels" else None)
    frame = pd.read_csv(path, index_col=0)
    assert reading.read_as["kind"] == kind
    assert_is(reading, frame.where(frame > 0) if kind == "prices" else frame)
    mark_warnings = [
        w.symbol for w in reading.warnings if w.code.startswith(("negative", "looks_like"))
    ]
    assert mark_warnings == (["WTI"] if name == "commodities_prices" else [])
