"""What a caller may settle about a file, and what the reader answers when it cannot go on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

from core.errors import InputError
from service.schemas.series import Kind

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]

CHOICES_SHOWN = 60
ALL = "*"  # as a symbol


@dataclass(frozen=True)
class Options:
    """Each is needed only where the file leaves it open."""

    column: str | None = None
    kind: Kind | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    date_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    symbols: tuple[str, ...] = ()
    symbol_column: str | None = None
    # Of the dataset that these rows are added to.
    stored_kind: Kind | None = None
    stored_symbols: tuple[str, ...] = ()
    lenient: bool = False  # `symbols` are the dataset's, so the file may lack some


class FileError(InputError):
    """The file cannot be read. With a `parameter`, one of the `choices` would settle it."""

    def __init__(self, cause: str, parameter: str | None = None, choices: Sequence[str] = ()):
        self.cause, self.parameter, self.choices = cause, parameter, list(choices)
        super().__init__((parameter,) if parameter else (), self.explain(f"`{parameter}`"))

    def about(self, subject: str) -> Self:
        """With the symbol or the sheet that it concerns put first."""
        if subject:
            self.cause = f"{subject}: {self.cause}"
            self.args = (f"{subject}: {self.args[0]}",)
        return self

    def explain(self, setting: str) -> str:
        """The message, with the parameter spelled as the caller's interface spells it."""
        if not self.choices:
            return self.cause
        shown = ", ".join(quote(choice) for choice in self.choices[:CHOICES_SHOWN])
        more = len(self.choices) - CHOICES_SHOWN
        rest = f" and {more} more" if more > 0 else ""
        return f"{self.cause} Set {setting} to one of: {shown}{rest}."


class NoTableError(FileError):
    """Nothing here looks like a series, so another sheet may hold it."""


class NegativePriceError(FileError):
    """A price has no logarithm. `finding` says where, without the advice."""

    def __init__(self, finding: str, advice: str):
        self.finding = finding
        super().__init__(f"{finding} {advice}", "kind", ["levels"])

    def about(self, subject: str) -> Self:
        self.finding = f"{subject}: {self.finding}"
        return super().about(subject)


class RepeatedDateError(FileError):
    """A date has two values. `finding` says which, without the advice."""

    def __init__(self, finding: str):
        self.finding = finding
        super().__init__(f"{finding} Keep one row for each date; of intraday data, the day's last.")


class TooLargeError(FileError):
    """The file is past a limit once unpacked."""


def quote(cell: str) -> str:
    """A cell for a message: short, and on one line."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more
