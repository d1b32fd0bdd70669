"""Faults of the input, and doubts about a result."""

from dataclasses import dataclass


class InputError(ValueError):
    """The request cannot be served. `path` locates the field; the message gives the remedy."""

    def __init__(self, path: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result."""

    code: str
    message: str
