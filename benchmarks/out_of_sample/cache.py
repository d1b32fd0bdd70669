"""Keeps each piece of the study, so that a run that was stopped goes on where it was."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def cached(folder: Path, name: str, compute: Callable[..., T], *arguments: Any) -> T:
    """`compute(*arguments)`, or what it gave before under this name."""
    path = folder / f"{name}.pickle"
    if not path.exists():
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(compute(*arguments)))
        partial.replace(path)
    return pickle.loads(path.read_bytes())
