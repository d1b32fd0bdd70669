"""The interface between a family and all that is written once: samplers, ML and risk."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from core.arrays import Floats, Ints
from core.compute.control import Control
from core.errors import WarningMessage


@dataclass(frozen=True)
class Predictive:
    """The distribution of y[t] given the days before, for B vectors and n days.

    It is a mixture of C components. Component c is means + sds * u, where u has the distribution
    of regime regimes[c].
    """

    weights: Floats  # (B, n, C), summing to one over C; some may be zero
    means: Floats  # (B, n, C)
    sds: Floats  # (B, n, C)
    regimes: Ints  # (C,) from 0


@dataclass(frozen=True)
class Trace:
    """The `series` table, averaged over the vectors. Probabilities are (T, K), the rest (T,)."""

    predicted: Floats
    filtered: Floats
    smoothed: Floats
    mean: Floats
    volatility: Floats
    log_density: Floats
    pit: Floats
    regime_volatility: Floats  # (T, K): given the regime, and NaN where that cannot occur
    path: Ints  # the most likely path of regimes, from 0
    volatility_lower: Floats  # these two bound the central 90% of the vectors' own volatilities
    volatility_upper: Floats


@dataclass(frozen=True)
class FilterState:
    """What a filter knows of the hidden state after the first `day` days. Each family adds its own
    fields. A state is never changed, so it can be advanced or simulated from many times."""

    theta: Floats  # (B, rows, K)
    resolution: str
    day: int


State = TypeVar("State", bound=FilterState)


class Filter(ABC, Generic[State]):
    """A model bound to data. `theta` is always a batch, (B, rows, K).

    Where the hidden state is integrated numerically, a *resolution* names how finely. Names are
    stored with fits, so their meaning never changes. At one resolution, a figure for day t depends
    on no later day (but for the smoothed probabilities and the most likely path), nor on the other
    vectors of the batch.
    """

    # The resolutions for estimation, cheapest first.
    resolutions: tuple[str, ...] = ("exact",)
    # Of several, this many at the end may be slow and not smooth, so no search uses them.
    slow_resolutions: int = 1
    # The index of the first resolution that results may rest on. Those before it only propose.
    first_final: int = 0
    # For figures at one vector: a filter job, an ML fit's series.
    reference: str = "exact"
    # Whether the likelihood is a quasi likelihood, never to be ranked against a true one.
    quasi: bool = False
    # Whether `expectation` gives an E step.
    has_expectation: bool = False

    @abstractmethod
    def start(self, theta: Floats, resolution: str) -> State:
        """The state before the first day."""

    @abstractmethod
    def advance(self, state: State, days: int, control: Control) -> State:
        """The state after so many more days of the data."""

    @abstractmethod
    def predict(self, state: State, days: int, control: Control) -> Predictive:
        """For each of the next `days` days of the data, given all the days before it.

        A day's own return is not read. So for tomorrow's, bind the filter to data that end in any
        return and tomorrow's regressors.
        """

    @abstractmethod
    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        """(B,), and -inf where the filter overflows. `fast` allows single precision."""

    @abstractmethod
    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        """(B, T): each day's part of the log likelihood."""

    @abstractmethod
    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        """Each day's regime probabilities, moments and PIT, and the most likely path."""

    def state_after(self, theta: Floats, resolution: str, days: int, control: Control) -> State:
        """The state after the first `days` days."""
        return self.advance(self.start(theta, resolution), days, control)

    def finer(self, resolution: str) -> str | None:
        """The resolution that measures this one's error, or None where it has none."""
        return None

    def cost(self, resolution: str) -> float:
        """Roughly the nanoseconds for one vector and day. It caps work, as a clock may not."""
        return 30.0

    def affordable(self, resolution: str) -> bool:
        """Whether one vector at this resolution is worth its time, to remove an error."""
        return False

    def warnings(self, theta: Floats) -> list[WarningMessage]:
        """What a user should know about this filter's figures at these vectors."""
        return []

    def expectation(self, theta: Floats, control: Control) -> Callable[[Floats], Floats] | None:
        """The E step at one vector (rows, K), where the filter has one.

        The answer maps a batch to its expected complete-data log likelihood.
        """
        return None
