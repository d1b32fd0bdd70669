"""What a GARCH filter knows after some day."""

from dataclasses import dataclass

from core.arrays import Floats, Ints
from core.families.garch.filter.offsets import Shape
from core.families.garch.filter.packing import last_regimes
from core.model.filter import FilterState


@dataclass(frozen=True)
class GarchState(FilterState):
    """C weighted components for each of B vectors. `numbers` holds them as the kernels do."""

    shape: Shape
    numbers: Floats  # (B, numbers)

    @property
    def regimes(self) -> Ints:
        """(C,): the regime that each component was last in."""
        return last_regimes(self.shape)

    @property
    def weights(self) -> Floats:
        """(B, C), summing to one."""
        return self.numbers[:, : len(self.regimes)]

    @property
    def lags(self) -> Floats:
        """(B, C, lags)."""
        count = len(self.regimes)
        lags = self.numbers[:, count : count * (1 + self.shape.lags)]
        return lags.reshape(len(self.numbers), count, self.shape.lags)

    @property
    def past(self) -> Floats:
        """(B, ar): the last returns, newest first."""
        start = len(self.regimes) * (1 + self.shape.lags)
        return self.numbers[:, start : start + self.shape.ar]
