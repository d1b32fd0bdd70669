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
    "日付 日期"
)
TIME = word_set("time times period periode periodo zeit zeitraum t ts unix epoch index")
YEAR = word_set("year yr jahr année año anno ano jaar rok år")
MONTH = word_set("month mon monat mois mes mese maand miesiąc månad")
DAY = word_set("day tag jour día giorno dag dzień")
SYMBOL = word_set("ticker symbol isin ric permno instrument security")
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
    "skorygowana skorygowany justerad justert adjclose adjustedclose closeadj adjprice"
)
_CLOSE = word_set(
    "close closing closeprice schluss schlusskurs schlußkurs schlusspreis clôture fermeture cierre "
    "chiusura fechamento fecho slot slotkoers zamknięcie zamknięcia stängning stängningskurs "
    "slutkurs sluttkurs lukkekurs päätöskurssi závěr záróár kapanış закрытие закрытия κλείσιμο "
    "終値 收盘 收盘价 settle settlement"
)
_PRICE = word_set(
    "price prices px prc last lastprice kurs preis letzter zuletzt cours prix dernier precio "
    "último cotización prezzo quotazione preço cotação koers prijs laatste cena ostatnio pris "
    "senaste hinta kurssi fiyat цена курс τιμή nav mid spot"
)
_RETURN = word_set(
    "return returns ret rets logret logreturn logreturns rendite renditen tagesrendite rendement "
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
    "najniższy wolumen zmiana obrót högsta lägsta volym min max открытие объем unadjusted"
)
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
    r"|[a-z]{2} ?\d+y"
)
_SHORTHAND = {"c": "close", "o": "open", "h": "high", "l": "low", "v": "volume", "n": "trades"}

CALENDAR = YEAR | MONTH | DAY | word_set("week weekday quarter")
KNOWN = DATE | DAY | CURRENCIES | _ADJUSTED | _CLOSE | _PRICE | _RETURN | _VALUE | _BESIDE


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


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    name = re.sub(r"^\d{1,2}[a-z]?\. ", "", name)  # Alpha Vantage numbers its fields
    found = set(words(name))
    known = _ADJUSTED | _CLOSE | _PRICE | _RETURN | _VALUE | _BESIDE | _FILLER
    # "Close (USD)" and "Close USD" are the close, but "USD" alone names a series.
    subject = frozenset(found - known - (CURRENCIES if found & known else frozenset()))
    if found & _ADJUSTED:  # "Close (adjusted for splits)" is not the column of splits
        found -= {"split", "splits", "dividend", "dividends", "div"}
    if found & _BESIDE:
        return Meaning(Role.BESIDE, subject)
    if found & _RETURN and "index" not in found:
        return Meaning(Role.RETURN, subject)
    for role, names in ((Role.ADJUSTED, _ADJUSTED), (Role.CLOSE, _CLOSE), (Role.PRICE, _PRICE)):
        if found & names:
            return Meaning(role, subject)
    return Meaning(Role.UNKNOWN, subject)


def meanings(names: list[str]) -> list[Meaning]:
    """One letter is a ticker (C is Citigroup) unless the whole of o, h, l, c is there."""
    if {"o", "h", "l", "c"} <= {name.lower() for name in names}:
        names = [_SHORTHAND.get(name.lower(), name) for name in names]
    return [meaning(name) for name in names]


def names_a_series(name: str) -> bool:
    """Whether the cell is a column name and nothing else, as no title is."""
    role, subject = meaning(name)
    return not subject and (role != Role.UNKNOWN or bool(set(words(name)) & _VALUE))


def names_a_rate(name: str) -> bool:
    """Whether the name is that of an interest rate, a yield or a spread."""
    found = set(words(name))
    if meaning(name).role == Role.RETURN or found & {"etf", "fund", "nav", "price", "futures"}:
        return False
    of_interest = found & _RATE and not found & (_EXCHANGE | CURRENCIES)
    # In capitals and alone, BILL is a ticker.
    named = found & _RATES and name != "BILL"
    return bool(named or of_interest or _TENOR.fullmatch(fold(name)))


def names_a_date(name: str) -> bool:
    """Whether the cell says `Date`, `Trade date`, `Open time` or the like, and no more."""
    found = set(words(name))
    calendar = DATE | TIME | DAY | MONTH
    return bool(found & calendar) and found <= calendar | _FILLER | {"open", "close", "gmt"}
