"""Faults of the input, and warnings about a result."""

from dataclasses import dataclass

Path = tuple[str | int, ...]  # of a field in a request


class InputError(ValueError):
    """The request cannot be served. `path` locates the field; the message gives the remedy."""

    def __init__(self, path: Path, message: str) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class WarningMessage:
    """A warning that travels with a result."""

    code: str
    message: str


def offered(choice: str, choices: list[str], path: Path, subject: str) -> None:
    """Refuse a choice that is not among those offered, and list them."""
    if choice not in choices:
        raise InputError(path, f"{subject} cannot be {choice!r}. Use one of: {', '.join(choices)}.")
