"""What column names mean, in the main European languages and in vendors' shorthand."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "ı": "i"})


def fold(text: str) -> str:
    """Lower case without accents, so that `Clôture`, `CLOTURE` and `cloture` are one word."""
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def word_set(text: str) -> frozenset[str]:
    """Each word folded, and as it is spelled."""
    return frozenset(fold(text).split() + text.split())


DATE = word_set(
    "date dates datum data fecha dato datetime timestamp tradedate businessdate dt dtyyyymmdd "
    "datadate caldt dlycaldt handelstag stichtag séance päivämäärä pvm tarih дата ημερομηνία "
    "日付 日期 年月日 基準日 データ日付 交易日期 날짜 일자 trddt"
)
TIME = word_set("time times period periode periodo zeit zeitraum t ts unix epoch index")
YEAR = word_set("year yr jahr année año anno ano jaar rok år")
MONTH = word_set("month mon monat mois mes mese maand miesiąc månad")
DAY = word_set("day tag jour día giorno dag dzień")
# Headings of a column of symbols, without their spaces, the best first.
SYMBOL = tuple(
    fold(
        "ticker symbol tickers symbols tickersymbol tic sym stock stockcode stkcd tscode secid ric "
        "instrument security asset permno isin cusip sedol gvkey "
        "股票代码 证券代码 銘柄コード 종목코드"
    ).split()
)
# These head one only where the rows show it.
MAYBE_SYMBOL = tuple(
    fold("code id uniqueid seriesid series pair name company currency variable 代码 コード").split()
)
SIGNED_PRICE = word_set("prc dlyprc mthprc altprc")
TICKERS_FOR_TIME = frozenset({"T", "TS", "DT", "DAY", "MON", "TAG"})
SUMMARY = word_set(
    "total totals subtotal sum summe gesamt totale totaal suma somme razem mean average avg "
    "mittelwert durchschnitt moyenne media promedio median min max minimum maximum count std stdev"
)
CURRENCIES = word_set(
    "usd eur gbp gbx jpy chf cad aud nzd sek nok dkk pln czk huf ron try rub cny hkd sgd inr krw "
    "brl mxn zar euro zł kč kr ft fr lei руб"
)
_ADJUSTED = word_set(
    "adj adjusted adjust ber bereinigt bereinigter angepasst angepasster ajusté ajustée ajustado "
    "aj ajus rettificata rettificato aggiustata aggiustato aangepast aangepaste skorygowane "
    "skorygowana skorygowany justerad justert adjclose adjustedclose closeadj adjprice "
    "수정종가 調整後終値 复权价"
)
_CLOSE = word_set(
    "close closing closeprice prccd prccm clsprc "
    " schluss schlusskurs schlußkurs schlusspreis clôture fermeture cierre "
    "chiusura fechamento fecho slot slotkoers zamknięcie zamknięcia stängning stängningskurs "
    "slutkurs sluttkurs lukkekurs päätöskurssi závěr záróár kapanış закрытие закрытия κλείσιμο "
    "終値 收盘 收盘价 收盤價 종가 settle settlement"
)
_PRICE = word_set(
    "price prices px prc dlyprc mthprc last lastprice kurs preis letzter zuletzt "
    "cours prix dernier precio "
    "último cotización prezzo quotazione preço cotação koers prijs laatste cena ostatnio pris "
    "senaste hinta kurssi fiyat цена курс τιμή nav mid spot"
)
_RETURN = word_set(
    "return returns ret rets dlyret mthret logret logreturn logreturns rendite "
    "renditen tagesrendite rendement "
    "rendements rendimiento rendimientos rentabilidad retorno retornos rendimento rendimenti "
    "zwrot zwrotu avkastning afkast tuotto доходность"
)
# A level or a return: the numbers decide.
_VALUE = word_set("value values wert valeur valor valore waarde wartość värde level rate")
# Columns that stand beside a series and are not taken for it unless the caller says so.
_BESIDE = word_set(
    "open opening high low volume vol bid ask prev previous change chg dividend dividends div "
    "split splits factor gains turnover trades vwap openint interest cap flag flags regime "
    "eröffnung eröffnungskurs erster hoch tief höchst tiefst tageshoch tagestief volumen umsatz "
    "stücke vortag veränderung ouverture ouv haut bas variation var veille apertura máximo mínimo "
    "anterior massimo minimo volumi abertura máxima mínima hoog laag otwarcie otwarcia najwyższy "
    "najniższy wolumen zmiana obrót högsta lägsta volym min max открытие объем unadjusted "
    "始値 高値 安値 出来高 开盘 开盘价 最高 最高价 最低 最低价 成交量 成交额 前收盘 涨跌幅 涨跌额 "
    "시가 고가 저가 거래량 전일비"
)
# Words above that are also the tickers of listed shares or funds.
_ALSO_TICKERS = word_set(
    "spot low open high mid nav px last cap max min div var bid ask slot bas adj ber aj"
)
_MOST_FIELDS = 12  # that one series usually has
_TICKER = re.compile(r"[A-Z^][A-Z0-9]{0,5}([.=-][A-Z]{1,3})?")
_FILLER = word_set(
    "of the for and in de di du del am na w stopa daily log simple pct percent obs observation "
    "per share trade trading effective official net total utc local"
)
_RATES = word_set(
    "yield yields yld ytm spread oas tbill bill bills libor euribor shibor hibor tibor wibor "
    "pribor stibor nibor sofr sonia eonia estr saron tona effr fedfunds selic overnight zins "
    "zinssatz umlaufrendite rente juros ставка 金利 利回り 利率 금리"
)
_RATE = word_set("rate rates taux tasa tasso taxa")  # of interest, unless it is of exchange
_EXCHANGE = word_set("exchange fx forex spot change cambio cross conversion")
# A maturity alone (10 Yr, 3M, O/N), or the Federal Reserve's code for one (DGS10, DTB3).
_TENOR = re.compile(
    r"\d+(\.\d+)?[ _-]?(w|wk|weeks?|m|mo|months?|y|yr|years?|年)|o/n|(d?gs|d?tb|dfii)\d+\w{0,2}"
    r"|[a-z]{2} ?\d+y|t\d+y\w{2,3}|dff|d(aaa|baa)|baa10y|mortgage\d+us"
)
_SHORTHAND = {"c": "close", "o": "open", "h": "high", "l": "low", "v": "volume", "n": "trades"}

CALENDAR = YEAR | MONTH | DAY | word_set("week weekday quarter")
_FIELD_WORDS = _ADJUSTED | _CLOSE | _PRICE | _RETURN | _VALUE | _BESIDE
_NO_SUBJECT = _FIELD_WORDS | _FILLER
KNOWN = DATE | DAY | CURRENCIES | _FIELD_WORDS


class Role(IntEnum):
    """The first four are in order of preference."""

    ADJUSTED = 0
    CLOSE = 1
    PRICE = 2
    RETURN = 3
    UNKNOWN = 4
    BESIDE = 5


PRICE_ROLES = (Role.ADJUSTED, Role.CLOSE, Role.PRICE)


class Meaning(NamedTuple):
    role: Role
    subject: frozenset[str]  # the other words: {"vix"} in "VIX Close"


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200])
    return re.findall(r"[^\W_]+", fold(spaced))


@lru_cache(maxsize=1 << 15)
def meaning(name: str) -> Meaning:
    name = re.sub(r"^\d{1,2}[a-z]?\. ", "", name)  # Alpha Vantage numbers its fields
    present = set(words(name))
    # "Close (USD)" and "Close USD" are the close, but "USD" alone names a series.
    subject = frozenset(
        present - _NO_SUBJECT - (CURRENCIES if present & _NO_SUBJECT else frozenset())
    )
    if present & _ADJUSTED:  # "Close (adjusted for splits)" is not the column of splits
        present -= {"split", "splits", "dividend", "dividends", "div"}
    if present & _BESIDE:
        return Meaning(Role.BESIDE, subject)
    if present & _RETURN and "index" not in present:
        return Meaning(Role.RETURN, subject)
    for role, names in ((Role.ADJUSTED, _ADJUSTED), (Role.CLOSE, _CLOSE), (Role.PRICE, _PRICE)):
        if present & names:
            return Meaning(role, subject)
    return Meaning(Role.UNKNOWN, subject)


def meanings(names: list[str]) -> list[Meaning]:
    """One letter is a ticker (C is Citigroup) unless the whole of o, h, l, c is there."""
    if {"o", "h", "l", "c"} <= {name.lower() for name in names} and not _are_a_market(names):
        names = [_SHORTHAND.get(name.lower(), name) for name in names]
    if are_tickers(names):
        return [Meaning(Role.UNKNOWN, frozenset(words(name))) for name in names]
    return [meaning(name) for name in names]


def are_tickers(names: list[str]) -> bool:
    """Whether the names that have a meaning, such as SPOT or LOW, stand among other tickers."""
    if _are_a_market(names):
        return True
    plain = [name for name in names if meaning(name).role == Role.UNKNOWN]
    worded = [name for name in names if meaning(name).role != Role.UNKNOWN]
    if not all(_TICKER.fullmatch(name.upper()) for name in plain):
        return False
    if not all((words(name) or [""])[0] in _ALSO_TICKERS for name in worded):
        return False
    if not all(_TICKER.fullmatch(name.upper()) for name in worded):
        return False
    capitals = all(name.isupper() for name in names)
    same_case = capitals or all(name.islower() for name in names)
    return same_case and len(plain) >= len(worded) + (not capitals) and len(names) > 1


def names_a_series(name: str) -> bool:
    """Whether the cell is a column name and nothing else, as no title is."""
    role, subject = meaning(name)
    subject -= {"stock", "capital"} if role == Role.BESIDE else set()  # Stock Splits, Capital Gains
    return not subject and (role != Role.UNKNOWN or bool(set(words(name)) & _VALUE))


def _are_a_market(names: list[str]) -> bool:
    """Among many tickers in capitals, a few are bound to spell a word."""
    if len(names) <= _MOST_FIELDS or not all(map(_TICKER.fullmatch, names)):
        return False
    worded = sum(meaning(name).role != Role.UNKNOWN for name in names)
    return 10 * worded < len(names) and not {"CLOSE", "PRICE", "PERMNO"} & set(names)


def names_a_bill_return(name: str) -> bool:
    return words(name) in (["rf"], ["riskfree"], ["risk", "free"], ["risk", "free", "return"])


def is_only_a_field(name: str) -> bool:
    """Like `Adj Close`, with no other word: in BTC-USD.Close, USD belongs to the symbol."""
    present = set(words(name)) - {"log", "stock", "capital"}
    return bool(present) and present <= _FIELD_WORDS


def names_a_rate(name: str) -> bool:
    """Whether the name is that of an interest rate, a yield or a spread."""
    present = set(words(name))
    if meaning(name).role == Role.RETURN or present & {"etf", "fund", "nav", "price", "futures"}:
        return False
    of_interest = present & _RATE and not present & (_EXCHANGE | CURRENCIES)
    # In capitals and alone, BILL is a ticker.
    named = present & _RATES and name != "BILL"
    return bool(named or of_interest or _TENOR.fullmatch(fold(name)))


def names_a_date(name: str) -> bool:
    """Whether the cell says `Date`, `Trade date`, `Open time` or the like, and no more."""
    present = set(words(name))
    calendar = DATE | TIME | DAY | MONTH
    return bool(present & calendar) and present <= calendar | _FILLER - {"the"} | {
        "open",
        "close",
        "gmt",
    }
