"""One book, and the ways in which people save it."""

import pytest

from service.reading.options import FileError
from service.reading.positions import read_positions
from tests.price_files import workbook

BOOK = {"AA": 1_250_000, "BB": -500_000}
DESKS = {"Equities": BOOK, "FX": {"AA": 7}}


def read(content, **more):
    return read_positions(content.encode() if isinstance(content, str) else content, **more)


@pytest.mark.parametrize(
    "content",
    [
        "symbol,amount\nAA,1250000\nBB,-500000\n",
        "AA,1250000\nBB,-5e5",
        "AA 1250000\nBB -500000\n",
        "1250000\tAA\r\n\r\n-500000\tBB\r\n",
        "AA;1250000,00\nBB;-500000,00\n",
        "Wertpapier;Betrag\nAA;1.250.000,00 €\nBB;-500.000,00 €\n".encode("cp1252"),
        "Papier;Suma\nAA;1 250 000\nBB;−500 000\n".encode("utf-16"),
        "\ufeffTicker;Position\nAA;1'250'000\nBB;500'000-\n",
        'Ticker,Market Value\nAA,"$1,250,000"\nBB,"($500,000)"\nTotal,"$750,000"\n',
        "My positions\nAs of,20240131\n\nSymbol,Amount\nAA,1.25M\nBB,-500K\nSource: ledger\n",
        "Positions\nAA,1250000\nBB,-500000\n,750000\n",
        "Name,Symbol,Quantity,Price,Value\nAlcoa,AA,25000,50,1250000\nB,BB,-5000,100,-500000\n",
        "symbol,side,amount\nAA,Long,1250000\nBB,Short,500000\n",
        "AA,buy,1250000\nBB,sell,-500000\n",
        "AA,1000000\nBB,-500000\nAA,250000\nCC,0\n",
        ",symbol,amount\n0,AA,1250000\n1,BB,-500000\n",
        ",0\nAA,1250000\nBB,-500000\n",
        ",amount\nAA,1250000\nBB,-500000\n",
        "AA,BB\n1250000,-500000\n",
        '{"AA": 1250000, "BB": -500000}',
        '[{"symbol": "AA", "amount": 1250000}, {"symbol": "BB", "amount": -500000}]',
        workbook({"Book": [["AA", 1250000], ["BB", -500000]]}, corner=(2, 1)),
        workbook({"Notes": [["version", 2]], "Book": [["Symbol", "Amount"], *BOOK.items()]}),
    ],
    ids=range(23),
)
def test_one_portfolio(content):
    assert read(content).portfolios == {"portfolio": BOOK}


@pytest.mark.parametrize(
    "content",
    [
        "desk,symbol,amount\nEquities,AA,1250000\nEquities,BB,-500000\nFX,AA,7\n",
        "AA;1250000;Equities\nAA;7;FX\nBB;-500000;Equities\n",
        "Equities,AA,1250000\nEquities,BB,-500000\nEquities,Total,750000\nFX,AA,7\n,Total,750007\n",
        '{"portfolios": {"Equities": {"AA": 1250000, "BB": -500000}, "FX": {"AA": 7}}}',
    ],
)
def test_desks(content):
    assert read(content).portfolios == DESKS


@pytest.mark.parametrize(
    ("content", "held"),
    [
        ("AA,5", {"AA": 5}),
        ("AA;5,5", {"AA": 5.5}),
        ("7203,100\n0700,200\n", {"7203": 100, "0700": 200}),
        ("symbol,amount\nNA,1\nTotal,2\nBRK B,3\n", {"NA": 1, "Total": 2, "BRK B": 3}),
        ("USD,100\nSYM,200\n", {"USD": 100, "SYM": 200}),
        ("AA;250.000\n", {"AA": 250_000}),
        ('AA,"250,000"\n', {"AA": 250_000}),
        ("symbol,weight\nAA,0.250\nBB,1.125\n", {"AA": 0.25, "BB": 1.125}),
    ],
)
def test_symbols_and_amounts_that_look_like_something_else(content, held):
    assert read(content).portfolios == {"portfolio": held}


def test_what_was_decided_is_noted():
    notes = read("symbol;amount;currency\nAA;1.000;EUR\nAA;2.000;USD\nSum;3.000;\n").notes
    for words in ("nothing was converted", "read as 1000", "Row 4 is the total", "added up: 'AA'"):
        assert any(words in note for note in notes), words
    assert read("AA;250,000\n", decimal="comma").portfolios == {"portfolio": {"AA": 250}}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("symbol,amount\n", "No row has"),
        ("AA\nBB\n", "No row has"),
        ("AA,0\nBB,0\n", "every amount is zero"),
        ("AA,\nBB,5\n", "Row 1: there is no amount"),
        ("AA,n/a\nBB,5\n", "Row 1: 'n/a'"),
        ("AA,5\nBB\n", "Row 2: there is no amount"),
        ("symbol,amount\nAA,5\nBB,1e999\n", "Row 3: '1e999'"),
        ("symbol,amount\nAA,5\n,6\n", "Row 3: the symbol is missing"),
        ("desk,symbol,amount\nx,AA,5\n,BB,6\n", "Row 3: 'BB' has no desk"),
        ("symbol,amount\nAA,1,000\nBB,500\n", "Row 2 has more fields"),
        ("symbol,amount,\nAA,1,000\nBB,500,\n", "Row 2 has more fields"),
        ("AA,500\nBB,1,000\n", "Row 2 has several numbers"),
        ("AA;250,000\n", "250000 or 250. Set `decimal`"),
        ("symbol,shares\nAA,100\n", "sum of money"),
        ("symbol,rates,credit\nAA,1,2\nBB,3,4\n", "Any of 'rates', 'credit'"),
        ("symbol,side,amount\nAA,K,1\n", "long or short"),
        ('{"AA": 1, "AA": 2}', "'AA' twice"),
        (workbook({"a": [["AA", 1]], "b": [["BB", 1]]}), "Several sheets"),
    ],
    ids=range(19),
)
def test_a_doubtful_table_is_refused(content, words):
    with pytest.raises(FileError, match=words):
        read(content)
