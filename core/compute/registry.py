"""Named parts of a model: families, recursions and distributions."""

import inspect
import pkgutil
import typing
from collections.abc import Iterator, Mapping
from typing import ClassVar, Generic, TypeVar

Part = TypeVar("Part")


class Registry(Mapping[str, type[Part]], Generic[Part]):
    """Classes by the names that requests use.

    A class is imported when it is first asked for. So the API and the command can list the names
    without importing numba, which takes a second.
    """

    def __init__(self, kind: str, package: str) -> None:
        self.kind, self._package = kind, package
        self._targets: dict[str, str] = {}
        self._loaded: dict[str, type[Part]] = {}
        self._sealed = False

    def register(self, name: str, target: str) -> None:
        """`target` is "module:Class". A module that starts with a dot is in the registry's
        package."""
        if self._sealed:
            raise RuntimeError(
                f"The kernels have been built without the {self.kind} {name!r}. Register it before "
                "the first model is built."
            )
        if name in self._targets:
            raise ValueError(f"There is a {self.kind} {name!r} already.")
        self._targets[name] = self._package * target.startswith(".") + target

    def code(self, name: str) -> int:
        """The number by which a kernel chooses this part: its place in `seal`'s list."""
        return list(self._targets).index(name)

    def seal(self) -> list[type[Part]]:
        """Every part, for kernels to be built from. None can be added after that."""
        self._sealed = True
        return list(self.values())

    def __getitem__(self, name: str) -> type[Part]:
        if name not in self._loaded:
            part = pkgutil.resolve_name(self._targets[name])
            if missing := _missing(part):
                raise TypeError(f"The {self.kind} {name!r} must define {', '.join(missing)}.")
            self._loaded[name] = part
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._targets)

    def __len__(self) -> int:
        return len(self._targets)


def _missing(part: type) -> list[str]:
    """Its abstract methods, and the class variables that a base declares without a value."""
    declared = {
        name
        for base in part.__mro__
        for name, kind in inspect.get_annotations(base).items()
        if typing.get_origin(kind) is ClassVar
    }
    absent = {name for name in declared if not hasattr(part, name)}
    return sorted(absent | set(getattr(part, "__abstractmethods__", ())))
