"""What a symmetric law must supply. Skewing, cdfs and tail means are built on it."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.random import Generator

from core.model.terms import Term

Values = Any  # arrays or floats, which broadcast together


class Symmetric(ABC):
    name: str
    code: int  # its branch in `density.log_kernel`
    terms: tuple[Term, ...] = ()

    @abstractmethod
    def constants(self, nu: Values) -> tuple[Values, Values, Values]:
        """(c, a, b), for the log density c + log_kernel(u², a, b)."""

    @abstractmethod
    def log_pdf(self, u: Values, nu: Values) -> Values: ...

    @abstractmethod
    def upper_moment(self, u: Values, order: int, nu: Values) -> Values:
        """The integral of x^order f(x) from u >= 0 to infinity, for order 0, 1 or 2."""

    @abstractmethod
    def upper_quantile(self, tail: Values, nu: Values) -> Values:
        """The u >= 0 that has this mass above it."""

    @abstractmethod
    def draw(self, rng: Generator, nu: Values, size: Any) -> Values: ...

    def moment_limit(self, nu: Values) -> Values:
        """E|u|^n is finite for n below this."""
        return float("inf")

    def heavy_tailed(self, nu: Values) -> Values:
        """Whether E exp(a |u|) is infinite for every a above 0."""
        return self.moment_limit(nu) < float("inf")
