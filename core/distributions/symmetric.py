"""What a symmetric distribution must supply. Skewing, cdfs and tail means are built on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.random import Generator

from core.compute.simd.lanes import Lanes

Values = Any  # arrays or floats, which broadcast together
Size = int | tuple[int, ...]


@dataclass(frozen=True)
class ShapeParameter:
    """A parameter of a distribution. It lies strictly between `lower` and `upper`."""

    name: str
    default_prior: Mapping[str, Any]  # as in a request
    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class Symmetric(ABC):
    """A density f(u) = f(-u) with variance 1, at given values of its parameters.

    A subclass is a dataclass with a field for each of its `parameters`. A field may hold an array,
    one value for each posterior draw, so every method must broadcast.
    """

    title: ClassVar[str]  # in a report
    parameters: ClassVar[tuple[ShapeParameter, ...]]

    @staticmethod
    @abstractmethod
    def log_kernel(square: Lanes, a: Lanes, b: Lanes) -> Lanes:
        """log f(u) - c from u², compiled with `@inline`. See `constants`."""

    @abstractmethod
    def constants(self) -> tuple[Values, Values, Values]:
        """(c, a, b), such that log f(u) = c + log_kernel(u², a, b)."""

    @abstractmethod
    def log_pdf(self, u: Values) -> Values:
        """log f(u), in NumPy."""

    @abstractmethod
    def upper_moment(self, u: Values, order: int) -> Values:
        """The integral of x^order f(x) from u >= 0 to infinity, for order 0, 1 or 2."""

    @abstractmethod
    def upper_quantile(self, tail: Values) -> Values:
        """The u >= 0 that has the probability `tail` above it."""

    @abstractmethod
    def draw(self, rng: Generator, size: Size) -> Values:
        """Independent draws of u."""

    @abstractmethod
    def moment_limit(self) -> Values:
        """E|u|^n is finite for n below this, which may be infinite."""

    @abstractmethod
    def heavy_tailed(self) -> Values:
        """Whether E exp(a |u|) is infinite for every a above 0."""

    def upper_moments(self, u: Values, order: int) -> list[Values]:
        """`upper_moment` of the orders 0 to `order`, for a subclass in which they share work."""
        return [self.upper_moment(u, n) for n in range(order + 1)]

    def sharpness(self) -> Values:
        """n / 2, if log f falls like |u|^n for some n above 2. It refines the grid of `sv`."""
        return 1.0
