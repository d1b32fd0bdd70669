"""Bytes to text."""

import codecs
import re

import charset_normalizer

from service.reading.date_spellings import MONTHS
from service.reading.options import FileError, NoTableError, quote
from service.reading.vocabulary import KNOWN

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "iso8859-2", "cp850", "mac-roman"),
    *("cp932", "gbk", "cp949", "cp950"),
)
# Windows' extensions of these take almost any bytes, so the detector is given the standards.
_CORES = {"gbk": "gb2312", "cp949": "euc_kr", "cp950": "big5"}
_SAMPLE_BYTES = 16_384


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding."""
    declared = encoding or _marked(content)
    try:
        text, used = content.decode(declared or "utf-8"), declared or "utf-8"
    except LookupError:
        raise FileError(
            f"{quote(declared or '')} is not a text encoding.", "encoding", ["utf-8", *_CODE_PAGES]
        ) from None
    except ValueError as error:
        if declared and (encoding or declared != "utf-8"):
            raise FileError(
                f"The file is not whole {declared} text ({error}). Save it again, or correct "
                "`encoding` if it is set."
            ) from None
        content = content.removeprefix(codecs.BOM_UTF8)
        used = _code_page(content)
        text = content.decode(used, "replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise NoTableError("The file is not text, nor a workbook, Parquet or an archive of them.")
    return text, used


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero for every other byte.
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    """By a price file's vocabulary, or else by the statistics of the lines that have letters."""
    sample = content[:_SAMPLE_BYTES]
    page = max(_CODE_PAGES, key=lambda page: _sense(sample, page))
    # A lone accent is too little for statistics, and is most often Western European.
    if _sense(sample, page) or not re.search(rb"[\x80-\xff]{3}|([\x80-\xff].){3}", sample):
        return page
    lettered = b"\n".join(line for line in sample.splitlines()[:-1] if not line.isascii())
    pages = [_CORES.get(page, page) for page in _CODE_PAGES]
    best = charset_normalizer.from_bytes(lettered, cp_isolation=pages).best()
    if best is None or not lettered:
        return page
    return next((whole for whole, core in _CORES.items() if core == best.encoding), best.encoding)


def _sense(sample: bytes, code_page: str) -> int:
    """How much of a price file's own vocabulary appears under this code page.

    A header has few letters, so this is surer than a statistical detector. A wrong page can garble
    a name, but never a number, since every page agrees on ASCII.
    """
    text = sample.decode(code_page, "replace")
    words = {word.lower() for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
    signs = set(re.findall(r"(?<=\d)\u00a0(?=[\d%€])|[€£¥](?= ?\d)|(?<=\d)\s?€", text))
    return sum(word in KNOWN or word in MONTHS for word in words) + len(signs)
