"""One cell as a date: its three numbers, and how much of their order the spelling settles."""

import re
from enum import IntEnum
from functools import lru_cache

from service.reading.vocabulary import fold, word_set


class Form(IntEnum):
    NONE = 0
    SETTLED = 1  # year, month, day
    YEAR_LAST = 2  # 01/02/2024
    SHORT = 3  # 01/02/24
    NAMED_SHORT = 4  # 01-Feb-24, with the month in the middle


Parts = tuple[int, int, int, int]  # the form, then three numbers
NOT_A_DATE: Parts = (Form.NONE, 0, 0, 0)

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia января январь",
    "february februar février febrero febbraio fevereiro februari luty lutego февраля февраль",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca марта",
    "april avril abril aprile kwiecień kwietnia апреля апрель",
    "may mai mayo maggio maio mei maj maja мая май",
    "june juni juin junio giugno junho czerwiec czerwca июня июнь",
    "july juli juillet julio luglio julho lipiec lipca июля июль",
    "august août agosto augustus augusti sierpień sierpnia августа",
    "september septembre septiembre settembre setembro wrzesień września сентября сентябрь",
    "october oktober octobre octubre ottobre outubro październik października октября октябрь",
    "november novembre noviembre novembro listopad listopada ноября ноябрь",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia декабря",
)
_WEEKDAYS = word_set(
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì venerdì sabato "
    "domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"
)
_FILLER = word_set("st nd rd th er de del of at um r г m z utc gmt 年 月 日 년 월 일") | {
    day[:length] for day in _WEEKDAYS for length in (2, 3, 4, 5, len(day))
}


def _month_prefixes() -> dict[str, int]:
    months: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTH_NAMES, 1):
        for name in word_set(names):
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(number)
    return {prefix: min(numbers) for prefix, numbers in months.items() if len(numbers) == 1}


MONTHS = _month_prefixes()

# The time and its zone are cut off unread: the date as written is the local date.
_NUMERIC = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[T ]\d\d?:\d\d[\d:.+\-Z]*)?", re.ASCII)
_TIME = re.compile(
    r"(?:t|[-+]|(?<!\d))\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b\.?)?"
    r"(?: ?(?:z|uhr|utc|gmt|me?s?z|msk|[a-z]{1,3}t)\b)?(?: ?[-+]\d\d?(?::?\d\d)?\b)?"
    r"(?: ?[(\[].*[)\]]| [a-z]+/[a-z_]+)?"
    r"|(?<=\d{4} )\d\d?\.\d\d\.\d\d$|(?<=\d{8})[t ]\d{4,6}z?$"
)
_DECIMAL = re.compile(r"-?\d+\.\d+")
_TOKEN = re.compile(r"[0-9]+|[^\W0-9_]+")
_MONTHLY = re.compile(r"\d{4}[-/m]\d\d|\d\d?/\d{4}")
_QUARTER = re.compile(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ](\d{4})")
_STRAY = re.compile(r"[^\w\s,./'()-]")
# The year before the first of each Japanese era, and of the Republic of China's calendar.
_ERAS = {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018, "民國": 1911, "": 1911}
_ERAS |= {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_ERA_DATE = re.compile(
    rf"({'|'.join(filter(None, _ERAS))}|(?=1\d\d[/年])) ?(\d{{1,3}}|元)"
    r"[-./年] ?(\d\d?)[-./月] ?(\d\d?)日?"
)


def split_date(cell: str) -> Parts:
    return _split_short_cell(cell) if len(cell) < 80 else NOT_A_DATE


@lru_cache(maxsize=1 << 13)  # the files of an archive have the same dates
def _split_short_cell(cell: str) -> Parts:
    if match := _NUMERIC.fullmatch(cell):
        parts = _from_numbers(match[1], match[3], match[4])
        if len(match[1]) != 3:
            return parts
    if len(cell) <= 5 or _DECIMAL.fullmatch(cell):
        return NOT_A_DATE
    text = fold(cell)
    if match := _QUARTER.fullmatch(text):
        return (Form.SETTLED, int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := _ERA_DATE.fullmatch(text):
        year = _ERAS[match[1]] + (1 if match[2] == "元" else int(match[2]))
        return (Form.SETTLED, year, int(match[3]), int(match[4]))
    if ":" in text or "h" in text or text[:8].isdigit() or text.count(".") > 3:
        text = _TIME.sub(" ", text).strip()
    numbers, month, before_month = [], 0, 0
    for token in _TOKEN.findall(text):
        if token.isascii() and token.isdigit():
            numbers.append(token)
        elif token in MONTHS:  # the last wins, since "mar" is also a Tuesday
            month, before_month = MONTHS[token], len(numbers)
        elif token not in _FILLER:
            return NOT_A_DATE
    if _STRAY.search(text):
        return NOT_A_DATE
    if month and len(numbers) < 3:
        return _from_named_month(month, numbers, before_month)
    return _from_digits(text, numbers)


def _from_digits(text: str, numbers: list[str]) -> Parts:
    # "1 234.56" and "1,234,567" have three numbers too, but a group of three digits.
    if len(numbers) == 3:
        return _from_numbers(*numbers)
    if len(numbers) == 2 and _MONTHLY.fullmatch(text):
        month, year = sorted(map(int, numbers))
        return (Form.SETTLED, year, month, 1)
    if len(text) == 8 and numbers == [text]:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
        if 1000 <= year < 3000 and 1 <= month <= 12 and 1 <= day <= 31:
            return (Form.SETTLED, year, month, day)
    return NOT_A_DATE


def _from_numbers(first: str, second: str, third: str) -> Parts:
    if len(second) > 2:
        return NOT_A_DATE
    if len(first) == 4 and len(third) <= 2:
        return (Form.SETTLED, int(first), int(second), int(third))
    if len(first) <= 2 and len(third) == 4:
        return (Form.YEAR_LAST, int(first), int(second), int(third))
    if len(first) <= 2 and len(third) <= 2:
        return (Form.SHORT, int(first), int(second), int(third))
    return NOT_A_DATE


def _from_named_month(month: int, numbers: list[str], before_month: int) -> Parts:
    years = [int(number) for number in numbers if len(number) == 4]
    short = [int(number) for number in numbers if len(number) <= 2]
    if len(years) == 1 and len(years) + len(short) == len(numbers):
        return (Form.SETTLED, years[0], month, short[0] if short else 1)
    if len(short) == 2 and before_month < 2:
        return (Form.NAMED_SHORT, short[0], month, short[1])
    return NOT_A_DATE


def is_date(cell: str) -> bool:
    return split_date(cell)[0] != Form.NONE
